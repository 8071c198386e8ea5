"""Each client's few nearest medians, and updating them when only some medians have moved."""

from typing import NamedTuple

import numpy as np

from ..._distances.costs import Costs
from ..._distances.merging import merge_pairs, places_among
from ..._distances.pairs import Pairs
from ..._types import Indices

DEPTH = 4  # Every solution knows this many nearest medians of each client.


class NearestMedians(NamedTuple):
    medians: Indices  # They ascend, since sources prune best in their own order.
    lists: Pairs  # Their columns are positions in ``medians``.

    def moved_to(self, costs: Costs, medians: Indices, depth: int) -> "NearestMedians":
        """Measure only the new medians, and all of them for clients whose lists get too short."""
        old, view = self.lists, costs.restrict(candidates=medians)
        if not len(arrivals := np.flatnonzero(~np.isin(medians, self.medians))):
            return self
        places = places_among(self.medians, medians)
        new = view.restrict(candidates=arrivals).nearest(depth, old.caps)
        lists = merge_pairs(old, places, new, arrivals, len(medians), depth)
        is_short = (np.diff(lists.starts) < max(DEPTH, depth // 2)) & (lists.caps < np.inf)
        if len(short := np.flatnonzero(is_short)):
            lists = lists.with_rows(short, view.restrict(short).nearest(depth))
        return NearestMedians(medians, lists)
