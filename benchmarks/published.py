"""Instances from the literature, beside the values that were published for them.

The values are from Duran-Mateluna, Ales and Elloumi, EJOR 308 (2023) 84-96, which also quotes the
heuristics of Avella et al. (2012) and of Irawan and Salhi (2015).
"""

from argparse import Namespace
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from . import files
from .measure import header, row, timed_fit

# p, the optimum and the seconds of its proof, a heuristic's cost and its seconds.
_BIRCH = {
    "ds1x1": (100, 12_428.5, 9, 12_428.5, 47),
    "ds1x3": (100, 24_840.3, 38, 24_840.3, 210),
    "ds1xB": (25, 25_096.8, 108, 25_096.8, 365),
    "ds3x1": (100, 9_624.8, 16, 9_624.8, 60),
    "ds3x2": (100, 15_898.2, 142, 15_904.1, 121),
    "ds3x3": (100, 19_976.2, 260, 19_989.0, 222),
    "ds3x7": (64, 15_207.6, 400, 15_207.6, 229),
    "ds3xB": (25, 13_022.2, 244, 13_052.8, 364),
    "ds1n12": (64, 112_059.2, 1332, 112_485.2, 4501),
    "ds3n08": (64, 66_561.4, 4587, 66_944.7, 4393),
    "ds3n12": (64, 78_777.0, 1548, 79_245.3, 5779),
}
# The optimum for each p; for the last two instances, the best value known.
_TSPLIB = {
    "rl1304": {10: 2_134_295, 100: 491_639},
    "fl1400": {20: 57_191, 100: 15_962},
    "pcb3038": {10: 1_211_704, 100: 351_500},
    "rl5934": {200: 1_805_530, 1000: 558_167},
    "usa13509": {100: 108_002_205, 1000: 29_268_216},
    "ch71009": {10_000: 4_274_662},
    "pla85900": {10_000: 166_853_134, 20_000: 109_007_210},
}
_LARGEST_MATRIX = 6000
_SECONDS_FOR_PROOF = 120


def run(options: Namespace) -> None:
    if options.data:
        _birch(options.data)
        _tsplib(options.data)
        _orlib(options.data)


def _birch(folder: Path) -> None:
    ours, theirs = ("our cost", "gap", "seconds"), ("heuristic's cost", "its seconds*")
    header("instance", "n", "p", "optimum", *ours, *theirs, "exact, seconds", "Benders, seconds*")
    for name, (p, optimum, proof_seconds, cost, heuristic_seconds) in _BIRCH.items():
        if path := files.find(folder, f"{name}.txt.gz"):
            X = files.birch(path)
            model, seconds = timed_fit(X, p)
            proof, exact_seconds = timed_fit(
                X, p, method="exact", tol=0, max_time=_SECONDS_FOR_PROOF
            )
            row(
                *(name, f"{len(X):,}", p, f"{optimum:,.1f}"),
                *(f"{model.inertia_:,.1f}", f"{model.gap_:.3%}", f"{seconds:.1f}"),
                *(f"{cost:,.1f}", f"{heuristic_seconds:,}"),
                f"{exact_seconds:.1f}" if proof.gap_ < 1e-8 else "open",
                f"{proof_seconds:,}",
            )


def _tsplib(folder: Path) -> None:
    """The literature rounds distances down. Large instances are solved without, and then scored."""
    header("instance", "p", "published", "our cost", "over it", "gap", "seconds")
    for name, values in _TSPLIB.items():
        if path := files.find(folder, f"{name}.tsp"):
            X = files.tsplib(path)
            small = len(X) <= _LARGEST_MATRIX
            given = np.floor(cdist(X, X)) if small else X
            for p, value in values.items():
                model, seconds = timed_fit(given, p, "precomputed" if small else "euclidean")
                served_by = X[model.medoid_indices_[model.labels_]]
                cost = np.floor(np.linalg.norm(X - served_by, axis=1)).sum()
                figures = f"{cost / value - 1:+.3%}", f"{model.gap_:.3%}", f"{seconds:.1f}"
                row(name, f"{p:,}", f"{value:,}", f"{cost:,.0f}", *figures)


def _orlib(folder: Path) -> None:
    cases = [files.orlib(path) for path in sorted(folder.rglob("pmed*[0-9].txt"))]
    if not cases:
        return
    fits = [timed_fit(case.X, case.p, case.metric) for case in cases]
    proofs = [timed_fit(case.X, case.p, case.metric, method="exact", tol=0) for case in cases]
    optimal = sum(a.inertia_ == b.lower_bound_ for (a, _), (b, _) in zip(fits, proofs, strict=True))
    header("OR-Library files", "optimal", "widest gap", "most seconds", "exact, most seconds")
    longest = (f"{max(seconds for _, seconds in runs):.1f}" for runs in (fits, proofs))
    row(len(cases), optimal, f"{max(model.gap_ for model, _ in fits):.2%}", *longest)
