"""Exemplars from embeddings, beside k-means followed by the row nearest to each centre."""

import time
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skpmedian import PMedianClustering

from .files import find
from .instances import Case, embeddings
from .measure import header, row

_SHARES_OF_FAISS = (0.25, 0.5, 1, 2)
_QUANTIZERS = ("f32", "sq8", "lvq4", "rabitq")  # SuperKMeans' default comes first.


class Point(NamedTuple):
    seconds: float
    cost: float


Points = dict[str, list[Point]]


def run(options: Namespace) -> None:
    cases = [embeddings(60_000, 256, 500)]
    for name, file, counts in [("GloVe", "glove.npz", [1000]), ("MNIST", "mnist.npz", [100, 1000])]:
        if path := find(options.data, file):
            cases += [Case(name, np.load(path)["X"].astype(np.float32), p) for p in counts]
    panels = [(case, _points(case)) for case in cases]
    header("contender", *(case.title for case in cases))
    names = {
        "pam": ['`"pam"`'],
        "max_time": [f"within {share:g} x faiss's time" for share in _SHARES_OF_FAISS],
        "faiss": ["faiss"],
        "SuperKMeans": [f"SuperKMeans, {quantizer}" for quantizer in _QUANTIZERS],
    }
    for kind, labels in names.items():
        for place, label in enumerate(labels):
            row(label, *(_cell(points[kind][place], points["pam"][0]) for _, points in panels))
    if options.chart:
        _chart(panels, options.chart)


def _cell(point: Point, pam: Point) -> str:
    return f"{point.cost / pam.cost - 1:+.1%}, {point.seconds:.2g} s"


def _points(case: Case) -> Points:
    def timed(choose: Callable[..., np.ndarray], **params: Any) -> Point:
        choose(case.X[:12_000], min(case.p, 60), **params)  # This loads the compiled code.
        started = time.perf_counter()
        medoids = choose(case.X, case.p, **params)
        return Point(time.perf_counter() - started, case.cost(medoids.tolist()))

    points = {"faiss": [timed(_by_faiss)]}
    points["SuperKMeans"] = [timed(_by_superkmeans, quantizer=name) for name in _QUANTIZERS]
    allowed = [share * points["faiss"][0].seconds for share in _SHARES_OF_FAISS]
    points["max_time"] = [timed(_ours, max_time=seconds) for seconds in allowed]
    return {**points, "pam": [timed(_ours)]}


def _ours(X: np.ndarray, p: int, max_time: float | None = None) -> np.ndarray:
    model = PMedianClustering(p, method="pam", max_time=max_time, random_state=0)
    return model.fit(X).medoid_indices_


def _by_faiss(X: np.ndarray, p: int) -> np.ndarray:
    import faiss

    means = faiss.Kmeans(X.shape[1], p, niter=10, seed=0, min_points_per_centroid=1)
    means.train(X)
    return _nearest_rows(X, means.centroids)


def _by_superkmeans(X: np.ndarray, p: int, quantizer: str) -> np.ndarray:
    from superkmeans import SuperKMeans

    if quantizer == "rabitq" and (missing := -X.shape[1] % 8):  # It needs whole bytes of bits.
        X = np.pad(X, [(0, 0), (0, missing)])
    return _nearest_rows(X, SuperKMeans(p, X.shape[1], quantizer=quantizer, seed=0).train(X))


def _nearest_rows(X: np.ndarray, centres: np.ndarray) -> np.ndarray:
    import faiss

    return np.asarray(faiss.knn(centres, X, 1)[1][:, 0])


def _chart(panels: list[tuple[Case, Points]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(3.2 * len(panels), 3.6), layout="constrained")
    axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    styles = {"max_time": "o-", "pam": "*", "faiss": "s", "SuperKMeans": "^"}
    names = {"max_time": "skpmedian, with max_time", "pam": "skpmedian, to its end"}
    for ax, (case, points) in zip(axes, panels, strict=True):
        for name, style in styles.items():
            seconds, costs = np.array(points[name]).T
            excess = 100 * (costs / points["pam"][0].cost - 1)
            ax.plot(seconds, excess, style, markersize=8, label=names.get(name, name))
        ax.set(xlim=(0, None), xlabel="seconds")
        ax.set_title(case.title, fontsize="medium")
        ax.yaxis.set_major_formatter("{x:g}%")
    axes[0].set_ylabel('cost over that of method="pam"')
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=90)
