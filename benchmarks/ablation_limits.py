"""What each heuristic buys under limits, in the trees and in covers, beside other seeds."""

import itertools
import time
import warnings
from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skpmedian import PMedianClustering

from .instances import SCALE, Case, blobs, embeddings, plane
from .measure import header, row
from .parts import require_effect, switched_off

SEEDS, OTHER_SEEDS = (0, 1, 2), (3, 4, 5)


class Problem(NamedTuple):
    case: Case
    params: dict[str, Any]
    demand: np.ndarray | None = None


def run(options: Namespace) -> None:
    header("problems", "variant", "cost: mean", "worst", "bound: mean", "worst", "time")
    warnings.simplefilter("ignore", ConvergenceWarning)  # The trees run out of time on purpose.
    for family in (_equal_demands, _deadlines, _unequal_demands, _cuts, _trees, _covers):
        _compare(*family())


def _skewed(n: int, p: int) -> Case:
    return Case("lognormal", np.random.default_rng(n).lognormal(0, 1, (n, 4)), p, "sqeuclidean")


def _equal_demands() -> tuple[str, list[Problem], list[str]]:
    cases = [_skewed(4000, 400), _skewed(1800, 36), _skewed(800, 160), blobs(1400, 20, 44)]
    cases += [plane("random", n, p) for n, p in [(200, 25), (1000, 10), (3600, 150)]]
    problems = [
        Problem(case, limits)
        for case in cases
        for limits in ({"imbalance": 0}, {"size_max": np.ceil(1.15 * len(case.X) / case.p)})
    ]
    parts = ["bisection", "further ascents", "shorter steps", "patience", "pivotal rounding"]
    parts += ["swaps in regions", "long-range swaps", "kicks", "crossover"]
    return "equal demands", problems, parts


def _deadlines() -> tuple[str, list[Problem], list[str]]:
    params = {"imbalance": 0, "max_time": SCALE.seconds(1)}
    sizes = [(20_000, 50), (20_000, 400)]
    return "a deadline", [Problem(_skewed(n, p), params) for n, p in sizes], ["bisection"]


def _unequal_demands() -> tuple[str, list[Problem], list[str]]:
    rng, problems = np.random.default_rng(0), []
    sizes = [(100, 10), (320, 100), (700, 200), (1000, 100)]
    for case in [*(plane("random", n, p) for n, p in sizes), _skewed(700, 9)]:
        demand = rng.integers(1, 30, len(case.X))
        problems.append(Problem(case, {"size_max": np.ceil(demand.sum() / case.p / 0.9)}, demand))
    return "unequal demands", problems, ["annealing", "annealing of dives", "0-1 knapsacks"]


def _cuts() -> tuple[str, list[Problem], list[str]]:
    params = {"imbalance": 0, "method": "exact", "tol": 0.01, "max_time": SCALE.seconds(8)}
    sizes = [(200, 50), (1000, 24), (8000, 15)]
    problems = [Problem(plane("random", n, p), params) for n, p in sizes]
    return "exact, with limits", problems, ["cuts", "cuts from an aggregate"]


def _trees() -> tuple[str, list[Problem], list[str]]:
    cube = np.array(list(itertools.product([0.0, 1.0], repeat=6)))
    cases = [Case("cube", cube, 10, "manhattan"), plane("random", 6000, 1500)]
    cases += [plane("grid", 3000, 300)]
    problems = [
        Problem(case, {"method": "exact", "tol": 0, "max_time": SCALE.seconds(12)})
        for case in cases
    ]
    return "exact, without", problems, ["regions", "symmetry"]


def _covers() -> tuple[str, list[Problem], list[str]]:
    wanted = [(plane("random", 1500, 1), 2, 25), (embeddings(1000, 24, 1), 32, 12)]
    skewed = Case("lognormal", np.random.default_rng(0).lognormal(0, 1, (1000, 2)), 1)
    wanted += [(plane("grid", 600, 1), 5, 40), (skewed, 1, 15)]
    problems = [
        Problem(case, {"n_clusters": None, "max_distance": distance, "size_max": most})
        for case, distance, size in wanted
        for most in (None, size)
    ]
    return "fewest clusters", problems, ["row weighting", "dropping", "capacities in the bound"]


def _compare(name: str, problems: list[Problem], parts: list[str]) -> None:
    problems = problems[: SCALE.repeats(len(problems))]
    _means(problems, None, SEEDS[:1])  # Compilation must not count against a deadline.
    costs, bounds, seconds, _ = _means(problems, None, SEEDS)
    for part in [None, *parts]:
        found = _means(problems, part, SEEDS if part else OTHER_SEEDS)
        if part and not SCALE.is_tiny:
            has_changed = not np.array_equal(found[:2], [costs, bounds])
            require_effect(part, has_run=found[3].any(), has_changed=has_changed)
        dearer, lower = found[0] / costs - 1, (found[1] - bounds) / costs
        shares = [f"{x:+.2%}" for x in (dearer.mean(), dearer.max(), lower.mean(), lower.min())]
        variant = f"no {part}" if part else "other seeds"
        row("" if part else name, variant, *shares, f"{found[2].sum() / seconds.sum():.2f}")


def _means(problems: list[Problem], without: str | None, seeds: tuple[int, ...]) -> np.ndarray:
    """Rows of the costs, the bounds, the seconds and the calls of stand-ins."""
    seeds = seeds[: SCALE.repeats(len(seeds))]
    return np.mean([[_fit(each, without, seed) for each in problems] for seed in seeds], axis=0).T


def _fit(problem: Problem, without: str | None, seed: int) -> tuple[float, ...]:
    """Where the number of clusters is sought, that counts as the cost."""
    case, started = problem.case, time.perf_counter()
    model = PMedianClustering(case.p, case.metric, random_state=seed, n_jobs=1)
    with switched_off(without) as calls:
        model.set_params(**problem.params).fit(case.X, demand=problem.demand)
    seconds = time.perf_counter() - started
    if model.n_clusters is None:
        return model.n_clusters_, model.n_clusters_bound_, seconds, len(calls)
    return model.inertia_, model.lower_bound_, seconds, len(calls)
