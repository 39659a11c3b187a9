"""Settings for the whole test run, docstring examples included."""

import os

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from typing import Any

import control as ct
import numpy as np
import pytest
from hypothesis import settings

import control_krylov as ck

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _example_names(doctest_namespace: dict[str, Any]) -> None:
    doctest_namespace.update(ck=ck, ct=ct, np=np)
