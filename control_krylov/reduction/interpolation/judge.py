"""Turn interpolants into results, and have the surrogate say how good they are."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...dense.response import Response, gains
from ...dense.split import is_stable
from ...dense.system import DenseSystem, Projected
from ...krylov.petrov import Matrices
from ...krylov.spectrum import fastest_rate, is_invertible
from ...models.convert import period
from ...models.statespace import SparseStateSpace
from ...solvers.pencil import Pencil
from ..goal import Goal
from ..stabilize import spurious_poles, stabilize
from ..surrogate import Surrogate

#: The surrogate's relative error where no tolerance sets it.
_ROUGH = 1e-3


class Result(NamedTuple):
    """A model that could be returned, in terms of the first `size` columns of the bases."""

    model: Projected
    size: int
    stabilized: bool


class Judge:
    """What is known of the full model. Its surrogate is built only when a question needs it.

    Attributes
    ----------
    full : Matrices
        The strictly proper model to interpolate.
    """

    def __init__(self, model: SparseStateSpace, pencil: Pencil, goal: Goal, stable: bool) -> None:
        self.goal, self._stabilize, self.pencil = goal, stable, pencil.fork()
        self._surrogate = Surrogate(model, self.pencil, goal.band)
        self.rate, self.dt = fastest_rate(model.A, model.E), period(model)
        self.full, self._D = Matrices(pencil.A, pencil.E, model.B, model.C), model.D
        self._pivot: float | None = None
        self.singular = not is_invertible(self.pencil)
        if self.singular and goal.band is None:
            self._split_off_constant(pencil)

    @cached_property
    def surrogate(self) -> Surrogate:
        """The surrogate, accurate enough to tell whether the tolerance is met."""
        if self.goal.has_tolerance:
            self._surrogate.refine((self.goal.rtol or 0) / 10, (self.goal.atol or 0) / 10)
        else:
            self._surrogate.refine(_ROUGH)
        return self._surrogate

    @property
    def tolerance(self) -> float:
        """The absolute error that is allowed."""
        return self.goal.tolerance(self.surrogate.norm)

    def _split_off_constant(self, pencil: Pencil) -> None:
        """Take the constant that a singular E adds at infinity out of what is interpolated.

        For any real p, G(s) = G(p) + (1 − s/p) C (sE − A)⁻¹ B̃ with B̃ = p E (pE − A)⁻¹ B, and the
        last factor is strictly proper.
        """
        constant = self.surrogate.stable.system.D - self._D  # refuses an improper model
        if np.linalg.norm(constant, 2) > 1e-13 * self.surrogate.norm:
            self._pivot = 1.1e3 * max(self.rate, bool(self.dt))
            X = pencil.factor(self._pivot).solve(self.full.B)
            self.full = self.full._replace(B=self._pivot * (pencil.E @ X))
            self._D = self._D + self.full.C @ X

    def complete(self, system: DenseSystem) -> DenseSystem:
        """Return the model of G for one of `full`."""
        if self._pivot is None:
            return system._replace(D=self._D)
        A, B, C, _, _ = system
        return system._replace(B=B - A @ B / self._pivot, D=self._D - C @ B / self._pivot)

    def result(self, model: Projected, size: int, *, informed: bool) -> Result:
        """Complete and stabilize an interpolant. Unless `informed`, a stable one is left alone."""
        model = model._replace(system=self.complete(model.system))
        if self._stabilize and (informed or not is_stable(model.system)):
            true = self.surrogate.unstable.system
            if (stable := stabilize(model.system, true, self.goal.band)) is not None:
                removed = len(spurious_poles(model.system, true)) > 0
                return Result(stable.within(model), size, removed)
        return Result(model, size, False)

    def errors(self, system: DenseSystem) -> tuple[Array, Array]:
        """Return frequencies that resolve both models, and the error there by the surrogate."""
        response = Response(system)
        omega = self.surrogate.grid(response.poles)
        with np.errstate(invalid="ignore"):
            return omega, gains(self.surrogate.response(omega) - response(omega))

    def measure(self, system: DenseSystem) -> float:
        """Return the peak of the error, never too low."""
        return self.surrogate.measure(system).value
