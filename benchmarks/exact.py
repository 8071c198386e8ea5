"""``method="exact"`` beside the textbook MIP in HiGHS."""

import warnings
from argparse import Namespace

import numpy as np
from scipy.spatial.distance import cdist

from .instances import SCALE, Case, embeddings, plane
from .measure import header, row, timed_fit
from .mip import textbook

_SECONDS = 20


def run(options: Namespace) -> None:
    header("case", "seconds", "gap", "HiGHS, seconds", "its gap", "time over HiGHS")
    rng = np.random.default_rng(0)
    noise = rng.random((1000, 1000))
    holes = 25.4 * rng.permutation(np.indices((60, 60)).reshape(2, -1).T)[:2000]
    _exact(Case("warm-up", noise[:30, :30], 4, "precomputed"))
    _exact(plane("random", 500, 20))
    for case in (
        plane("random", 100, 10),
        plane("random", 300, 30),
        embeddings(200, 24, 10),
        plane("random", 3000, 100),
        plane("grid", 89_600, 64),
        embeddings(3000, 24, 20),
        Case("corners of a cube", np.indices([2] * 6).reshape(6, -1).T * 1.0, 10, "cityblock"),
        Case("four categories", rng.integers(4, size=(200, 6)), 10, "hamming"),
        Case("street grid", np.indices((15, 15)).reshape(2, -1).T * 1.0, 10, "cityblock"),
        Case("street grid", np.indices((20, 20)).reshape(2, -1).T * 1.0, 30, "cityblock"),
        *(Case("drill holes", np.floor(cdist(holes, holes)), p, "precomputed") for p in (300, 500)),
        Case("random costs", noise, 10, "precomputed"),
    ):
        seconds, gap = _exact(case)
        cells = ["", "", ""]
        if len(case.X) <= 300:
            costs = case.X if case.metric == "precomputed" else cdist(case.X, case.X, case.metric)
            theirs, _, their_gap = textbook(costs, case.p, SCALE.seconds(_SECONDS))
            cells = [f"{theirs:.3g}", shown_gap(their_gap), f"{seconds / theirs:.3f}"]
        row(case.title, f"{seconds:.3g}", shown_gap(gap), *cells)


def shown_gap(gap: float | None) -> str:
    return "no answer" if gap is None else "closed" if gap < 1e-8 else f"{gap:.3%}"


def _exact(case: Case) -> tuple[float, float]:
    options = {"method": "exact", "tol": 0, "max_time": SCALE.seconds(_SECONDS)}
    with warnings.catch_warnings(action="ignore"):
        model, seconds = timed_fit(case.X, case.p, case.metric, **options)
    return seconds, model.gap_
