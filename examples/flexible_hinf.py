"""H∞ vibration control of a flexible rod: spillover, and its cure by `error_weight`.

    python examples/flexible_hinf.py [--masses 5000] [--plot]

Both controllers are designed on the same model of two modes. The first trusts it, and destabilizes
a mode that was dropped. The second is told how large the reduction error is.
"""

import argparse

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import slycot

import control_krylov as ck


def rod(masses: int) -> ck.SparseStateSpace:
    """Push the chain at its free end, and measure its displacement at 60 % of its length."""
    chain = ck.gallery.mass_spring_chain(masses)
    sensor = np.arange(chain.nstates) == round(0.6 * masses) - 1
    return ck.sparse_ss(chain.A, chain.B, sensor, E=chain.E, name="rod")


def damping_controller(rom: ct.StateSpace, weight: ct.StateSpace) -> ct.StateSpace:
    """Return K for negative feedback with ‖W K S‖∞ < 1 and ‖G S‖∞ < 2."""
    # The inputs are a disturbing force, the model's error and the control force. The outputs are
    # the displacement, the weighted control force and the measurement, negated.
    into = np.array([[1, 0, 1], [0, 0, 1], [0, 1, 0]])
    out_of = np.array([[0.5, 0, 0], [0, 1, 0], [-1, 0, -1]])
    P = out_of * ct.append(rom, weight, ct.ss([], [], [], 1)) * into
    # This is the routine behind control.hinfsyn, held at γ = 1. The search for the least γ is
    # fragile on lightly damped models, and gives needlessly fast controllers.
    return ct.ss(*slycot.sb10ad(P.nstates, 3, 3, 1, 1, 1.0, P.A, P.B, P.C, P.D, job=4)[1:5])


def main(masses: int = 5000, plot: bool = False) -> tuple[list[ck.ClosedLoopCheck], float]:
    """Design both controllers. Return their checks, and the peak gain that the second leaves."""
    plant = rod(masses)
    rom = ck.reduce(plant, 4)
    print(plant)
    trusting, covering = ct.ss([], [], [], 0.01), ck.error_weight(plant, rom, order=2)
    checks = []
    for label, weight in (("a small constant weight", trusting), ("error_weight", covering)):
        K = damping_controller(rom, weight)
        checks.append(ck.check_closed_loop(plant, K))
        print(f"\nWith {label}. Stable on the reduced model: {ck.check_closed_loop(rom, K).stable}")
        print(checks[-1])

    damped = ck.feedback(plant, K, name="with control")
    before, after = (ck.linfnorm(sys)[0] for sys in (plant, damped))
    print(f"\nThe second controller lowers the peak gain from {before:.1f} to {after:.1f}.")
    if plot:
        ck.bode_plot([plant, damped], plot_phase=False, title="From force to displacement")
    return checks, after


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--masses", type=int, default=5000, help="half the number of states")
    parser.add_argument("--plot", action="store_true")
    main(**vars(parser.parse_args()))
    if plt.get_fignums():
        plt.show()
