"""The reduced models of all orders that one method makes from one state of a surrogate."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ..._types import Array
from ...dense.band import trapezoid
from ...dense.fitting import Target, minimax_fit
from ...dense.peaks import Peak, find_peak, frequency_grid
from ...dense.response import Resolvent, Response, gains
from ...dense.system import DenseSystem, Projected, axis_points, continuous_poles
from ..surrogate.parts import Parts


class Family(ABC):
    """Stable approximations of the surrogate's rest. Orders here leave out the unstable part."""

    def __init__(self, parts: Parts, method: str) -> None:
        self.parts, self.method, self.dt = parts, method, parts.dt
        self._models: dict[int, DenseSystem] = {}
        self._errors: dict[int, Peak] = {}

    @property
    @abstractmethod
    def hsv(self) -> Array:
        """The singular values that rank the states."""

    @property
    @abstractmethod
    def largest(self) -> int:
        """The order beyond which states hold only rounding error."""

    @abstractmethod
    def first_guess(self, tolerance: float) -> int:
        """Return an order from which to search for the tolerance."""

    @abstractmethod
    def _make(self, order: int) -> DenseSystem:
        """Return the method's model of this order, or of a lower one where that is unstable."""

    def model(self, order: int) -> DenseSystem:
        """Return a stable model of at most this order."""
        order = min(order, self.largest)
        if order not in self._models:
            self._models[order] = self._make(order)
        return self._models[order]

    def error(self, order: int) -> float:
        """Return the peak difference between that model and the surrogate."""
        if order not in self._errors:
            self._errors[order] = self.distance(self.model(order))
        return self._errors[order].value

    def meets(self, order: int, tolerance: float) -> bool:
        """Whether the error is within the tolerance. Most orders fail where others just did."""
        if order not in self._errors:
            A, B, C, D, _ = self.model(order)
            for _, omega in list(self._errors.values())[-3:]:
                point = axis_points(np.array([omega]), self.dt)
                value = C @ np.linalg.solve(point * np.eye(len(A)) - A, B) + D
                if gains(self.parts.rest_at(point) - value)[0] > tolerance:
                    return False
        return self.error(order) <= tolerance

    def smallest(self, tolerance: float, most: int) -> int:
        """Return the lowest order found to meet the tolerance, or `most` if none does."""
        most = min(most, self.largest)
        order = guess = min(self.first_guess(tolerance), most)
        while order < most and not self.meets(order, tolerance):
            order = min(order + 1 + order // 40, most)
        if order == guess:
            while order and self.hsv[order - 1] <= tolerance and self.meets(order - 1, tolerance):
                order -= 1
        return order

    def distance(self, system: DenseSystem) -> Peak:
        """Return the peak difference between any small model and the surrogate's rest."""
        response = Response(system)
        if (continuous_poles(response.poles, self.dt).real >= 0).any():
            return Peak(np.inf, float(self._grid[-1]))

        def gain(omega: Array) -> Array:
            return gains(self.parts.rest_at(axis_points(omega, self.dt)) - response(omega))

        return find_peak(gain, self.parts.grid(response.poles))

    def bases(self, order: int) -> Projected:
        """Return the model with the bases that fit the surrogate's states best to its own."""
        system, rest = self.model(order), self.parts.rest
        (_, B, C, _, _), V, W = rest.model
        omega = self.parts.grid(np.linalg.eigvals(system.A), offsets=(0.0,))
        points, root = axis_points(omega, self.dt), np.sqrt(trapezoid(omega))[:, None, None]
        small, own, large = Resolvent(system.A), np.eye(system.order), np.eye(len(B))

        def regress(states: Array, on: Array) -> Array:
            X, Y = (np.vstack([*(root * Z).real, *(root * Z).imag]) for Z in (on, states))
            return np.linalg.lstsq(X, Y)[0].T

        right = regress(rest.between(large, B, points).mT, small.between(own, system.B, points).mT)
        left = regress(rest.between(C, large, points), small.between(system.C, own, points))
        return Projected(system, V @ right, W @ left)

    def flattened(self, *starts: DenseSystem) -> DenseSystem:
        """Return the best of the starts, with B, C and D fitted for the least peak error."""
        results = [(self.distance(start), start) for start in starts]
        for peak, system in [result for result in results if np.isfinite(result[0].value)]:
            own = frequency_grid(
                np.linalg.eigvals(system.A), self.dt, self.parts.band, per_decade=20
            )
            omega = np.union1d(self._grid, own[self.parts.judged(own)])
            for power in (16, 64, 256):
                omega = np.union1d(omega, [peak.omega])
                points = axis_points(omega, self.dt)
                values = self.parts.rest_at(points)
                system = minimax_fit(system, Target(points, values, True), power)
                results.append((peak := self.distance(system), system))
        return min(results, key=lambda result: result[0].value)[1]

    @cached_property
    def _grid(self) -> Array:
        return self.parts.grid()
