"""Names for the array types that pass between the numerical modules."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Millis = NDArray[np.int64]
"""Milliseconds since 1970-01-01 UTC."""
