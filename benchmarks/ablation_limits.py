"""What each heuristic buys under limits on size, beside what another seed changes."""

import time
from argparse import Namespace
from typing import Any

import numpy as np

from skpmedian import PMedianClustering

from .instances import Case, blobs, plane
from .measure import header, row
from .parts import switched_off

_FOR_EQUAL_DEMANDS = [
    "bisection",
    "further ascents",
    "shorter steps",
    "pivotal rounding",
    "swaps in regions",
    "long-range swaps",
    "kicks",
    "crossover",
]
_FOR_UNEQUAL_DEMANDS = ["annealing", "annealing of dives", "patience", "0-1 knapsacks"]
Problem = tuple[Case, dict[str, Any], np.ndarray | None]


def run(options: Namespace) -> None:
    header("demands", "variant", "cost: mean", "worst", "bound: mean", "worst", "time")
    rng = np.random.default_rng(0)

    def skewed(n: int, p: int) -> Case:
        return Case("lognormal", rng.lognormal(0, 1, (n, 4)), p, "sqeuclidean")

    cases = [skewed(4000, 400), skewed(1800, 36), skewed(800, 160), blobs(1400, 20, 44)]
    cases += [plane("random", n, p) for n, p in [(200, 25), (1000, 10), (3600, 150)]]
    equal: list[Problem] = [
        (case, limits, None)
        for case in cases
        for limits in ({"imbalance": 0}, {"size_max": np.ceil(1.15 * len(case.X) / case.p)})
    ]
    _compare("equal", equal, _FOR_EQUAL_DEMANDS)
    unequal: list[Problem] = []
    sizes = [(100, 10), (320, 100), (700, 200), (1000, 100)]
    for case in [*(plane("random", n, p) for n, p in sizes), skewed(700, 9)]:
        demand = rng.integers(1, 30, len(case.X))
        unequal.append((case, {"size_max": np.ceil(demand.sum() / case.p / 0.9)}, demand))
    _compare("unequal", unequal, _FOR_UNEQUAL_DEMANDS)


def _compare(name: str, problems: list[Problem], parts: list[str]) -> None:
    _fit_all(problems[:1], None)  # This loads the compiled code.
    costs, bounds, seconds = _fit_all(problems, None)
    for part in [None, *parts]:
        found = _fit_all(problems, part, seed=int(part is None))
        dearer, lower = found[0] / costs - 1, (found[1] - bounds) / costs
        shares = [f"{x:+.2%}" for x in (dearer.mean(), dearer.max(), lower.mean(), lower.min())]
        variant = f"no {part}" if part else "another seed"
        row("" if part else name, variant, *shares, f"{found[2].sum() / seconds.sum():.2f}")


def _fit_all(problems: list[Problem], without: str | None, seed: int = 0) -> np.ndarray:
    """Rows of the costs, the bounds and the seconds."""
    outcomes = []
    for case, limits, demand in problems:
        model = PMedianClustering(case.p, case.metric, random_state=seed, **limits)
        started = time.perf_counter()
        with switched_off(without):
            model.fit(case.X, demand=demand)
        outcomes.append((model.inertia_, model.lower_bound_, time.perf_counter() - started))
    return np.transpose(outcomes)
