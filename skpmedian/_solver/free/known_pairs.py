"""Keeping the pairs that a slow source has listed, since each refill wants most of them again.

Candidates and caps go in, and their pairs come out, of which only the missing ones are computed.
If all candidates fit, the lists are *complete*, and then they can stand in for pricing passes.
"""

import numpy as np

from ..._distances.listing import list_all_under
from ..._distances.merging import merge_pairs, places_among
from ..._distances.pairs import Pairs
from ..._runtime.progress import Phase
from ..._runtime.run import current_run, evenly_spaced
from ..._types import Floats, Indices
from ..common.bound.multipliers import Multipliers
from ..common.bounded_lists import bounded_pairs, usual_room
from ..common.budgets import budgets
from ..common.objective import Certificate
from ..common.search import Search

# Complete lists reach the first of these margins that fits, in scales past the radii. In many
# dimensions each doubles the pairs, and the clients whose radii outgrow them are listed again.
MARGINS = (0.5, 0.25)


class KnownPairs:
    def __init__(self, search: Search) -> None:
        self._search, self._candidates = search, np.empty(0, dtype=np.intp)
        self._pairs: Pairs | None = None

    @property
    def _room(self) -> float:
        return usual_room(self._search) / 2  # A working set copies them.

    @property
    def caps(self) -> Floats | float:
        """Up to these, the candidates that were asked for before need no new distances."""
        return np.inf if self._pairs is None else self._pairs.caps

    @property
    def is_complete(self) -> bool:
        return (
            self._pairs is not None and len(self._candidates) == self._search.instance.n_candidates
        )

    def release(self) -> None:
        self._pairs, self._candidates = None, self._candidates[:0]

    def list_pairs(self, candidates: Indices, caps: Floats) -> Pairs:
        """The same as ``bounded_pairs``. The candidates ascend."""
        search, third = self._search, self._search.best.nearest[2]
        if not search.plan.keeps_pairs:
            return bounded_pairs(search, candidates, caps)
        # Longer lists take no more distances, and few later caps lie beyond the third median.
        wide = caps if self.is_complete else np.maximum(caps, np.where(third < np.inf, third, 0.0))
        short = np.flatnonzero(caps > self.caps)
        arrivals = np.setdiff1d(candidates, self._candidates)
        missing = len(caps) * len(arrivals) + len(short) * (len(self._candidates) + len(arrivals))
        if self._pairs is None or missing >= len(caps) * len(candidates):
            self.release()
            self._pairs, self._candidates = bounded_pairs(search, candidates, wide), candidates
        else:
            if len(arrivals):
                self._pairs = self._add(self._pairs, candidates, arrivals)
            if len(short):
                longer = bounded_pairs(search, self._candidates, wide[short], clients=short)
                self._pairs = self._pairs.with_rows(short, longer)
        return self._pairs.select(np.searchsorted(self._candidates, candidates), caps)

    def _add(self, old: Pairs, wanted: Indices, arrivals: Indices) -> Pairs:
        """If the room is used up, the candidates that are not wanted now are dropped."""
        new, before = bounded_pairs(self._search, arrivals, old.caps), self._candidates
        after = np.union1d(before, arrivals) if old.size + new.size <= self._room else wanted
        old_places = places_among(before, after)
        new_places, self._candidates = np.searchsorted(after, arrivals), after
        return merge_pairs(old, old_places, new, new_places, len(after), limit=len(after) + 1)

    def list_all(self, multipliers: Multipliers) -> bool:
        """List every candidate in one pass if the pairs fit, and say whether they did."""
        instance, (radii, _, scales) = self._search.instance, multipliers
        probes = evenly_spaced(instance.n_clients, budgets().probes)
        found = instance.costs.restrict(probes).nearest(None, (radii + MARGINS[0] * scales)[probes])
        for margin in MARGINS:
            caps = np.minimum(radii + margin * scales, instance.fallback)
            size = np.count_nonzero(found.costs < caps[probes][found.rows()])
            if size * instance.n_clients <= self._room * len(probes):
                current_run().progress.phase(Phase.PROVING)
                self.release()
                if (pairs := list_all_under(instance.costs, caps, 2 * self._room)) is not None:
                    self._pairs, self._candidates = pairs, np.arange(instance.n_candidates)
                break
        return self.is_complete

    def price(self, radii: Floats) -> Certificate:
        """A proof from complete lists. A radius is cut where a pair within it could be missing."""
        assert self._pairs is not None and self.is_complete
        instance, caps = self._search.instance, self._pairs.caps
        rounding = instance.costs.rounding
        longest = np.maximum(caps - 2 * rounding.up_to(np.where(caps < np.inf, caps, 0.0)), 0.0)
        radii = np.minimum(np.minimum(radii, instance.fallback), longest)
        saved = self._pairs.savings(radii + rounding.up_to(radii), instance.weights)
        return Certificate(instance.weights, radii, saved)
