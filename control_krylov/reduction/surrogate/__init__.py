"""The surrogate: an interpolant far more accurate than the goal, and small enough to be dense."""

from .budget import Budget
from .refinement import Surrogate
from .route import ImproperError

__all__ = ["Budget", "ImproperError", "Surrogate"]
