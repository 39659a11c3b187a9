"""When the adaptive loop ends, and which of its iterates is the result."""

import numpy as np

from ..._types import Array
from ...dense.split import is_stable
from ...dense.system import Projected
from .interpolant import realize
from .judge import Judge, Result
from .process import Process

#: The limits where no order is given: on the order, and on the bytes of one basis.
MOST_STATES, _MOST_BYTES = 600, 2e9
#: An earlier iterate must be better by this factor to be preferred to a later one.
_CLEARLY = 1.1


class Stop:
    """The stopping rule. It keeps every iterate, since they are small.

    Attributes
    ----------
    reason : str or None
        Why the loop has ended.
    open : ndarray or None
        The frequencies that still need a shift, where the judge has been asked.
    """

    def __init__(self, judge: Judge, process: Process) -> None:
        self._judge, self._process, order = judge, process, judge.goal.order
        budget = min(MOST_STATES, int(_MOST_BYTES / 8 / max(process.pencil.n, 1)))
        self.most = budget if order is None else order
        self.reason: str | None = None
        self.open: Array | None = None
        self._iterates: dict[int, Projected] = {}
        self._results: dict[int, tuple[Result, float]] = {}
        self._met: Result | None = None
        self._suspicious = False

    @property
    def room(self) -> int:
        """The number of columns that may still be added."""
        return self.most - self._process.projection.size

    def reached(self) -> bool:
        """Take note of the present iterate, and tell whether it is the last."""
        size = self._process.size
        if size not in self._iterates:
            self._iterates[size] = self._process.interpolant.model
            self._inspect(size)
        if self.reason is None and self.room <= 0:
            self.reason = "order reached" if self._judge.goal.order is not None else "budget spent"
        return self.reason is not None

    def _inspect(self, size: int) -> None:
        judge, system = self._judge, self._iterates[size].system
        if not judge.goal.has_tolerance:
            self._suspicious = self._suspicious or not is_stable(system)
            if self._suspicious and judge.surrogate.unstable.system.order:
                # Every estimate is infinite at a pole on the boundary, however well it is matched.
                omega, errors = judge.errors(judge.complete(system))
                self.open = omega[errors >= FOCUS * errors.max()]
            return
        omega, errors = judge.errors(judge.complete(system))
        self.open = omega[errors >= min(judge.tolerance, FOCUS * errors.max())]
        if errors.max() <= 3 * judge.tolerance and self._meets(size):
            self.reason = "tolerance met"
            self._back_off(size)
        elif errors.max() <= judge.surrogate.error and judge.tolerance < judge.surrogate.error:
            self.reason = "no smaller error can be confirmed"

    def _meets(self, size: int) -> bool:
        result, error = self._judged(size)
        if error <= self._judge.tolerance >= self._judge.measure(result.model.system):
            self._met = result
        return self._met is result

    def _back_off(self, size: int) -> None:
        """Give back the blocks of the last step that the tolerance does not need."""
        process = self._process
        before = max((earlier for earlier in self._iterates if earlier < size), default=0)
        for edge in [edge for edge in process.projection.edges[::-1] if before < edge < size]:
            if (model := realize(process.projection.leading(edge), process.form)) is None:
                continue
            self._iterates[edge] = model
            if not self._meets(edge):
                return

    def _judged(self, size: int) -> tuple[Result, float]:
        if size not in self._results:
            result = self._judge.result(self._iterates[size], size, informed=True)
            self._results[size] = result, self._judge.errors(result.model.system)[1].max()
        return self._results[size]

    def best(self) -> Result:
        """Return the iterate that met the tolerance, or else the best one."""
        if self._met is not None:
            return self._met
        sizes = sorted(self._iterates, reverse=True)
        if not (self._suspicious or self._judge.goal.has_tolerance):
            return self._judge.result(self._iterates[sizes[0]], sizes[0], informed=False)
        best, least = None, np.inf
        for size in sizes[:_RIVALS]:
            result, rough = self._judged(size)
            if best is None or rough * _CLEARLY < least:
                error = self._judge.measure(result.model.system)
                if best is None or error * _CLEARLY < least:
                    best, least = result, error
        return best

    def history(self, last: int) -> list[tuple[int, float]]:
        """Return the order and the error of each iterate before the one with `last` columns."""
        sizes = [size for size in sorted(self._iterates) if 0 < size < last]
        return [(result.model.system.order, error) for result, error in map(self._judged, sizes)]


FOCUS = 0.3
_RIVALS = 12
