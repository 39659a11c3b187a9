"""How long computations talk to the user: warnings and progress bars."""

import contextlib
import inspect
import os
import sys
import warnings
from pathlib import Path

from tqdm.auto import tqdm

#: Frames in these files are ours; `contextlib` wraps the decorated functions.
_OURS = (str(Path(__file__).parent) + os.sep, contextlib.__file__)


class ReductionWarning(UserWarning):
    """A result falls short of what was asked, such as a missed tolerance.

    Every warning of this package derives from it.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():  # make any shortfall an exception
    ...     warnings.simplefilter("error", ck.ReductionWarning)
    ...     rom = ck.reduce(ck.gallery.rlc_ladder(20), rtol=1e-3)
    """


def warn(message: str) -> None:
    """Issue a `ReductionWarning` that points at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ReductionWarning, stacklevel=level)


def progress_bar(progress: bool | None, label: str, unit: str, total: int | None = None) -> tqdm:
    """Return a bar. By default it shows on a terminal or in a notebook, after two seconds."""
    if progress is not None and not isinstance(progress, bool):
        raise TypeError(f"progress must be True, False or None, not {progress!r}")
    if progress is None:
        watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        return tqdm(desc=label, unit=unit, total=total, disable=not watched, delay=2, leave=False)
    return tqdm(desc=label, unit=unit, total=total, disable=not progress)
