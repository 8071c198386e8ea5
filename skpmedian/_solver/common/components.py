"""Connected components by union-find, for graphs where SciPy's set-up would outlast the work."""

import numpy as np

from ..._runtime.kernels import kernel
from ..._types import Array, Indices


def components(size: int, these: Array, those: Array) -> Indices:
    """Each vertex's component under these edges, named after its lowest member."""
    regions = np.arange(size)
    _join(regions, these.astype(np.uint32, copy=False), those.astype(np.uint32, copy=False))
    return regions


@kernel
def _join(regions: Indices, these: Array, those: Array) -> None:
    for link in range(len(these)):
        one, other = np.intp(these[link]), np.intp(those[link])
        while regions[one] != regions[other]:  # Rem's union-find.
            if regions[one] < regions[other]:
                one, other = other, one
            parent, regions[one] = regions[one], regions[other]
            one = parent
    for member in range(len(regions)):
        regions[member] = regions[regions[member]]
