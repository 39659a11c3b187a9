"""The ``control-krylov`` command: arguments in, summary out."""

from .run import main

__all__ = ["main"]
