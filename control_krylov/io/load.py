"""Open matrices and models."""

from pathlib import Path
from typing import Any

import scipy.io

from ..models.second_order import second_order_ss
from ..models.statespace import SparseStateSpace


def load_model(path: str | Path, *, dt: Any = None, **variable_names: Any) -> SparseStateSpace:
    """Read a model from a MAT file."""
    found = {key.upper(): value for key, value in scipy.io.loadmat(path).items()}
    for role, given in variable_names.items():
        value = found[given.removesuffix(".T").upper()]
        found[role.upper()] = value.T if given.endswith(".T") else value
    name, B, C = Path(path).stem.replace(".", "_"), found["B"], found["C"]
    if "A" not in found:
        return second_order_ss(found["M"], found.get("D"), found["K"], B, C, name=name)
    D = 0 if "K" in found else found.get("D", 0)
    return SparseStateSpace(found["A"], B, C, D, E=found.get("E"), dt=dt or 0, name=name)
