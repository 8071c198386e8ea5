"""Solving a problem whose number of sites may be too small, or is to be found."""

from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ._problem import Problem
from ._refusals import refuse_any_count, require_answer
from ._runtime.alerts import warn
from ._runtime.run import current_run
from ._solver.common.obstacles import Infeasible
from ._solver.common.search import Settings
from ._solver.driver.fewest import find_fewest
from ._solver.driver.solve import Outcome, solve
from ._solver.driver.stages import METHODS
from ._solver.feasibility.count_bounds import least_by_arithmetic
from ._solver.limited.limited_instance import LimitedInstance
from ._types import Indices


class Solved(NamedTuple):
    outcome: Outcome
    p: int
    p_bound: int | None = None  # It is None where p was given.


def solve_problem(
    problem: Problem,
    p: int | None,
    settings: Settings,
    rng: np.random.Generator,
    start: Indices | None = None,
) -> Solved:
    """Raise a ``ValueError`` unless there is an answer. None asks for the fewest sites."""
    if p is None:
        return _solve_for_fewest(problem, settings, rng)
    outcome = solve(problem.instance(p), settings, rng, start)
    require_answer(problem, outcome, p)
    return Solved(outcome, p)


def least_count(problem: Problem) -> int:
    """No fewer sites have room for all demand."""
    least = max(problem.n_fixed, 1)
    if not len(problem.candidates):
        return least
    instance = problem.unchecked_instance(least)
    if isinstance(instance, LimitedInstance) and not problem.limits_depend_on_p:
        least = least_by_arithmetic(instance)
    return min(least, problem.n_fixed + len(problem.candidates))


def _solve_for_fewest(problem: Problem, settings: Settings, rng: np.random.Generator) -> Solved:
    words, implied = problem.words, problem.n_implied
    if not (problem.has_upper_limits or problem.allowed.forbids_pairs):
        raise ValueError(
            f"{words.p}=None asks for the fewest {words.groups} that meet the limits, but one "
            f"would always do. Pass max_distance or {words.most}, or a number as {words.p}."
        )

    def report(size: int | None, bound: int) -> None:
        current_run().progress.counted(None if size is None else size + implied, bound + implied)

    instance = problem.instance(least_count(problem), is_fewest=True)
    try:
        count = find_fewest(instance, settings, rng, report)
    except Infeasible as error:
        raise refuse_any_count(problem, error.obstacle) from None
    if count.best is None:
        raise refuse_any_count(problem, None)
    size = len(count.best.medians)
    p, bound = size + implied, count.bound + implied
    if METHODS[settings.method].branches and bound < p:
        warn(
            f"{p:,} {words.groups} meet the limits, but only {bound:,} are proven to be "
            "needed. Raise max_time if you set it.",
            ConvergenceWarning,
        )
    return Solved(solve(instance.with_p(size), settings, rng, count.best), p, bound)
