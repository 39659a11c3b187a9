"""Series, parallel and feedback connections that stay sparse.

Closing a loop adds B K C to A, which is dense when B and C are. So each signal that touches many
states first becomes an algebraic variable of its own. It costs one dense row or column, which the
solver orders last.
"""

import numbers
from typing import Any, NamedTuple

import control as ct
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._types import Array, Sparse
from . import checks
from .convert import as_model
from .statespace import SparseStateSpace

#: Up to this many states a dense block does no harm, and E stays invertible.
_SMALL_MODEL = 400
#: A signal that touches more states than this gets its own variable.
_NARROW_SIGNAL = 32


def feedback(sys1: Any, sys2: Any = 1, sign: float = -1, **names: Any) -> SparseStateSpace:
    """Close the loop ``y = sys1 (r + sign · sys2 y)`` and keep it sparse.

    ``control.feedback`` does the same when the sparse model comes first. Here either may be.

    Parameters
    ----------
    sys1, sys2 : system, matrix or number
        The forward and the return path. A number stands for that multiple of the identity.
    sign : float, default -1
        −1 for negative feedback, +1 for positive feedback.
    **names
        The `name`, `inputs` and `outputs` of the result. The signal names default to `sys1`'s.

    Returns
    -------
    SparseStateSpace
        Its states are those of `sys1`, those of `sys2`, and then an algebraic variable for each
        signal of a large model that touches many states.

    Examples
    --------
    >>> plant = ck.gallery.mass_spring_chain(1000)
    >>> round(float(ck.feedback(plant, ct.tf(3, [1, 1])).dcgain()), 6)
    0.25
    """
    if isinstance(sys1, numbers.Number):
        sys2 = as_block(sys2, "sys2", 1)
        sys1 = as_block(sys1, "sys1", sys2.ninputs)
    forward = as_block(sys1, "sys1", 1)
    back = as_block(sys2, "sys2", forward.noutputs)
    check_loop(forward, back, sign, "sys2")
    p, m = forward.shape
    wiring = np.block([[np.zeros((m, p)), sign * np.eye(m)], [np.eye(p), np.zeros((p, m))]])
    loop = _connect(forward, back, wiring, np.eye(m + p, m), np.eye(p, p + m), forward, forward)
    loop.update_names(**names)
    return loop


def check_loop(forward: ct.LTI, back: ct.LTI, sign: Any, argument: str) -> None:
    """Refuse a return path or a sign that cannot close the loop."""
    if not isinstance(sign, numbers.Real) or sign not in (-1, 1):
        raise ValueError(f"sign must be -1 or +1, not {sign!r}")
    if back.shape != forward.shape[::-1]:
        raise ValueError(
            f"{argument} must have {forward.noutputs} inputs and {forward.ninputs} outputs to "
            f"close the loop, but has {back.ninputs} and {back.noutputs}"
        )


def product(left: Any, right: Any) -> SparseStateSpace:
    """Return ``left * right``: the signal passes `right` first. A SISO factor acts per channel."""
    last, first = as_block(left, "the left factor", 1), as_block(right, "the right factor", 1)
    if last.issiso():
        last = _repeated(last, first.noutputs)
    elif first.issiso():
        first = _repeated(first, last.ninputs)
    if last.ninputs != first.noutputs:
        raise ValueError(
            f"the left factor has {last.ninputs} inputs, but the right factor has "
            f"{first.noutputs} outputs; they must be equal"
        )
    (k, m), p = first.shape, last.noutputs
    wiring = np.block([[np.zeros((m, k + p))], [np.eye(k, k + p)]])
    return _connect(
        first,
        last,
        wiring,
        np.eye(m + k, m),
        np.eye(p, k + p, k),
        last if isinstance(right, numbers.Number) else first,
        first if isinstance(left, numbers.Number) else last,
    )


def total(left: Any, right: Any, signs: tuple[int, int]) -> SparseStateSpace:
    """Return the signed sum of two systems. A SISO term is added to every channel."""
    one, two = as_block(left, "the left term", 1), as_block(right, "the right term", 1)
    named = two if one.issiso() and not two.issiso() else one
    if not two.issiso() and two.shape != named.shape:
        raise ValueError(
            f"the terms must have the same (outputs, inputs), but have {one.shape} and {two.shape}"
        )
    p, m = named.shape
    into = np.vstack([np.ones((1, m)) if x.issiso() else np.eye(m) for x in (one, two)])
    sums = [np.ones((p, 1)) if x.issiso() else np.eye(p) for x in (one, two)]
    out_of = np.hstack([signs[0] * sums[0], signs[1] * sums[1]])
    return _connect(one, two, np.zeros((len(into), out_of.shape[1])), into, out_of, named, named)


def append(one: SparseStateSpace, other: Any) -> SparseStateSpace:
    """Return two systems side by side, with no link between them."""
    two = as_block(other, "other", 1)
    p, m = one.noutputs + two.noutputs, one.ninputs + two.ninputs
    return _connect(one, two, np.zeros((m, p)), np.eye(m), np.eye(p), None, None)


def as_block(value: Any, argument: str, size: int) -> SparseStateSpace:
    """Convert a system or a static gain. A number is a multiple of the identity of this size."""
    if isinstance(value, ct.InputOutputSystem | tuple):
        return as_model(value, argument)
    gain = checks.real_array(argument, value)
    gain = gain * np.eye(size) if gain.ndim == 0 else np.atleast_2d(gain)
    if gain.ndim != 2 or gain.size == 0:
        raise ValueError(f"{argument} must be a system or a matrix, but has shape {gain.shape}")
    p, m = gain.shape
    return SparseStateSpace(np.zeros((0, 0)), np.zeros((0, m)), np.zeros((p, 0)), gain, dt=None)


def _repeated(model: SparseStateSpace, count: int) -> SparseStateSpace:
    return model if count == 1 else append(_repeated(model, count - 1), model)


class _Stack(NamedTuple):
    """Unconnected systems, with sparse B and C."""

    A: Sparse
    E: Sparse
    B: Sparse
    C: Sparse


def _connect(
    one: SparseStateSpace,
    two: SparseStateSpace,
    wiring: Array,
    into: Array,
    out_of: Array,
    inputs_like: ct.LTI | None,
    outputs_like: ct.LTI | None,
) -> SparseStateSpace:
    """Join two systems by ``u = wiring y + into r``, with the new output ``out_of y``."""
    try:
        dt = ct.common_timebase(one.dt, two.dt)
    except ValueError:
        raise ValueError(
            f"the systems have different time bases, dt={one.dt} and dt={two.dt}; "
            "sample or convert one of them first"
        ) from None
    D = la.block_diag(one.D, two.D)
    gain, drive = np.hsplit(_solve_static(wiring @ D, np.hstack([wiring, into])), [len(D)])
    stack = _Stack(*(sp.block_diag(_pair(one, two, name), "csr") for name in "AEBC"))
    large = [model.nstates > _SMALL_MODEL for model in (one, two)]
    reach, sense = stack.B.count_nonzero(axis=0), stack.C.count_nonzero(axis=1)
    links = (gain != 0) & (reach > 0)[:, None] & (sense > 0)
    inputs = links.any(1) & (reach > _NARROW_SIGNAL) & np.repeat(large, [one.ninputs, two.ninputs])
    outputs = (
        links.any(0) & (sense > _NARROW_SIGNAL) & np.repeat(large, [one.noutputs, two.noutputs])
    )
    A, E, B, C = _transposed(_with_variables(_transposed(_with_variables(stack, inputs)), outputs))
    return SparseStateSpace(
        A + B @ sp.csr_array(gain) @ C,
        B @ drive,
        (out_of + out_of @ D @ gain) @ C,
        out_of @ D @ drive,
        E=E,
        dt=dt,
        inputs=None if inputs_like is None else inputs_like.input_labels,
        outputs=None if outputs_like is None else outputs_like.output_labels,
    )


def _pair(one: SparseStateSpace, two: SparseStateSpace, name: str) -> list[Sparse]:
    return [sp.coo_array(getattr(model, name)) for model in (one, two)]


def _solve_static(loop_gain: Array, rhs: Array) -> Array:
    """Return (I − loop_gain)⁻¹ rhs. Eigenvalues judge its rank, since units do not change them."""
    values = la.eigvals(loop_gain)
    if abs(1 - values).min() <= 1e-14 * len(values):
        raise ValueError(
            "the loop is not well posed: I - sign * D2 * D1 is singular; "
            "change the feedthrough of one of the systems"
        )
    return np.linalg.solve(np.eye(len(values)) - loop_gain, rhs)


def _with_variables(stack: _Stack, chosen: Array) -> _Stack:
    """Let the chosen inputs act through new variables v with 0 = −v + u, scaled like the states."""
    A, E, B, C = stack
    if not chosen.any():
        return stack
    wide, k = B[:, np.flatnonzero(chosen)], int(chosen.sum())
    sizes = abs(wide).max(axis=0).toarray().ravel()
    shapes = wide @ sp.diags_array(1 / sizes)
    rows = abs(A).max(axis=1).toarray().ravel()
    typical = abs(shapes).T @ rows / abs(shapes).sum(axis=0)
    typical[typical == 0] = 1
    entry = sp.csr_array((sizes, (np.arange(k), np.flatnonzero(chosen))), (k, len(chosen)))
    weights = sp.diags_array(typical)
    return _Stack(
        sp.block_array([[A, shapes @ weights], [None, -weights]], format="csr"),
        sp.block_diag([E, sp.csr_array((k, k))], "csr"),
        sp.vstack([B @ sp.diags_array(1.0 - chosen), entry], "csr"),
        sp.hstack([C, sp.csr_array((C.shape[0], k))], "csr"),
    )


def _transposed(stack: _Stack) -> _Stack:
    return _Stack(stack.A.T, stack.E.T, stack.C.T, stack.B.T)
