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

_PENDING = {
    "load_model": "io.load", "load_matrix": "io.load", "save_model": "io.save",
    "reduce": "reduction.reduce", "hankel_singular_values": "reduction.reduce",
    "ReductionInfo": "reduction.info", "balanced_reduce": "reduction.balanced",
    "rational_lanczos_reduce": "reduction.lanczos", "rational_arnoldi_reduce": "reduction.arnoldi",
    "tangential_arnoldi_reduce": "reduction.tangential", "irka_reduce": "reduction.irka",
    "sylvester_basis": "reduction.sylvester", "SylvesterBasis": "reduction.sylvester",
    "GMRESSolver": "solvers.gmres",
    "uncertainty_model": "analysis.uncertainty", "backward_error": "analysis.uncertainty",
    "linfnorm": "analysis.norms", "system_norm": "analysis.norms", "error_norm": "analysis.norms",
    "compare": "analysis.compare", "Comparison": "analysis.compare",
    "frequency_response": "analysis.frequency", "poles": "analysis.poles",
    "step_response": "analysis.time_response", "impulse_response": "analysis.time_response",
    "forced_response": "analysis.time_response", "feedback": "models.interconnect",
    "bode_plot": "analysis.plotting", "singular_values_plot": "analysis.plotting",
    "error_plot": "analysis.error_plot", "error_weight": "analysis.weight",
    "check_closed_loop": "analysis.closed_loop", "ClosedLoopCheck": "analysis.closed_loop",
}


def __getattr__(name):
    import importlib

    if name not in _PENDING:
        raise AttributeError(name)
    return getattr(importlib.import_module(f"{__name__}.{_PENDING[name]}"), name)
