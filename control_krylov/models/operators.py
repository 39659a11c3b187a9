"""The operators of a sparse model, and its answer to python-control's dense methods."""

import numbers
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, Any, NoReturn, cast

import control as ct
import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from .statespace import SparseStateSpace

_OPERANDS = (numbers.Number, np.ndarray, ct.StateSpace, ct.TransferFunction)


def _interconnect() -> ModuleType:
    """Import late, since an interconnection is itself a sparse model."""
    from . import interconnect

    return interconnect


def _refusal(method: str, instead: str) -> Callable[..., NoReturn]:
    """Replace a method that would need dense matrices by one that names the way out."""

    def refuse(self: ct.LTI, *args: Any, **kwargs: Any) -> NoReturn:
        # python-control swallows a NotImplementedError, and goes on with a meaningless grid.
        raise TypeError(
            f"python-control's {method} needs a dense model, but {self.name} is sparse; "
            f"use control_krylov.{instead}"
        )

    refuse.__doc__ = f"Not available for a sparse model; use ``control_krylov.{instead}``."
    return refuse


_REDUCE = "reduce(sys) and work with its result"


class SparseLTI(ct.LTI):
    """What `SparseStateSpace` does differently from the `control.LTI` that it extends."""

    def _combine(self, other: Any, operation: str, *args: Any) -> "SparseStateSpace":
        if not isinstance(other, (*_OPERANDS, SparseLTI)):
            return NotImplemented
        return getattr(_interconnect(), operation)(*args)

    def __add__(self, other: Any) -> "SparseStateSpace":
        return self._combine(other, "total", self, other, (1, 1))

    def __radd__(self, other: Any) -> "SparseStateSpace":
        return self._combine(other, "total", self, other, (1, 1))

    def __sub__(self, other: Any) -> "SparseStateSpace":
        return self._combine(other, "total", self, other, (1, -1))

    def __rsub__(self, other: Any) -> "SparseStateSpace":
        return self._combine(other, "total", self, other, (-1, 1))

    def __mul__(self, other: Any) -> "SparseStateSpace":
        return self._combine(other, "product", self, other)

    def __rmul__(self, other: Any) -> "SparseStateSpace":
        return self._combine(other, "product", other, self)

    def __neg__(self) -> "SparseStateSpace":
        return self.__rmul__(-1)

    def __truediv__(self, other: Any) -> "SparseStateSpace":
        if not isinstance(other, numbers.Number | ct.TransferFunction):
            return NotImplemented
        return self.__mul__(1 / cast(Any, other))

    def feedback(self, other: Any = 1, sign: float = -1, **names: Any) -> "SparseStateSpace":
        """Close the loop through `other`; see `control_krylov.feedback`."""
        return _interconnect().feedback(self, other, sign, **names)

    def append(self, other: Any) -> "SparseStateSpace":
        """Return this system and another side by side, as `control.append` does."""
        return _interconnect().append(self, other)

    def frequency_response(
        self, omega: ArrayLike | None = None, squeeze: bool | None = None
    ) -> ct.FrequencyResponseData:
        """Evaluate at given frequencies. `control_krylov.frequency_response` can choose them."""
        if omega is None:
            raise TypeError(
                "omega is needed for a sparse model; "
                "control_krylov.frequency_response(sys) chooses the frequencies itself"
            )
        return super().frequency_response(omega, squeeze)

    poles = _refusal(
        "poles()",
        "poles(sys, k), or control_krylov.frequency_response(sys) for a default frequency grid",
    )
    damp = _refusal("damp()", "poles(sys, k)")
    bode_plot = _refusal("bode_plot()", "bode_plot(sys)")
    nichols_plot = _refusal("nichols_plot()", "frequency_response(sys).plot('nichols')")
    step_response = _refusal("step_response()", "step_response(sys)")
    # control.step_response and control.impulse_response ask this first, to choose their times.
    _isstatic = _refusal("time response", "step_response(sys) or impulse_response(sys)")
    impulse_response = _refusal("impulse_response()", "impulse_response(sys)")
    forced_response = _refusal("forced_response()", "forced_response(sys, timepts, inputs)")
    initial_response = _refusal("initial_response()", "forced_response(sys, timepts, 0, x0)")
    nyquist_plot = _refusal("nyquist_plot()", f"check_closed_loop(sys, K), or {_REDUCE}")
    zeros = _refusal("zeros()", _REDUCE)
    bandwidth = _refusal("bandwidth()", _REDUCE)
    ispassive = _refusal("ispassive()", _REDUCE)
    sample = _refusal("sample()", _REDUCE)
    to_ss = _refusal("to_ss()", _REDUCE)
    to_tf = _refusal("to_tf()", _REDUCE)
