"""The types of the reader's arrays. They are its own, so that it depends on no other package."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
