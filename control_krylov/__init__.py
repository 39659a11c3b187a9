"""Model reduction of large sparse linear systems for python-control.

The names in ``__all__`` are the public interface. Everything else is private.
"""

from . import gallery
from ._feedback import ReductionWarning
from ._version import __version__
from .models.second_order import second_order_ss
from .models.statespace import SparseStateSpace, sparse_ss

__all__ = [
    "ReductionWarning",
    "SparseStateSpace",
    "__version__",
    "gallery",
    "second_order_ss",
    "sparse_ss",
]
