"""What compiled code is built from: random bits, jump tables and orbits."""

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]
