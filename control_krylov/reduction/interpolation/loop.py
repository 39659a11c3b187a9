"""The adaptive loop: Algorithm 3 of the Lanczos and Arnoldi papers, and 2 of the tangential one."""

from tqdm.auto import tqdm

from ...solvers.pencil import SingularShiftError
from .candidates import Candidates, Choice
from .process import Process
from .stopping import Stop

#: This many steps in a row that add nothing end the loop.
_PATIENCE = 8


def adapt(process: Process, stop: Stop, candidates: Candidates, bar: tqdm) -> None:
    """Interpolate where the estimate is largest, until the stopping rule or the model ends it."""
    failures = 0
    while not stop.reached():
        choices = [] if process.exhausted else candidates.best(process, stop.open, stop.room)
        failures = 0 if _step(process, stop, candidates, choices) else failures + 1
        if not choices or failures == _PATIENCE:
            stop.reason = "no new directions"
        bar.update(process.size - bar.n)
    process.pencil.release()


def _step(process: Process, stop: Stop, candidates: Candidates, choices: list[Choice]) -> bool:
    """Extend the bases and return whether they grew. Later steps keep away from what failed."""
    size = process.size
    process.begin_step()
    for omega, shift in choices:
        try:
            if not process.extend(shift, stop.room):
                candidates.close(omega, 3.0)
        except SingularShiftError:
            candidates.close(omega, 1.001)
    if process.projection.size > size and not process.refresh():
        for omega, _ in choices:
            candidates.close(omega, 1.3)
    return process.size > size
