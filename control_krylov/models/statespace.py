"""The sparse descriptor model."""

from typing import Any

import control as ct
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._feedback import warn
from .._types import Array, Sparse
from ..solvers.pencil import Pencil, SingularShiftError, transfer
from . import checks
from .checks import Labels, Timebase
from .operators import SparseLTI


class SparseStateSpace(SparseLTI):
    """The model ``E x' = A x + B u``, ``y = C x + D u`` with sparse A and E.

    It evaluates as ``sys(s)``, slices as ``sys[outputs, inputs]`` by number or name, and pickles.
    Sums, products and `feedback` with other systems stay sparse. The arguments are those of
    `sparse_ss`.

    Attributes
    ----------
    A, E : scipy.sparse.csc_array
        The n × n matrices. E is the identity where none was given.
    B, C, D : ndarray
        The input, output and feedthrough matrices.
    dt : float, True or None
        The time base, as in python-control.
    nstates, ninputs, noutputs : int
        The sizes.

    Examples
    --------
    >>> sys = ck.SparseStateSpace(np.diag([-1, -2]), [1, 1], np.eye(2), outputs=["a", "b"])
    >>> sys["b", 0].dcgain()
    np.float64(0.5)
    """

    def __init__(
        self,
        A: Sparse | ArrayLike,
        B: Sparse | ArrayLike,
        C: Sparse | ArrayLike,
        D: Sparse | ArrayLike = 0,
        *,
        E: Sparse | ArrayLike | None = None,
        dt: Timebase = 0,
        name: str | None = None,
        inputs: Labels = None,
        outputs: Labels = None,
    ) -> None:
        self.A: Sparse = checks.square_matrix("A", A)
        n = self.A.shape[0]
        self.E: Sparse = (
            sp.eye_array(n, format="csc") if E is None else checks.square_matrix("E", E, n)
        )
        self.B: Array = checks.port_matrix("B", B, n, axis=0)
        self.C: Array = checks.port_matrix("C", C, n, axis=1)
        self.D: Array = checks.feedthrough(D, (self.C.shape[0], self.B.shape[1]))
        super().__init__(
            inputs=checks.labels("inputs", inputs, self.B.shape[1]),
            outputs=checks.labels("outputs", outputs, self.C.shape[0]),
            name=checks.system_name(name),
            dt=checks.timebase(dt),
        )
        self.nstates: int = n  # set last, or python-control would make n labels

    def __call__(
        self, x: ArrayLike, squeeze: bool | None = None, warn_infinite: bool = True
    ) -> Any:
        """Evaluate the transfer function, at the cost of one factorization per point.

        The arguments and the shape of the result are those of `control.StateSpace.__call__`.
        """
        try:
            points = np.atleast_1d(np.asarray(x, dtype=complex))
        except (TypeError, ValueError):
            raise TypeError(f"x must be a complex number or a list of them, not {x!r}") from None
        if points.ndim != 1 or not np.isfinite(points).all():
            raise ValueError("x must be a finite complex number or a 1-D list of them")
        values = np.repeat(self.D[:, :, None].astype(complex), len(points), axis=2)
        if self.nstates:
            for i, value in enumerate(Pencil(self.A, self.E).map(transfer, points, self.B, self.C)):
                if isinstance(value, SingularShiftError):
                    if warn_infinite:
                        warn(
                            f"sE - A is singular at {points[i]:g}, so the response is infinite: "
                            "that is a pole, or no equation determines one of the states"
                        )
                    values[:, :, i] = complex(np.inf, np.nan)
                else:
                    values[:, :, i] += value
        if np.ndim(x) == 0:
            values = values[:, :, 0]
        if squeeze is None:
            squeeze = ct.config.defaults["control.squeeze_frequency_response"]
        if squeeze is None and self.issiso():
            return values[0, 0]
        return np.squeeze(values) if squeeze else values

    def dcgain(self, warn_infinite: bool = False) -> Any:
        """Return the gain at zero frequency."""
        return np.real(self(1 if self.dt else 0, warn_infinite=warn_infinite))

    def __getitem__(self, key: Any) -> "SparseStateSpace":
        if not isinstance(key, tuple) or len(key) != 2:
            raise TypeError(f"index a model as sys[outputs, inputs], not with {key!r}")
        rows = _select(key[0], self.output_labels, "output")
        columns = _select(key[1], self.input_labels, "input")
        return SparseStateSpace(
            self.A,
            self.B[:, columns],
            self.C[rows],
            self.D[np.ix_(rows, columns)],
            E=self.E,
            dt=self.dt,
            name=f"{self.name}$indexed",
            inputs=[self.input_labels[i] for i in columns],
            outputs=[self.output_labels[i] for i in rows],
        )

    def __repr__(self) -> str:
        time = f"discrete time (dt={self.dt})" if self.dt else "continuous time"
        return (
            f"<SparseStateSpace {self.name}: {_counted(self.nstates, 'state')}, "
            f"{_counted(self.ninputs, 'input')}, {_counted(self.noutputs, 'output')}, "
            f"{_counted(self.A.nnz, 'nonzero')} in A, {time}>"
        )

    __str__ = __repr__


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _select(key: Any, names: list[str], kind: str) -> list[int]:
    """Turn a number, name, slice or list of them into positions."""
    if isinstance(key, slice):
        return list(range(len(names))[key])
    if isinstance(key, str):
        if key not in names:
            raise ValueError(f"unknown {kind} name {key!r}; the names are {names}")
        return [names.index(key)]
    if np.iterable(key):
        return [position for item in key for position in _select(item, names, kind)]
    if not isinstance(key, int | np.integer) or isinstance(key, bool):
        raise TypeError(f"select an {kind} by number, name, slice or list, not by {key!r}")
    if not -len(names) <= key < len(names):
        raise IndexError(f"{kind} {key} does not exist; the model has {len(names)}")
    return [int(key) % len(names)]


def sparse_ss(
    A: Sparse | ArrayLike,
    B: Sparse | ArrayLike,
    C: Sparse | ArrayLike,
    D: Sparse | ArrayLike = 0,
    *,
    E: Sparse | ArrayLike | None = None,
    dt: Timebase = 0,
    name: str | None = None,
    inputs: Labels = None,
    outputs: Labels = None,
) -> SparseStateSpace:
    """Create the sparse model ``E x' = A x + B u``, ``y = C x + D u``.

    The matrices may be sparse or dense, of any real dtype. They are copied.

    Parameters
    ----------
    A : (n, n) matrix
    B : (n, m) matrix or (n,) vector
    C : (p, n) matrix or (n,) vector
    D : (p, m) matrix, default 0
    E : (n, n) matrix, optional
        It may be singular. The default is the identity.
    dt : float, True or None, default 0
        0 for continuous time, the sampling period, or True where the period is not known.
    name : str, optional
    inputs, outputs : list of str, optional
        The names of the signals.

    Returns
    -------
    SparseStateSpace

    Examples
    --------
    >>> import scipy.sparse as sp
    >>> A = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(1000, 1000))
    >>> ck.sparse_ss(A, np.ones(1000), np.ones(1000), name="rod")
    <SparseStateSpace rod: 1000 states, 1 input, 1 output, 2998 nonzeros in A, continuous time>
    """
    return SparseStateSpace(A, B, C, D, E=E, dt=dt, name=name, inputs=inputs, outputs=outputs)
