"""``method="exact"`` under limits: beside HiGHS, and on published instances."""

import time
import warnings
from argparse import Namespace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.datasets import load_iris, make_blobs

from skpmedian import PMedianClustering

from . import files
from .exact import shown_gap
from .instances import SCALE, Case, embeddings, plane
from .measure import header, row
from .mip import textbook

_HIGHS_SECONDS, _PUBLISHED_SECONDS = 20, 60
_PUBLISHED = [f"cpmp{number:02}" for number in (1, 4, 8, 10, 11, 14, 17, 20)]
_PUBLISHED += ["SJC1", "SJC3a", "SJC4a", "lin318_005", "lin318_040", "lin318_100"]


def run(options: Namespace) -> None:
    beside_highs()
    if options.data:
        published(options)


def beside_highs() -> None:
    header("case", "sizes", "default's gap", "seconds", "gap", "HiGHS, seconds", "its gap")
    groups = Case("7 groups", make_blobs(140, centers=7, cluster_std=0.6, random_state=3)[0], 10)
    _fit(
        groups.X[:40], 4, "euclidean", imbalance=0, max_time=SCALE.seconds(5)
    )  # This loads the compiled code.
    for case, least, most in [
        (Case("iris", load_iris().data, 4), 37, 38),
        (groups, 14, 14),
        (groups, 1, 15),
        (plane("random", 60, 6), 10, 10),
        (plane("random", 200, 10), 20, 20),
        (plane("random", 200, 50), 4, 4),
        (embeddings(100, 24, 5), 20, 20),
    ]:
        (least, most), allowed = case.sizes(least, most), SCALE.seconds(_HIGHS_SECONDS)
        limits = {"size_min": least, "size_max": most}
        default = _fit(case.X, case.p, case.metric, method="lagrangean", **limits)[0]
        model, seconds = _fit(case.X, case.p, case.metric, max_time=allowed, **limits)
        D, ones = cdist(case.X, case.X, case.metric), np.ones(len(case.X))
        theirs, _, gap = textbook(D, case.p, allowed, ones, most, least)
        ours = f"{default.gap_:.2%}", f"{seconds:.3g}", shown_gap(model.gap_)
        row(case.title, f"{least} to {most}", *ours, f"{theirs:.3g}", shown_gap(gap))


def published(options: Namespace) -> None:
    header("instance", "n", "p", "cost", "gap", "seconds")
    for name in _PUBLISHED:
        if (path := files.find(options.data, f"{name}.txt.gz")) is not None:
            X, demand, capacity, p = files.capacitated(path)
            D = np.floor(cdist(X, X)) if name.startswith("cpmp") else cdist(X, X)
            limits = {"size_max": capacity, "max_time": SCALE.seconds(_PUBLISHED_SECONDS)}
            model, seconds = _fit(D, p, "precomputed", demand, **limits)
            row(name, len(X), p, f"{model.inertia_:,.2f}", shown_gap(model.gap_), f"{seconds:.3g}")


def _fit(
    X: np.ndarray, p: int, metric: str, demand: np.ndarray | None = None, **params: Any
) -> tuple[PMedianClustering, float]:
    model = PMedianClustering(p, metric, "exact", random_state=0, tol=0).set_params(**params)
    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        model.fit(X, demand=demand)
    return model, time.perf_counter() - started
