"""Type aliases that every layer uses."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: A SciPy sparse array. SciPy ships no type information for them.
Sparse: TypeAlias = Any
#: The lowest and highest frequency of interest, in rad/s.
Band: TypeAlias = tuple[float, float]
