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
from .pairs import Pairs, offsets
from .sources.boxes import MOST_DIMENSIONS
from .sources.gram import Gram
from .sources.graph import Graph
from .sources.vectors import Vectors

_FEWEST_POINTS_FOR_DESCENT = 50_000
# Beyond this many points per median, radii reach past the graph, and visits to clusters do better.
_MOST_POINTS_PER_MEDIAN = 24
# Longer rows take more time to find than they save.
_SIZE_RANGE = (15, 20)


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
        return Neighbors(Graph(pairs), pairs.caps)

    def _descends(self, costs: Vectors, p: int) -> bool:
        if self.backend != "auto":
            return self.backend == "pynndescent"
        # It could use up all of max_time, compiling, before any medoid has moved.
        unhurried = current_run().seconds_left == np.inf
        return unhurried and suits_descent(costs.shape[0], costs.dimensions, p)


def suits_descent(n: int, dimensions: int, p: int) -> bool:
    small_clusters = _FEWEST_POINTS_FOR_DESCENT <= n <= _MOST_POINTS_PER_MEDIAN * p
    return small_clusters and dimensions > MOST_DIMENSIONS


def checked_graph(costs: Costs, neighbors: Array) -> Neighbors:
    """Trust the indices only as hints: drop the impossible ones and measure the rest."""
    n = len(neighbors)
    columns = np.sort(np.column_stack([np.arange(n), neighbors]), axis=1)
    valid = (columns < n) & (columns >= 0) & (np.diff(columns, axis=1, prepend=-1) != 0)
    measured = np.full(columns.shape, np.inf)
    measured[valid] = costs.paired(np.nonzero(valid)[0], columns[valid])
    order, counts = np.argsort(measured, axis=1, kind="stable"), valid.sum(axis=1)
    columns, measured, valid = (np.take_along_axis(a, order, 1) for a in (columns, measured, valid))
    reach = measured[np.arange(n), counts - 1]
    pairs = Pairs(offsets(counts), columns[valid].astype(np.uint32), measured[valid], reach, n)
    return Neighbors(Graph(pairs), reach)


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
