"""Names for array types."""

from typing import Any

import numpy as np

Array = np.ndarray[Any, Any]
Precision = type[np.floating[Any]]
