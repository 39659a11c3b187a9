"""What the user asks of a reduction: order, tolerance and band."""

from dataclasses import dataclass
from typing import Any

from .._types import Band
from ..models import checks
from ..models.convert import period
from ..models.statespace import SparseStateSpace

DEFAULT_RTOL = 1e-3


@dataclass(frozen=True)
class Goal:
    """The checked values of `order`, `rtol`, `atol` and `omega_limits`."""

    order: int | None
    rtol: float | None
    atol: float | None
    band: Band | None

    @property
    def has_tolerance(self) -> bool:
        """Whether an error is aimed for, and not only an order."""
        return self.rtol is not None or self.atol is not None

    def tolerance(self, norm: float) -> float:
        """Return the absolute error allowed for a model with this peak gain."""
        return (self.atol or 0.0) + (self.rtol or 0.0) * norm


def check_goal(
    model: SparseStateSpace,
    order: Any,
    rtol: Any,
    atol: Any,
    omega_limits: Any,
    *,
    shifts_given: bool = False,
) -> Goal:
    """Check the shared keywords. With no order, shifts or tolerance, `rtol` is 1e-3."""
    order = None if order is None else checks.whole_number("order", order, least=0)
    rtol = None if rtol is None else checks.real_number("rtol", rtol)
    atol = None if atol is None else checks.real_number("atol", atol)
    if rtol is None and atol is None:
        rtol = DEFAULT_RTOL if order is None and not shifts_given else None
    elif not rtol and not atol:
        raise ValueError("rtol and atol allow no error at all; make one positive, or give an order")
    return Goal(order, rtol, atol, checks.frequency_band(omega_limits, period(model)))
