"""The kinds of NumPy array that mechanisms pass around."""

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
# Numba checks every signed index for being negative, so the inner loops keep to unsigned ones.
Indices = NDArray[np.uint32]
