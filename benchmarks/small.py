"""Small data: latency, start-up, compilation, and the path against separate fits."""

import os
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Callable
from statistics import median

import kmedoids
import numpy as np
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits, load_iris

from skpmedian import PMedianClustering, p_median_path

from .instances import SCALE, Case, blobs, plane
from .measure import header, row

_FIT_IRIS = (
    "from skpmedian import PMedianClustering; from sklearn.datasets import load_iris;"
    "PMedianClustering(random_state=0).fit(load_iris().data)"
)


def latency(options: Namespace) -> None:
    header("task", "seconds", "yardstick", "its seconds", "ratio")
    X = load_iris().data
    for p in (3, 8):
        ours = _seconds(lambda p=p: PMedianClustering(p).fit(X), 31)
        theirs = _seconds(lambda p=p: KMeans(p, n_init=10).fit(X), 31)
        _compare(f"iris, p = {p}", ours, "`KMeans(n_init=10)`", theirs)
    for case in (plane("random", 300, 5), plane("random", 1000, 10), blobs(3000, 10, 8)):
        _beside_fasterpam(case)
    X = blobs(500_000, 20, 10).X
    models = PMedianClustering(10).fit(X[:3000]), KMeans(10).fit(X[:3000])
    ours, theirs = (_seconds(lambda model=model: model.predict(X), 9) for model in models)
    _compare("`predict`, 500,000 x 20, p = 10", ours, "`KMeans.predict`", theirs)
    ours = _seconds(lambda: _python(_FIT_IRIS), 7)
    imports = _seconds(lambda: _python("import sklearn.cluster, numba"), 7)
    _compare("new process fits iris", ours, "`import sklearn.cluster, numba`", imports)
    with tempfile.TemporaryDirectory() as empty:
        cache = {} if SCALE.is_tiny else {"NUMBA_CACHE_DIR": empty}
        cold = _seconds(lambda: _python(_FIT_IRIS, **cache), 1)
    _compare("the same with nothing compiled", cold, "the same", imports)


def path(options: Namespace) -> None:
    header("case", "path, seconds", "time over fits", "mean cost over fits", "mean gap", "of fits")
    for case in (
        Case("digits", load_digits().data, 30),
        plane("random", 5000, 30),
        blobs(10_000, 16, 30),
    ):
        PMedianClustering().fit(case.X[:1000])
        started = time.perf_counter()
        shared = p_median_path(case.X, random_state=0)
        seconds = time.perf_counter() - started
        fits = [PMedianClustering(p, random_state=0).fit(case.X) for p in shared["n_clusters"]]
        row(
            case.title.replace("p = ", "p = 2 to "),
            f"{seconds:.3g}",
            f"{seconds / (time.perf_counter() - started - seconds):.2f}",
            f"{np.mean(shared['cost'] / [fit.inertia_ for fit in fits]) - 1:+.4%}",
            f"{shared['gap'].mean():.3%}",
            f"{np.mean([fit.gap_ for fit in fits]):.3%}",
        )


def _beside_fasterpam(case: Case) -> None:
    X, p = case.X, case.p
    theirs = _seconds(lambda: kmedoids.fasterpam(cdist(X, X), p), 15)
    for method in ("pam", "lagrangean"):
        ours = _seconds(lambda method=method: PMedianClustering(p, method=method).fit(X), 15)
        _compare(f"{case.title}, {method}", ours, "FasterPAM with `cdist`", theirs)


def _compare(task: str, ours: float, yardstick: str, theirs: float) -> None:
    row(task, f"{ours:.3g}", yardstick, f"{theirs:.3g}", f"{ours / theirs:.2f}")


def _python(program: str, **environment: str) -> None:
    subprocess.run([sys.executable, "-c", program], check=True, env=os.environ | environment)


def _seconds(task: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(SCALE.repeats(repeats)):
        started = time.perf_counter()
        task()
        times.append(time.perf_counter() - started)
    return median(times)
