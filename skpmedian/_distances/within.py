"""Any source of costs, with the pairs beyond a greatest distance forbidden."""

from typing import Self

import numpy as np

from .._types import Floats, Indices
from .costs import Block, Costs
from .pairs import Pairs, offsets

# A low estimate is checked above this share of the limit. Estimates err far less than that.
_DOUBTFUL = 0.995
_SHORT_LIST = 8  # Lists so short decide who is served, so all of their pairs are checked.
_SHARED = ("underestimates", "prunes", "symmetric", "sparse", "costly_pairs", "effort", "rounding")


class Within(Costs):
    """A cost may pass the limit by its own rounding, so that equality is always allowed."""

    def __init__(self, source: Costs, limit: float) -> None:
        self._source, self._limit = source, limit
        self.reach = float(limit + source.rounding.up_to(np.array([limit]))[0])
        self._beyond = np.nextafter(self.reach, np.inf)  # A list's cap is exclusive.
        self._follow()

    def _follow(self) -> None:
        for name in ("clients", "candidates", *_SHARED):
            setattr(self, name, getattr(self._source, name))

    def unbounded(self) -> Costs:
        return self._source

    def restrict(self, clients: Indices | None = None, candidates: Indices | None = None) -> Self:
        return type(self)(self._source.restrict(clients, candidates), self._limit)

    def quickest_order(self, *, of_candidates: bool = False) -> Indices:
        return self._source.quickest_order(of_candidates=of_candidates)

    def prepare_for_passes(self) -> None:
        self._source.prepare_for_passes()
        self._follow()

    def _nearest(self, limit: int | None, caps: Floats) -> Pairs:
        pairs = self._source._nearest(limit, np.minimum(caps, self._beyond))
        # A list that ends only at the limit lacks nothing.
        pairs = pairs._replace(caps=np.where(pairs.caps >= self._beyond, caps, pairs.caps))
        return self._checked(pairs, limit, caps) if self.underestimates else pairs

    def _checked(self, pairs: Pairs, limit: int | None, caps: Floats) -> Pairs:
        """Drop the pairs that only a low estimate has put in reach."""
        is_short = limit is not None and limit <= _SHORT_LIST
        doubtful = np.flatnonzero(is_short | (pairs.costs > _DOUBTFUL * self.reach))
        rows = np.searchsorted(pairs.starts, doubtful, "right") - 1
        is_far = self._source.paired(rows, pairs.columns[doubtful].astype(np.intp)) > self.reach
        if not is_far.any():
            return pairs
        counts = np.diff(pairs.starts)
        dropped = np.bincount(rows[is_far], minlength=pairs.n_clients)
        columns, costs = (
            np.delete(values, doubtful[is_far]) for values in (pairs.columns, pairs.costs)
        )
        pairs = pairs._replace(starts=offsets(counts - dropped), columns=columns, costs=costs)
        if limit is None or not len(cut := np.flatnonzero((counts == limit) & (dropped > 0))):
            return pairs
        # A pair that was dropped may have kept another one out of a full list.
        return pairs.with_rows(
            cut, self.restrict(cut)._nearest(limit + 1, caps[cut]).shortened(limit)
        )

    def paired(self, clients: Indices, candidates: Indices) -> Floats:
        return self._cut(self._source.paired(clients, candidates))

    def dense(self) -> Floats:
        return self._cut(self._source.dense())

    def floors(self) -> Floats:
        return self._cut(self._source.floors())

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

    def _cut(self, costs: Floats) -> Floats:
        return np.where(costs > self.reach, np.inf, costs)
