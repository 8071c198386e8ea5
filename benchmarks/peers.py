"""Cost, gap, time and memory beside the other k-medoids packages."""

from argparse import Namespace

import numpy as np

from . import files
from .instances import Case, blobs, plane, skewed
from .measure import Outcome, header, measure, row

_LARGEST_MATRIX = 20_000
# CLARA runs PAM on its samples, which takes time cubic in p.
_MOST_CLARA_MEDOIDS = 100


def real(options: Namespace) -> None:
    cases = []
    if path := files.find(options.data, "glove.npz"):
        cases += [Case("GloVe", np.load(path)["X"], p) for p in (100, 1000)]
    if path := files.find(options.data, "mnist.npz"):
        cases.append(Case("MNIST", np.load(path)["X"][:_LARGEST_MATRIX].astype(np.float32), 100))
    if path := files.find(options.data, "adult.csv.gz"):
        cases.append(files.mixed_table("Adult", path, _LARGEST_MATRIX, 20))
    if cases:
        _table(cases, options)


def generated(options: Namespace) -> None:
    cases = [
        plane("random", 89_600, 64),
        blobs(90_000, 32, 100),
        plane("random", 15_000, 100),
        skewed("lognormal", 15_000, 20),
        skewed("Cauchy", 90_000, 50),
        plane("random", 1000, 10),
    ]
    _table(cases, options)


def _table(cases: list[Case], options: Namespace) -> None:
    header("case", "contender", "cost over ours", "gap", "seconds", "time over ours", "peak GB")
    for case in cases:
        outcomes = _contest(case, options.extra_python)
        ours = outcomes["skpmedian"]
        for name, outcome in outcomes.items():
            row(
                case.title if outcome is ours else "",
                name,
                f"({_seven_digits(ours.cost)})" if outcome is ours else outcome.excess_over(ours),
                outcome.gap_text,
                f"{outcome.seconds:.3g}",
                f"{outcome.seconds / ours.seconds:.2f}",
                f"{outcome.gigabytes:.2f}",
            )


def _seven_digits(cost: float) -> str:
    """A format with seven digits would write ten million and more with an exponent."""
    return f"{float(f'{cost:.7g}'):,.15g}"


def _contest(case: Case, extra_python: str | None) -> dict[str, Outcome]:
    outcomes = {"skpmedian": measure(case), "skpmedian pam": measure(case, method="pam")}
    vectors, small = case.metric == "euclidean", len(case.X) <= _LARGEST_MATRIX
    if small:
        outcomes["FasterPAM"] = measure(case, "fasterpam")
    if vectors:
        outcomes["OneBatchPAM"] = measure(case, "onebatchpam")
    if extra_python and vectors and small:
        outcomes["KMedoids"] = measure(case, "extra", extra_python, name="KMedoids")
    if extra_python and vectors and case.p <= _MOST_CLARA_MEDOIDS:
        outcomes["CLARA"] = measure(case, "extra", extra_python, name="CLARA")
    return outcomes
