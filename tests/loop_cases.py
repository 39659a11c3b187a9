"""Seeded pairs of plant and controller, each with the dense eigenvalues of its closed loop.

`python tests/loop_cases.py 240` checks that many, and prints how the verdicts compare.
"""

import sys
from collections import Counter
from typing import NamedTuple

import control as ct
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

import control_krylov as ck

KINDS = ("structure", "flow", "modal", "discrete", "structure", "hidden", "modal", "constrained")


class Pair(NamedTuple):
    plant: ck.SparseStateSpace
    K: ct.StateSpace
    poles: np.ndarray
    margin: float
    spillover: bool  # unstable, although the plant and the loop on the design model are stable


def random_pair(seed):
    """Design LQG on a few modes, then disguise the plant's units, time scale and equations."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    build = {"structure": _structure, "flow": _flow, "hidden": _flow}.get(kind, _modal)
    A, B, C = build(rng, int(rng.integers(420, 520)))
    dt = rng.uniform(0.005, 0.03) if kind == "discrete" else 0
    if dt:
        A, B = sp.csr_array(la.expm(dt * A.toarray()).round(15)), dt * B
    design, open_margin = _slow_modes(A, B, C, dt, int(rng.integers(2, 9)))
    K = _lqg(design, 10 ** rng.uniform(-2, 2.5))
    if kind == "hidden":
        A, B, C = _with_faint_mode(rng, A, B, C)
    poles = la.eigvals(np.block([[A.toarray(), -B @ K.C], [K.B @ C, K.A]]))
    assert _margins(ct.feedback(design, K).poles(), dt).max() < 0
    spillover = kind != "hidden" and open_margin < 0 < _margins(poles, dt).max()
    E = sp.eye_array(len(B))
    if kind == "constrained" or (dt and rng.random() < 0.5):
        A, E, B, C = _with_constraints(rng, A, B, C, 1 if dt else int(rng.integers(1, 4)))
    into, out_of, rate = 10 ** rng.uniform(-8, 8, 3)
    rate = 1.0 if dt else rate
    equations, states = (sp.diags_array(10 ** rng.uniform(-2, 2, len(B))) for _ in range(2))
    plant = ck.sparse_ss(
        equations @ A @ states,
        equations @ B * into,
        C @ states * out_of,
        E=equations @ E @ states / rate,
        dt=dt,
    )
    K = ct.ss(K.A * rate, K.B * rate / out_of, K.C / into, 0, dt, remove_useless_states=False)
    return Pair(plant, K, poles * rate, _margins(poles * rate, dt).max(), spillover)


def _margins(poles, dt):
    return abs(poles) - 1 if dt else poles.real


def _structure(rng, n):
    damping = 10 ** rng.uniform(-2.5, -1), 10 ** rng.uniform(-4, -2.5)
    chain = ck.gallery.mass_spring_chain(n // 2, inputs=int(rng.integers(1, 3)), damping=damping)
    inverse = sp.diags_array(1 / chain.E.diagonal())
    sensors = np.eye(chain.nstates)[rng.integers(n // 8, n // 2, rng.integers(1, 3))]
    return inverse @ chain.A, inverse @ chain.B, sensors


def _flow(rng, n):
    model = ck.gallery.convection_diffusion(int(n**0.5) + 1, inputs=2, rng=rng)
    identity = sp.eye_array(model.nstates)
    return model.A + rng.uniform(0, 60) * identity, model.B - 0.4, model.C - 0.4


def _modal(rng, n):
    omega = np.sort(10 ** rng.uniform(0, 2, n // 2))
    decay = omega * 10 ** rng.uniform(rng.uniform(-3.5, -2), -0.5, n // 2)
    decay[0] *= rng.choice([1, 1, 1, -1])
    A = sp.block_diag([[[-d, w], [-w, -d]] for d, w in zip(decay, omega, strict=True)])
    m, p = rng.integers(1, 4, 2)
    weights = np.repeat(rng.uniform(0.5, 0.98) ** np.arange(n // 2), 2)
    return (
        A,
        rng.standard_normal((len(weights), m)),
        rng.standard_normal((p, len(weights))) * weights,
    )


def _slow_modes(A, B, C, dt, count):
    """Return the model of the slowest and the unstable modes, and the plant's own margin."""
    poles, right = la.eig(A.toarray())
    speeds = abs(np.log(poles)) if dt else abs(poles)
    kept = (speeds <= np.sort(speeds)[count - 1] * (1 + 1e-9)) | (_margins(poles, dt) > 0)
    V, W = right[:, kept], la.inv(right)[kept].T
    V, W = (la.svd(np.hstack([X.real, X.imag]), False)[0][:, : kept.sum()] for X in (V, W))
    W = W @ la.inv(V.T @ W)
    return ct.ss(W.T @ (A @ V), W.T @ B, C @ V, 0, dt), _margins(poles, dt).max()


def _lqg(design, effort):
    A, B, C, n = design.A, design.B, design.C, design.nstates
    riccati = ct.dare if design.dt else ct.care
    scale = effort * la.norm(A - bool(design.dt) * np.eye(n), 2) ** 2 / n
    F = riccati(A, B, np.eye(n) * scale, np.eye(B.shape[1]) * la.norm(B) ** 2)[2]
    L = riccati(A.T, C.T, np.eye(n) * scale, np.eye(len(C)) * la.norm(C) ** 2)[2].T
    return ct.ss(A - B @ F - L @ C, L, F, 0, design.dt)


def _with_faint_mode(rng, A, B, C):
    """Add a mode near the axis, at any frequency, that the ports see barely or not at all."""
    omega = 10 ** rng.uniform(-2, 4)
    growth = omega * 10 ** rng.uniform(-6, -1) * rng.choice([1, 1, -1])
    into, out_of = rng.choice([0, 1e-9, 1e-5], 2)
    A = sp.block_diag([A, [[growth, omega], [-omega, growth]]])
    B = np.vstack([B, into * rng.standard_normal((2, B.shape[1]))])
    return A, B, np.hstack([C, out_of * rng.standard_normal((len(C), 2))])


def _with_constraints(rng, A, B, C, index):
    """Add a chain of algebraic variables that follows the states, and changes no pole."""
    n = len(B)
    link = sp.csr_array((np.ones(3), ([index - 1] * 3, rng.choice(n, 3))), (index, n))
    A = sp.block_array([[A, None], [link, sp.eye_array(index)]])
    E = sp.block_diag([sp.eye_array(n), sp.coo_array(np.eye(index, k=1))])
    return A, E, np.pad(B, ((0, index), (0, 0))), np.pad(C, ((0, 0), (0, index)))


if __name__ == "__main__":
    tally = Counter()
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 240):
        pair = random_pair(seed)
        check = ck.check_closed_loop(pair.plant, pair.K)
        found = _margins(check.poles, pair.plant.dt).max(initial=-np.inf)
        tally["unstable"] += int(pair.margin > 0)
        tally["by spillover alone"] += int(pair.spillover)
        tally["undecided"] += check.stable is None
        tally["wrong"] += check.stable is not None and check.stable != (pair.margin < 0)
        tally["rightmost pole within 2 %"] += int(abs(found / pair.margin - 1) < 0.02)
        tally["pairs"] += 1
    print("\n".join(f"{count:4d} {label}" for label, count in tally.items()))
