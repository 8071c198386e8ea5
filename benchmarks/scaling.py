"""Large data: growth with n, other metrics, and a second thread."""

from argparse import Namespace
from dataclasses import replace

import numpy as np

from .instances import Case, blobs, documents, embeddings, plane
from .measure import header, measure, row


def growth(options: Namespace) -> None:
    header("case", "method", "gap", "seconds", "peak GB")
    for n in (100_000, 1_000_000):
        _report(plane("grid", n, 64))
        _report(plane("random", n, 100))
        _report(plane("random", n, n // 100))
        _report(blobs(n, 32, 100), "pam")


def metrics(options: Namespace) -> None:
    header("case", "metric", "gap", "seconds", "peak GB")
    vectors, places = blobs(90_000, 32, 100), plane("random", 90_000, 100)
    for case in (
        *(replace(vectors, metric=metric) for metric in ("sqeuclidean", "cosine", "manhattan")),
        replace(places, X=np.radians(2 * places.X), metric="haversine"),
        replace(blobs(20_000, 32, 100), metric="chebyshev"),
        documents(50_000, 100_000, 50),
    ):
        _report(case, label=case.metric)


def threads(options: Namespace) -> None:
    header("case", "one thread, seconds", "two threads, seconds", "speed-up")
    for case in (
        plane("random", 89_600, 64),
        plane("random", 89_600, 9000),
        blobs(90_000, 32, 100),
        embeddings(25_000, 784, 10),
    ):
        one, two = (measure(case, n_jobs=count).seconds for count in (1, 2))
        row(case.title, f"{one:.3g}", f"{two:.3g}", f"{one / two:.2f}")


def _report(case: Case, method: str = "lagrangean", label: str = "") -> None:
    outcome = measure(case, method=method)
    figures = outcome.gap_text, f"{outcome.seconds:.3g}", f"{outcome.gigabytes:.2f}"
    row(case.title, label or method, *figures)
