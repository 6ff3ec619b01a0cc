"""Short names for array types."""

from typing import Any

from numpy.typing import NDArray

# The dtypes are left open because numpy's stubs lose them in ordinary arithmetic.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]
