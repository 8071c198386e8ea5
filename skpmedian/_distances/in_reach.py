"""The pairs within a greatest distance, computed once and then read from lists."""

import math

import numpy as np

from .costs import Costs
from .listing import list_all_under
from .pairs import Pairs
from .sources.graph import Graph


class InReach(Graph):
    """It stands in for a source with a ``reach``, which it asks only about pairs beyond that."""

    def __init__(self, source: Costs, pairs: Pairs) -> None:
        super().__init__(pairs)
        self._source, self.reach, self.rounding = source.unbounded(), source.reach, source.rounding

    def unbounded(self) -> Costs:
        return self._source.restrict(self.clients, self.candidates)


def list_in_reach(costs: Costs, room: float) -> InReach | None:
    """One pass lists the pairs with their exact costs. It gives up if they outnumber ``room``."""
    caps = np.full(costs.shape[0], math.nextafter(costs.reach, np.inf))
    pairs = list_all_under(costs.unbounded().with_exact_lists(), caps, room)
    return None if pairs is None else InReach(costs, pairs)
