"""Short names for array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex128]
Float32 = NDArray[np.float32]
Float64 = NDArray[np.float64]
Floats = NDArray[np.floating[Any]]
Int32 = NDArray[np.int32]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
UInt8 = NDArray[np.uint8]
