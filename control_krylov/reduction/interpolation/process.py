"""The one-sided and two-sided Krylov processes: how a shift extends the bases."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import islice

import numpy as np

from ..._types import Array
from ...dense.response import gains
from ...dense.system import continuous_poles
from ...krylov.moments import DEFLATION, Point, Request, moment_blocks, rank, solve_points
from ...krylov.petrov import Matrices, PetrovGalerkin
from ...solvers.pencil import Pencil
from .estimators import Estimator, active
from .interpolant import Form, Interpolant, realize
from .lookahead import LookAhead

#: An error at a shift below this, relative to the gain, is rounding error.
_MATCHED = 1e-14


class Process(ABC):
    """Bases, the points that they interpolate at, and the latest interpolant that exists."""

    two_sided: bool
    biorthonormal = False

    def __init__(self, pencil: Pencil, full: Matrices, form: Form) -> None:
        self.pencil, self.full, self.form = pencil, full, form
        self.projection = PetrovGalerkin(full, self.two_sided)
        #: Each block's point, and the number of columns that it led to.
        self.steps: list[tuple[Point, int]] = []
        self.size = 0
        self.refresh()

    def refresh(self) -> bool:
        """Form the interpolant of the present bases. At a breakdown, undo their last growth."""
        model = realize(self.projection, self.form)
        if model is None:
            self.truncate(self.size)
            return False
        self.interpolant, self.size = Interpolant(self.projection, model), self.projection.size
        return True

    def truncate(self, size: int) -> None:
        """Go back to the first columns."""
        self.projection.truncate(size)
        self.steps = [step for step in self.steps if step[1] <= size]

    @property
    def exhausted(self) -> bool:
        """Whether a residual vanishes everywhere, so that the interpolant is exact."""
        current = self.interpolant
        return current.right.b.size == 0 or (self.two_sided and current.left.b.size == 0)

    def begin_step(self) -> None:  # noqa: B027
        """Prepare for the shifts of the next step."""

    def _add(self, point: Point, X: Array, Y: Array | None, room: int) -> bool:
        added = self.projection.extend(X, Y, room)
        if added:
            self.steps.append((point, self.projection.size))
        return added > 0

    @abstractmethod
    def extend(self, shift: complex, room: int) -> bool:
        """Interpolate at one more shift with at most `room` columns. Return whether any was new."""

    @abstractmethod
    def estimate(self, points: Array) -> Array:
        """Return the method's estimate of the error at each point, up to a constant."""


class OneSided(Process):
    """Block tangential Arnoldi (Bentbib, Jbilou and Kaouane, 2019)."""

    two_sided = False

    def __init__(
        self, pencil: Pencil, full: Matrices, form: Form, block_size: int | None, weighted: bool
    ) -> None:
        super().__init__(pencil, full, form)
        self.block_size, self.weighted = block_size, weighted

    def interpolate(self, points: Sequence[Point]) -> None:
        """Run Algorithm 1 with given shifts and directions."""
        for blocks in solve_points(self.pencil, [Request(p, self.full.B) for p in points]):
            for block in blocks:
                self.projection.extend(block)

    def interpolate_greedily(self, points: Sequence[Point], most: int | None) -> list[Point]:
        """Run Algorithm 1 with directions from the residual, and return the points with them."""
        used = []
        for shift, multiplicity, _ in points:
            room = (self.pencil.n if most is None else most) - self.projection.size
            directions = self._directions(shift, max(room // multiplicity, 2))
            used.append(Point(shift, multiplicity, directions))
            self.interpolate(used[-1:])
            if model := realize(self.projection, self.form):
                self.interpolant = Interpolant(self.projection, model)
        return used

    def extend(self, shift: complex, room: int) -> bool:
        """Add the directions in which the residual is largest at this shift."""
        directions = self._directions(shift, room)
        X = self.pencil.at(shift).solve(self.full.B @ directions)
        return self._add(Point(shift, 1, directions), X, None, room)

    def _directions(self, shift: complex, room: int) -> Array:
        """Return the leading right singular vectors of the residual (equation 29)."""
        residual = self.interpolant.right.b
        if np.isfinite(shift):
            value = self.interpolant.right_residual(np.array([shift]))[0]
            residual = value if np.isfinite(value).all() else residual
        if not residual.any():
            return np.zeros((residual.shape[1], 0))
        _, sizes, rows = np.linalg.svd(residual if shift.imag else residual.real)
        # Without a block size: the rule of Druskin, Simoncini and Zaslavsky (2014).
        count = self.block_size or np.sum(sizes > sizes[0] / 10)
        count = min(count, np.sum(sizes > DEFLATION * sizes[0]), room // (2 if shift.imag else 1))
        return rows[:count].conj().T

    def estimate(self, points: Array) -> Array:
        """Return ‖R_B‖ (equation 30), times the gain from a residual to the output if weighted."""
        values = gains(self.interpolant.right_residual(points))
        return values * gains(self.interpolant.sensitivity(points)) if self.weighted else values


class TwoSided(Process):
    """Rational block Lanczos and two-sided rational Arnoldi, which build the same spaces."""

    two_sided = True

    def __init__(
        self,
        pencil: Pencil,
        full: Matrices,
        form: Form,
        estimators: dict[int, Estimator],
        multiplicity: int | None,
        biorthonormal: bool,
    ) -> None:
        super().__init__(pencil, full, form)
        self.estimators, self.multiplicity = estimators, multiplicity
        self.biorthonormal = biorthonormal
        self.ahead = LookAhead(self.projection, form)
        self._gain = 0.0

    def interpolate(self, right: Sequence[Point], left: Sequence[Point]) -> None:
        """Run Algorithm 2. Further moments at its own shifts fill up the side with fewer columns."""
        sides = (right, self.full.B, False), (left, self.full.C.T, True)
        widths = [sum(p.columns(rank(ports)) for p in points) for points, ports, _ in sides]
        if 0 in widths:
            return
        lacking = [max(widths) - width for width in widths]
        spares = [0, 0]
        while True:
            for i, (points, ports, _) in enumerate(sides):
                per_moment = sum(Point(p.shift).columns(rank(ports)) for p in points)
                spares[i] = 2 * spares[i] + -(-lacking[i] // per_moment)
            before = min(self.projection.small.A.shape)
            self._build(sides, spares)
            widths = list(self.projection.small.A.shape[::-1])
            lacking = [max(widths) - width for width in widths]
            if not any(lacking) or min(widths) == before:  # deflation can call for another round
                return

    def _build(
        self, sides: Sequence[tuple[Sequence[Point], Array, bool]], spares: list[int]
    ) -> None:
        requests = [
            Request(point._replace(multiplicity=point.multiplicity + spare), ports, transpose)
            for (points, ports, transpose), spare in zip(sides, spares, strict=True)
            for point in points
        ]
        chains = iter(solve_points(self.pencil, requests))
        self.truncate(0)
        bases, edges, extras = (self.projection.right, self.projection.left), [], []
        for basis, (points, _, _), spare in zip(bases, sides, spares, strict=True):
            own = [(point.multiplicity, next(chains)) for point in points]
            edges.append(set())
            for block in (block for count, chain in own for block in chain[:count]):
                basis.extend(block, DEFLATION)
                edges[-1].add(basis.size)
            extras.append([b for k in range(spare) for n, chain in own for b in chain[n + k :][:1]])
        size = max(basis.size for basis in bases)
        for basis, blocks in zip(bases, extras, strict=True):
            for block in blocks:
                basis.extend(block, DEFLATION, size - basis.size)
        self.projection.update()
        self.projection.edges = sorted(edges[0] & edges[1])

    def extend(self, shift: complex, room: int) -> bool:
        """Add the directions in which the interpolant misses G at this shift, on both sides."""
        factor, (_, _, B, C) = self.pencil.at(shift), self.full
        width = 2 if shift.imag else 1
        if B.shape[1] <= len(C):
            X = factor.solve(B)
            R, L = self._missed(shift, C @ X, room // width)
            X, Y = X @ R, factor.solve(C.T @ L, transpose=True)
        else:
            Y = factor.solve(C.T, transpose=True)
            R, L = self._missed(shift, Y.T @ B, room // width)
            X, Y = factor.solve(B @ R), Y @ L
        chain = zip(moment_blocks(factor, X), moment_blocks(factor, Y, True), strict=False)
        start, block = self.projection.size, max(width * R.shape[1], 1)
        for X, Y in islice(chain, min(self._moments(shift, block, room), room // block)):
            if not self._add(Point(shift), X, Y, start + room - self.projection.size):
                break
        if self.projection.size > start and active(self.estimators, self.projection.size).middle:
            for X, Y in islice(chain, 1):
                self.ahead.add(shift, X, Y)
        return self.projection.size > start

    def begin_step(self) -> None:
        """Forget the further moments of the step before."""
        self.ahead.begin_step()

    def _moments(self, shift: complex, block: int, room: int) -> int:
        """Return the multiplicity of a shift.

        Lanczos takes its paper's three moments from a real factorization, as long as the order
        leaves room for several shifts. Next to resonances, more shifts serve better.
        """
        if self.multiplicity or not self.biorthonormal or shift.imag:
            return self.multiplicity or 1
        rates = continuous_poles(self.interpolant.resolvent.poles, self.form.dt)
        if (abs(rates.imag) > abs(rates.real)).any():
            return 1
        return int(np.clip((self.projection.size + room) // (8 * block), 1, 3))

    def _missed(self, shift: complex, value: Array, most: int) -> tuple[Array, Array]:
        """Return the leading singular vectors of the error at a shift.

        The error is the Schur complement that the shift adds to Wᵀ(sE − A)V, so directions without
        error would make the projected pencil singular.
        """
        self._gain = max(self._gain, np.linalg.norm(value, 2))
        error = value - np.nan_to_num(
            self.interpolant.response(np.array([shift]))[0], posinf=0, neginf=0
        )
        left, sizes, right = np.linalg.svd(error if shift.imag else error.real)
        count = min(np.sum(sizes > _MATCHED * self._gain), most)
        return right[:count].conj().T, left[:, :count].conj()

    def estimate(self, points: Array) -> Array:
        """Return the estimate that is in charge at this order."""
        return active(self.estimators, self.size)(self.interpolant, self.ahead, points)
