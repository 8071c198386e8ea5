"""Any source of costs, with the pairs beyond a greatest distance forbidden."""

import math
from typing import Self

import numpy as np

from .._types import Floats, Indices
from .costs import Block, Costs
from .pairs import Pairs, Triples
from .passes import list_all_under
from .screen import Screen
from .sources.precomputed import Graph

_SHARED = (
    "underestimates",
    "prunes",
    "symmetric",
    "sparse",
    "costly_pairs",
    "needs_blocks",
    "effort",
    "rounding",
)


class MaxDistance(Costs):
    """A pair that costs exactly ``reach`` is allowed."""

    def __init__(self, source: Costs, reach: float) -> None:
        self._source, self.reach = source.exact_at(reach), reach
        self._beyond = math.nextafter(reach, np.inf)  # A list's cap is exclusive.
        self._follow()

    def _follow(self) -> None:
        for name in ("clients", "candidates", *_SHARED):
            setattr(self, name, getattr(self._source, name))

    def unbounded(self) -> Costs:
        return self._source.exact_at(np.inf)

    def restrict(self, clients: Indices | None = None, candidates: Indices | None = None) -> Self:
        return type(self)(self._source.restrict(clients, candidates), self.reach)

    def with_exact_lists(self) -> Self:
        source = self._source.with_exact_lists()
        return self if source is self._source else type(self)(source, self.reach)

    def screen_for(self, caps: Floats, limit: int | None = None) -> Screen | None:
        return self._source.screen_for(np.minimum(caps, self._beyond), limit)

    def behind(self, screen: Screen | None) -> Self:
        return self if screen is None else type(self)(self._source.behind(screen), self.reach)

    def quickest_order(self, *, of_candidates: bool = False) -> Indices:
        return self._source.quickest_order(of_candidates=of_candidates)

    def prepare_for_passes(self) -> None:
        self._source.prepare_for_passes()
        self._follow()

    def _nearest(self, limit: int | None, caps: Floats) -> Pairs:
        pairs = self._source._nearest(limit, np.minimum(caps, self._beyond))
        # A list that ends only at the limit lacks nothing.
        return pairs._replace(caps=np.where(pairs.caps >= self._beyond, caps, pairs.caps))

    def paired(self, clients: Indices, candidates: Indices) -> Floats:
        return self._cut(self._source.paired(clients, candidates))

    def dense(self) -> Floats:
        return self._cut(self._source.dense())

    def low_estimates(self) -> Floats:
        return self._cut(self._source.low_estimates())

    def blocks(self) -> list[Block]:
        return self._source.blocks()

    def price(self, block: Block, radii: Floats, weights: Floats) -> list[tuple[slice, Floats]]:
        """The source prices up to the limit. Each pair in reach also saves the radius beyond it."""
        shares = self._source.price(block, np.minimum(radii, self.reach), weights)
        sides = [(block.clients, block.candidates), (block.candidates, block.clients)]
        for rows, columns in sides[: 1 + block.mirrored]:
            if not len(far := rows.start + np.flatnonzero(radii[rows] > self.reach)):
                continue
            view = self._source.restrict(far, np.arange(columns.start, columns.stop))
            saved, surplus = np.zeros(view.shape[1]), weights[far] * (radii[far] - self.reach)
            for part, chunk in view.chunks():
                pairs = chunk.nearest(None, np.full(chunk.shape[0], self._beyond))
                saved += np.bincount(
                    pairs.columns, np.repeat(surplus[part], np.diff(pairs.starts)), len(saved)
                )
            shares.append((columns, saved))
        return shares

    def list_block(self, block: Block, caps: Floats) -> Triples:
        return self._source.list_block(block, np.minimum(caps, self._beyond))

    def _cut(self, costs: Floats) -> Floats:
        return np.where(costs > self.reach, np.inf, costs)


class ListedInReach(Graph):
    """The pairs within ``max_distance``, computed once. The source is asked only about others."""

    def __init__(self, source: Costs, pairs: Pairs) -> None:
        super().__init__(pairs)
        self._source, self.reach, self.rounding = source.unbounded(), source.reach, source.rounding

    def unbounded(self) -> Costs:
        return self._source.restrict(self.clients, self.candidates)


def pairs_in_reach(costs: Costs, room: float) -> Pairs | None:
    """One pass lists the pairs with their exact costs. It gives up if they outnumber ``room``."""
    caps = np.full(costs.shape[0], math.nextafter(costs.reach, np.inf))
    return list_all_under(costs.unbounded().with_exact_lists(), caps, room)
