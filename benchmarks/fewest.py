"""The fewest clusters within a distance, beside greedy covering, leader clustering and HiGHS."""

import heapq
import time
from argparse import Namespace

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from sklearn.datasets import load_digits
from sklearn.neighbors import radius_neighbors_graph

from skpmedian import PMedianClustering

from .instances import Case, embeddings, plane
from .measure import header, row

_HIGHS_SECONDS, _MOST_POINTS_FOR_HIGHS = 20, 3000


def run(options: Namespace) -> None:
    peers = "greedy", "its seconds", "leader", "its seconds", "HiGHS", "its bound", "its seconds"
    header("case", "distance", "ours", "bound", "seconds", *peers)
    for case, distance in [
        (Case("digits", load_digits().data, 1), 30),
        (plane("random", 3000, 1), 2),
        (embeddings(10_000, 24, 1), 28),
        (plane("random", 50_000, 1), 0.6),
    ]:
        model = PMedianClustering(None, max_distance=distance, random_state=0)
        model.fit(case.X[:300])  # This loads the compiled code.
        started = time.perf_counter()
        model.fit(case.X)
        cells = [f"{model.n_clusters_:,}", f"{model.n_clusters_bound_:,}", _since(started)]
        for peer in (greedy, leader, by_mip):
            started = time.perf_counter()
            if peer is by_mip and len(case.X) > _MOST_POINTS_FOR_HIGHS:
                cells += ["", "", ""]
                continue
            graph = radius_neighbors_graph(case.X, distance, include_self=True)
            cells += [*(f"{figure:,}" for figure in peer(graph)), _since(started)]
        row(case.title.partition(", p =")[0], distance, *cells)


def _since(started: float) -> str:
    return f"{time.perf_counter() - started:.2g}"


def greedy(graph: sparse.csr_matrix) -> list[int]:
    """Take the row that reaches most of those left. Gains only fall, so they may be stale."""
    left, count = np.ones(graph.shape[0], dtype=bool), 0
    queue = sorted((-int(size), site) for site, size in enumerate(np.diff(graph.indptr)))
    while queue:
        stale, site = heapq.heappop(queue)
        reached = graph.indices[graph.indptr[site] : graph.indptr[site + 1]]
        if (gain := int(left[reached].sum())) == -stale:
            left[reached], count = False, count + 1
        elif gain:
            heapq.heappush(queue, (-gain, site))
    return [count]


def leader(graph: sparse.csr_matrix) -> list[int]:
    """Each row that no earlier leader reaches becomes one."""
    left, count = np.ones(graph.shape[0], dtype=bool), 0
    for site in range(len(left)):
        if left[site]:
            left[graph.indices[graph.indptr[site] : graph.indptr[site + 1]]], count = (
                False,
                count + 1,
            )
    return [count]


def by_mip(graph: sparse.csr_matrix) -> list[int]:
    """The count and the bound of the set covering model."""
    found = milp(
        np.ones(graph.shape[1]),
        constraints=LinearConstraint(graph, 1),
        bounds=Bounds(0, 1),
        integrality=1,
        options={"time_limit": _HIGHS_SECONDS},
    )
    return [round(found.fun), int(np.ceil(found.mip_dual_bound - 1e-6))]
