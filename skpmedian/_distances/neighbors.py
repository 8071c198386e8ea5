"""The sparse k-nearest-neighbour graph. It is a hint: no bound and no cost rests on it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._runtime.alerts import warn
from .._runtime.background import in_background
from .._runtime.run import current_run
from .._types import Array, Floats
from .costs import Costs
from .descent import Unavailable, nn_descent
from .sources.gram import Gram
from .sources.graph import Graph
from .sources.vectors import Vectors

_FEWEST_POINTS_FOR_DESCENT = 50_000
# Beyond this many points per median, radii reach too far past any graph of affordable size.
_MOST_POINTS_PER_MEDIAN = 100
_SIZE_RANGE = (15, 60)


class Neighbors(NamedTuple):
    graph: Graph
    reach: Floats  # How far each row of the graph goes.


@dataclass(frozen=True)
class NeighborSearch:
    """The estimator's ``neighbors`` and ``n_neighbors``."""

    backend: str = "exact"
    size: int | None = None

    def graph(self, costs: Costs, p: int, seed: int) -> Neighbors | None:
        """The graph, or None where queries by radius serve better."""
        n = costs.shape[0]
        size = min(self.size or int(np.clip(n // p, *_SIZE_RANGE)), n)
        if isinstance(costs, Vectors) and self._descends(costs, p):
            try:
                return checked_graph(costs, _descend(costs, size, seed))
            except Unavailable as obstacle:
                if self.backend != "auto":
                    warn(f"Neighbours are searched exactly, because {obstacle}")
        if self.size is None:
            return None
        pairs = costs.nearest(size)
        return Neighbors(Graph(pairs.rows(), pairs.columns, pairs.costs, costs.shape), pairs.caps)

    def _descends(self, costs: Vectors, p: int) -> bool:
        if self.backend != "auto":
            return self.backend == "pynndescent"
        # It could use up all of max_time, compiling, before any medoid has moved.
        unhurried = current_run().seconds_left == np.inf
        suited = _FEWEST_POINTS_FOR_DESCENT <= costs.shape[0] <= _MOST_POINTS_PER_MEDIAN * p
        return suited and unhurried and not costs.prunes


def checked_graph(costs: Costs, neighbors: Array) -> Neighbors:
    """Trust the indices only as hints: drop the impossible ones and measure the rest."""
    n = len(neighbors)
    rows, places = np.nonzero((neighbors >= 0) & (neighbors < n))
    columns = neighbors[rows, places].astype(np.intp)
    rows, columns = np.append(rows, np.arange(n)), np.append(columns, np.arange(n))
    measured = costs.paired(rows, columns)
    reach = np.zeros(n)
    np.maximum.at(reach, rows, measured)
    return Neighbors(Graph(rows, columns, measured, costs.shape), reach)


def _descend(costs: Vectors, size: int, seed: int) -> Array:
    if isinstance(costs, Gram):
        points = costs.centred(costs.left, costs.clients, np.float32)
    else:
        points = costs.left.take(
            costs.clients, costs.left.take(costs.clients[:1])[0], 1, np.float32
        )
    run = current_run()

    def attend() -> None:
        run.checkpoint()
        run.progress.advance(0.0)

    attend()
    return in_background(lambda: nn_descent(points, size, seed, run.threads), attend)
