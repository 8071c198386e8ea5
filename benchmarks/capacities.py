"""Capacitated instances from the literature, beside their best published values and HiGHS."""

import time
from argparse import Namespace

import numpy as np
from scipy.spatial.distance import cdist

from skpmedian import PMedianClustering

from . import files
from .instances import SCALE
from .measure import header, row
from .mip import textbook

# The best value, and the seconds that Stefanello, de Araujo and Mueller (2015) took. Those without
# are from FrontierCO (arXiv 2505.16952), and pr2392's is from the repository soutog/ppmc_2.
_PUBLISHED = {
    "cpmp20": (1005, 64),
    "SJC1": (17_288.99, 2),
    "lin318_040": (47_988.38, 319),
    "rl1304_300": (191_224.85, 952),
    "pr2392_020": (2_230_356.88, 552),
    "p3038_1000": (85_854.05, 1874),
    "fnl4461_0100": (548_909.01, 3880),
    "XMC10150_1000": (46_549.38, None),
    "FNA52057_1000": (629_746.16, None),
}
_HIGHS_SECONDS, _MOST_POINTS_FOR_HIGHS = 20, 320


def run(options: Namespace) -> None:
    if not options.data:
        return
    theirs = "published", "its seconds*", "HiGHS, over published", "its seconds"
    header("instance", "n", "p", "our cost", "over published", "gap", "seconds", *theirs)
    rng = np.random.default_rng(0)
    PMedianClustering(5, size_max=90).fit(rng.random((80, 2)), demand=rng.integers(1, 10, 80))
    for name, (best, published) in _PUBLISHED.items():
        if (path := files.find(options.data, f"{name}.txt.gz")) is None:
            continue
        X, demand, capacity, p = files.capacitated(path)
        rounded = np.floor if name.startswith("cpmp") else np.asarray
        D = rounded(cdist(X, X)) if len(X) <= _MOST_POINTS_FOR_HIGHS else None
        metric, started = "euclidean" if D is None else "precomputed", time.perf_counter()
        model = PMedianClustering(p, metric, random_state=0, size_max=capacity)
        model.fit(X if D is None else D, demand=demand)
        seconds, served = time.perf_counter() - started, model.medoid_indices_[model.labels_]
        if np.bincount(served, demand).max() > capacity or len(set(served)) > p:
            raise RuntimeError(f"The answer for {name} breaks its limits.")
        cost, highs = rounded(np.linalg.norm(X - X[served], axis=1)).sum(), ["", ""]
        if D is not None:
            spent, found, _ = textbook(D, p, SCALE.seconds(_HIGHS_SECONDS), demand, capacity)
            highs = ["no answer" if found is None else f"{found / best - 1:+.3%}", f"{spent:.3g}"]
        ours = f"{cost:,.2f}", f"{cost / best - 1:+.3%}", f"{model.gap_:.2%}", f"{seconds:.3g}"
        row(name, f"{len(X):,}", f"{p:,}", *ours, f"{best:,.2f}", published or "", *highs)
