"""Names for the arrays that the package passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Array: TypeAlias = NDArray[Any]
# A NumPy array, a SciPy sparse matrix or ``Samples``; SciPy ships no types.
Table: TypeAlias = Any
# An array whose items have fields as attributes, which NumPy's types cannot say.
Records: TypeAlias = Any
