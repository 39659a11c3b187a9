"""`irka_reduce`: H2-optimal tangential interpolation of a large model."""

import time
from collections.abc import Iterable
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from .._feedback import progress_bar, warn
from .._types import Array
from ..dense.response import Response
from ..dense.system import DenseSystem, Projected
from ..krylov.irka import Irka, Iterate, Sweep, sparse_solves
from ..krylov.moments import Point, listed
from ..models import checks
from ..models.convert import System, as_model, period
from ..solvers.choice import SolverChoice
from ..solvers.pencil import Pencil
from ..solvers.threads import single_threaded_blas
from .goal import check_goal
from .info import Step
from .irka_start import Start
from .result import Reduced, make_info, to_statespace, unstable_poles
from .stabilize import check_stabilize, warn_spurious
from .stabilize import stabilize as remove_spurious
from .surrogate import Surrogate

_CONVERGED = "optimality conditions met"


@single_threaded_blas()
def irka_reduce(
    sys: System,
    order: int,
    *,
    shifts: ArrayLike | None = None,
    maxiter: int = 100,
    tol: float = 1e-8,
    rtol: float | None = None,
    atol: float | None = None,
    omega_limits: tuple[float, float] | None = None,
    stabilize: bool | None = None,
    solver: SolverChoice = "auto",
    executor: Any = None,
    progress: bool | None = None,
    return_info: bool = False,
    name: str | None = None,
) -> Reduced:
    """Reduce a stable model to a local minimum of the H2 error, by tangential IRKA.

    Each iteration costs a factorization for each real pole and each pair of poles of the result.
    ``reduce(sys, order, method="h2")`` reaches the same accuracy for much less, and also takes
    unstable models and a singular E, which this function refuses.

    Parameters
    ----------
    sys : SparseStateSpace, StateSpace, TransferFunction or tuple
        A stable model, in continuous or discrete time, with an invertible E.
    order : int
        The most states the result may have.
    shifts : array_like, optional
        The points to start from, at most `order` with their implied conjugates. By default the
        iteration starts from a balanced truncation, and the result is never worse than that.
    maxiter : int, default 100
        The most iterations. If they end, or run in a cycle, before `tol` is met, a warning says so
        and the stable iterate of least H2 error is returned.
    tol : float, default 1e-8
        The relative accuracy to which the interpolation conditions of an H2 optimum must hold.
    rtol, atol, omega_limits : optional
        These only judge the result: a warning says if ‖G − Gᵣ‖∞ exceeds ``atol + rtol·‖G‖∞`` in
        the band.
    stabilize : bool, optional
        Whether to remove the unstable poles if no iterate is stable. The default is yes, since
        `shifts` are only a start.
    solver, executor, progress, return_info, name
        As in `reduce`.

    Returns
    -------
    rom : control.StateSpace
    info : ReductionInfo
        Only with `return_info`. Its `shifts` and `directions` are the mirrored poles of `rom` and
        their input residues.

    Examples
    --------
    >>> sys = ck.gallery.penzl(106)
    >>> rom = ck.irka_reduce(sys, 10)
    >>> mirrored = -rom.poles()
    >>> np.allclose(rom(mirrored), sys(mirrored), rtol=1e-7)
    True
    """
    started, model = time.perf_counter(), as_model(sys)
    order, maxiter = checks.whole_number("order", order, 0), checks.whole_number("maxiter", maxiter)
    goal, tol = check_goal(model, order, rtol, atol, omega_limits), checks.real_number("tol", tol)
    stabilize, name = check_stabilize(stabilize, shifts_given=False), checks.system_name(name)
    checks.flag("return_info", return_info)
    pencil, dt = Pencil(model.A, model.E, solver, executor), period(model)
    solves = partial(sparse_solves, pencil, model.B, model.C)
    irka = Irka(pencil.A, pencil.E, model.B, model.C, bool(dt), solves)

    with progress_bar(progress, "irka", "iteration", maxiter) as bar:
        start = Start(model, pencil, order, shifts)
        first = start.iterate(irka)
        outcome = _choose(first, islice(irka.sweeps(first), maxiter + 1), tol, maxiter, bar)
    result = Projected(DenseSystem(*outcome.iterate[:3], model.D, dt), *outcome.iterate[3:])
    stable = None
    if stabilize and len(unstable_poles(result.system)):
        stable = remove_spurious(result.system, start.surrogate.unstable.system)
        result = result if stable is None else stable.within(result)
    system, converged = result.system, outcome.reason == _CONVERGED
    rom = to_statespace(system, model, name)
    warn_spurious(unstable_poles(system))
    if not converged:
        warn(
            f"irka_reduce has not converged ({outcome.reason}), so the result is {outcome.choice}; "
            "raise maxiter or tol, try other shifts, or use reduce with method='h2'"
        )
    if not (return_info or goal.has_tolerance):
        return rom

    judge = start.surrogate
    if goal.band is not None:
        judge = Surrogate(model, judge.pencil, goal.band)
    error = judge.measure(system).value
    if goal.has_tolerance and error > goal.tolerance(judge.norm):
        converged = False
        warn(
            f"the tolerance {goal.tolerance(judge.norm):.3g} was not met: the error is {error:.3g} "
            f"at order {system.order}; raise order, or use reduce, which chooses it"
        )
    if not return_info:
        return rom
    earlier = (DenseSystem(A, B, C, model.D, dt) for A, B, C in outcome.earlier)
    errors = [judge.distance(Response(iterate)) for iterate in earlier]
    history = [Step(len(first.A), peak.value / (judge.norm or 1)) for peak in errors]
    points, directions = listed(outcome.points)
    return rom, make_info(
        system,
        error=error,
        norm=judge.norm,
        started=started,
        cost=pencil.cost,
        check_cost=judge.pencil.cost,
        method="irka",
        converged=converged,
        stop_reason=outcome.reason,
        stabilized=stable is not None,
        shifts=points,
        directions=directions,
        history=(*history, Step(system.order, error / (judge.norm or 1))),
        omega_limits=goal.band,
        _bases=partial(tuple, result[1:]),
    )


class _Outcome(NamedTuple):
    """The chosen iterate with its mirrored poles, and the matrices of those before it."""

    iterate: Iterate
    points: list[Point]
    earlier: list[tuple[Array, Array, Array]]
    reason: str
    choice: str


def _choose(
    first: Iterate, sweeps: Iterable[Sweep], tol: float, maxiter: int, bar: tqdm
) -> _Outcome:
    """Follow the iteration to its end, and keep the optimum or else the best stable iterate."""
    if len(first.A) == 0:
        return _Outcome(first, [], [], _CONVERGED, "")
    best, place, reason = None, 0, "breakdown"
    seen: list[tuple[Array, Array, Array]] = []
    for sweep in sweeps:
        bar.update(bool(seen))
        bar.set_postfix(residual=f"{sweep.residual:.1e}", refresh=False)
        seen.append(sweep.iterate[:3])
        if best is None or sweep.residual <= tol or sweep.cost <= best.cost + sweep.noise:
            best, place = sweep, len(seen) - 1
        if sweep.residual <= tol or sweep.cycling:
            reason = _CONVERGED if sweep.residual <= tol else "the shifts run in a cycle"
            break
        reason = "maxiter reached" if len(seen) > maxiter else "breakdown"
    if best is None:
        return _Outcome(first, [], [], reason, "its start")
    shifts, right, _ = best.points
    points = [
        Point(shift, 1, b[:, None]) for shift, b in zip(shifts.tolist(), right.T, strict=True)
    ]
    choice = "its best stable iterate" if np.isfinite(best.cost) else "its last iterate"
    return _Outcome(best.iterate, points, seen[:place], reason, choice)
