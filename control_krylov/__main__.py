"""Run the command line as ``python -m control_krylov``."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
