"""Mechanical models M q'' + damping q' + K q = B u in first-order form."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._types import Sparse
from . import checks
from .checks import Labels
from .statespace import SparseStateSpace


def second_order_ss(
    M: Sparse | ArrayLike,
    damping: Sparse | ArrayLike | tuple[float, float] | None,
    K: Sparse | ArrayLike,
    B: Sparse | ArrayLike,
    Cp: Sparse | ArrayLike | None = None,
    Cv: Sparse | ArrayLike | None = None,
    D: Sparse | ArrayLike = 0,
    *,
    name: str | None = None,
    inputs: Labels = None,
    outputs: Labels = None,
) -> SparseStateSpace:
    """Create the model ``M q'' + damping q' + K q = B u``, ``y = Cp q + Cv q' + D u``.

    Parameters
    ----------
    M : (n, n) matrix
        The mass matrix. It may be singular: degrees of freedom may have no mass.
    damping : (n, n) matrix, (alpha, beta) or None
        A pair gives the Rayleigh damping ``alpha M + beta K``. None or 0 gives none.
    K : (n, n) matrix
        The stiffness matrix. It may be singular: the structure may have rigid-body modes.
    B : (n, m) matrix
        Where the forces act.
    Cp, Cv : (p, n) matrix, optional
        The outputs' weights of the positions and velocities. Give at least one.
    D : (p, m) matrix, default 0
        The feedthrough.
    name, inputs, outputs : optional
        As in `sparse_ss`.

    Returns
    -------
    SparseStateSpace
        A model with the 2n states ``[q, q']``.

    Examples
    --------
    >>> K = [[2, -1], [-1, 1]]
    >>> sys = ck.second_order_ss(np.eye(2), (0.1, 0.01), K, B=[0, 1], Cp=[0, 1])
    >>> sys.nstates, round(float(sys.dcgain()), 6)
    (4, 2.0)
    """
    mass = checks.square_matrix("M", M)
    n = mass.shape[0]
    stiffness = checks.square_matrix("K", K, n)
    forces = checks.port_matrix("B", B, n, axis=0)
    positions, velocities = (
        None if value is None else checks.port_matrix(label, value, n, axis=1)
        for label, value in (("Cp", Cp), ("Cv", Cv))
    )
    shapes = {part.shape for part in (positions, velocities) if part is not None}
    if not shapes:
        raise ValueError("the model has no output; give Cp or Cv (Cp=B.T measures at the forces)")
    if len(shapes) > 1:
        raise ValueError(f"Cp and Cv must have the same shape, but have {sorted(shapes)}")
    zeros = np.zeros(shapes.pop())
    identity = sp.eye_array(n)
    return SparseStateSpace(
        sp.block_array([[None, identity], [-stiffness, -_damping(damping, mass, stiffness)]]),
        np.vstack([np.zeros_like(forces), forces]),
        np.hstack([zeros if part is None else part for part in (positions, velocities)]),
        D,
        E=sp.block_diag([identity, mass]),
        name=name,
        inputs=inputs,
        outputs=outputs,
    )


def _damping(value: Any, M: Sparse, K: Sparse) -> Sparse:
    if not sp.issparse(value):
        value = checks.real_array("damping", 0 if value is None else value)
        if value.shape == (2,):
            return value[0] * M + value[1] * K
        if value.ndim == 0 and value == 0:
            return 0 * M
        if value.ndim < 2 and M.shape[0] > 1:
            raise ValueError("damping must be a matrix, or (alpha, beta) for alpha M + beta K")
    return checks.square_matrix("damping", value, M.shape[0])
