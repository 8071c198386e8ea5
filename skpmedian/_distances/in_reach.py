"""The pairs within a greatest distance, computed once and then read from lists."""

import math
from contextlib import suppress

import numpy as np

from .._runtime.run import current_run
from .costs import Block, Costs
from .pairs import Pairs, Triples
from .sources.graph import Graph


class InReach(Graph):
    """It stands in for a source with a ``reach``, which it asks only about pairs beyond that."""

    def __init__(self, source: Costs, pairs: Pairs) -> None:
        super().__init__(pairs)
        self._source, self.reach, self.rounding = source.unbounded(), source.reach, source.rounding

    def unbounded(self) -> Costs:
        return self._source.restrict(self.clients, self.candidates)


class _NoRoom(Exception):
    """It ends the pass."""


def list_in_reach(costs: Costs, room: float) -> InReach | None:
    """One pass lists the pairs with their exact costs. It gives up if they outnumber ``room``."""
    source, beyond = costs.unbounded(), math.nextafter(costs.reach, np.inf)
    sizes: list[int] = []

    def list_block(block: Block) -> list[Triples]:
        rows, columns = (np.arange(side.start, side.stop) for side in block[:2])
        view = source.restrict(rows, columns).with_exact_lists()
        pairs = view.nearest(None, np.full(len(rows), beyond))
        is_in_reach = pairs.costs < beyond  # An estimate may have let a dearer pair in.
        found = rows[pairs.rows()[is_in_reach]], columns[pairs.columns[is_in_reach]]
        first, second = (side.astype(np.uint32) for side in found)
        sizes.append(len(first) * (1 + block.mirrored))
        if sum(sizes) > room:
            raise _NoRoom
        exact = pairs.costs[is_in_reach]
        return [(first, second, exact), (second, first, exact)][: 1 + block.mirrored]

    with suppress(_NoRoom):
        pieces = [
            piece for both in current_run().map(list_block, source.blocks()) for piece in both
        ]
        return InReach(costs, Pairs.from_pieces(pieces, costs.shape))
    return None
