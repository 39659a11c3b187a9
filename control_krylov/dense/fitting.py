"""With the poles fixed, fit B, C and D of a small model to samples of a frequency response.

The response is linear in (C, D), and in (B, D). Each is fitted in turn, the second by transposing.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
from scipy.optimize import minimize

from .._types import Array
from .balancing import svd
from .response import Resolvent, gains
from .system import DenseSystem


class Target(NamedTuple):
    """Values of shape (points, outputs, inputs) to fit, and whether D may change."""

    points: Array
    values: Array
    free_feedthrough: bool


def least_squares_fit(system: DenseSystem, target: Target, weights: Array) -> DenseSystem:
    """Lower the weighted sum of the squared errors."""

    def step(features: Array, errors: Array) -> Array:
        root = np.sqrt(weights)[:, None, None]
        whitening, orthonormal = _whiten(features * root)
        return _rows(errors * root) @ orthonormal.T @ whitening

    return _alternate(system, target, step, 3)


def minimax_fit(system: DenseSystem, target: Target, power: int) -> DenseSystem:
    """Lower the largest 2-norm of the errors, smoothed to a `power`-norm. Each turn is convex."""

    def step(features: Array, errors: Array) -> Array:
        size = gains(errors).max()
        if not size:
            return np.zeros((errors.shape[1], features.shape[1]))
        whitening, orthonormal = _whiten(features)
        start, shape = _rows(errors / size), (errors.shape[1], len(whitening))

        def objective(change: Array) -> tuple[float, Array]:
            rows = start - change.reshape(shape) @ orthonormal
            value, slope = _soft_peak(_stack(rows, len(errors)), power)
            return value, -(_rows(slope) @ orthonormal.T).ravel()

        options = {"maxiter": 60, "maxfun": 90, "ftol": 1e-6, "gtol": 0}
        zero = np.zeros(shape).ravel()
        best = minimize(objective, zero, jac=True, method="L-BFGS-B", options=options).x
        return size * best.reshape(shape) @ whitening

    return _alternate(system, target, step, 2 if min(system.D.shape) > 1 else 1)


def _alternate(
    system: DenseSystem, target: Target, step: Callable[[Array, Array], Array], turns: int
) -> DenseSystem:
    """Apply `step`, from features and errors to a change of [C, D], to each side in turn."""
    points, values, free = target
    # With one input, C alone reaches every residue; with one output, B does.
    transposed = system.D.shape[1] > system.D.shape[0]
    for _ in range(turns if min(system.D.shape) > 1 else 1):
        A, B, C, D, dt = _transpose(system) if transposed else system
        features = Resolvent(A).between(np.eye(len(A)), B, points)
        errors = (values.transpose(0, 2, 1) if transposed else values) - C @ features - D
        if free:
            inputs = np.broadcast_to(np.eye(B.shape[1]), (len(points), B.shape[1], B.shape[1]))
            features = np.concatenate([features, inputs], axis=1)
        if features.size and np.isfinite(features).all():
            change = step(features, errors)
            C, D = C + change[:, : len(A)], D + (change[:, len(A) :] if free else 0)
        system = DenseSystem(A, B, C, D, dt)
        system, transposed = _transpose(system) if transposed else system, not transposed
    return system


def _transpose(system: DenseSystem) -> DenseSystem:
    return DenseSystem(system.A.T, system.C.T, system.B.T, system.D.T, system.dt)


def _rows(stack: Array) -> Array:
    """Lay a stack of complex matrices side by side, as one real matrix."""
    return np.ascontiguousarray(stack.transpose(1, 0, 2)).reshape(stack.shape[1], -1).view(float)


def _stack(rows: Array, count: int) -> Array:
    """Undo `_rows`."""
    return rows.view(complex).reshape(len(rows), count, -1).transpose(1, 0, 2)


def _whiten(features: Array) -> tuple[Array, Array]:
    """Return the map that makes the features orthonormal over the samples, and its result."""
    rows = _rows(features)
    sizes = la.norm(rows, axis=1)
    sizes[sizes == 0] = 1
    right, values, left = svd((rows / sizes[:, None]).T)
    keep = values > 1e-13 * values[0]
    return left[keep] / values[keep, None] / sizes, np.ascontiguousarray(right[:, keep].T)


def _soft_peak(errors: Array, power: int) -> tuple[float, Array]:
    """Return the log of the `power`-norm of all singular values, and its gradient."""
    squares = errors @ errors.conj().transpose(0, 2, 1)
    size = np.trace(squares, axis1=1, axis2=2).real.max()
    # Repeated squaring gives (E Eᴴ)^(power/2 − 1) with no decomposition.
    base, weight = squares / size, np.broadcast_to(np.eye(squares.shape[1]), squares.shape)
    logarithm = 0.0
    for _ in range(int(np.log2(power)) - 1):
        shrink = abs(base).max()
        base = base / shrink
        base[abs(base) < 1e-60] = 0  # subnormal numbers are very slow
        logarithm += np.log(shrink) * power / 2 ** (_ + 1)
        weight, base = weight @ base, base @ base
    slope = weight @ errors
    total = np.trace(base, axis1=1, axis2=2).real.sum()
    value = (np.log(total) + logarithm) / power + np.log(size) / 2
    return value, slope / np.vdot(errors, slope).real
