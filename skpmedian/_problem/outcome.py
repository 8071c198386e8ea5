"""Solving a problem, for a given number of sites or the fewest, or else saying why that fails."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._runtime.progress import warn
from .._runtime.run import current_run
from .._solver.base.instance import Instance
from .._solver.base.objective import evaluate
from .._solver.base.search import Cause, Infeasible, Obstacle, Settings, Status
from .._solver.base.tuning import LEAST_GAIN
from .._solver.capacitated.state import LimitedInstance
from .._solver.feasibility.count import least_by_arithmetic
from .._solver.feasibility.separation import separate
from .._solver.methods import METHODS
from .._solver.repairs import find_fewest
from .._solver.solve import Outcome, solve
from .._types import Array, Indices
from .problem import Problem

_OUT_OF_TIME = "max_time ran out before the search had an answer. Raise it"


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
    problem.may_thin = not METHODS[settings.method].branches
    while True:
        if p is None:
            solved = _solve_for_fewest(problem, settings, rng)
        else:
            solved = Solved(solve(problem.instance(p), settings, rng, start), p)
            require_answer(problem, solved.outcome, p)
        if (search := problem.restore_crowds(solved.outcome.search)) is not None:
            break
    run, promised = current_run(), solved.outcome.search.best.cost
    is_misled = p is not None and search.best.cost > (1 + LEAST_GAIN) * promised
    if not is_misled or run.seconds_left < run.seconds:  # A second search would end too late.
        return solved._replace(outcome=replace(solved.outcome, search=search))
    # The spare medians suit a crowd's sample better than the crowd, so all clients place them anew.
    outcome = solve(search.instance, settings, rng, search.best.medians)
    if search.certificate is not None:
        outcome.search.certify(search.certificate)
    return solved._replace(outcome=outcome)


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
    may_open = problem.may_open_apart() if problem.is_separated else None
    try:
        count = find_fewest(instance, settings, rng, report)
    except Infeasible as error:
        raise refuse_any_count(problem, error.obstacle) from None
    if count.best is None:
        raise refuse_any_count(problem, None)
    if may_open is not None:
        outcome = _solve_separated(instance, count.best.medians, may_open, settings, rng)
        return Solved(outcome, len(outcome.search.best.medians) + implied, count.bound + implied)
    size = len(count.best.medians)
    p, bound = size + implied, count.bound + implied
    if METHODS[settings.method].branches and bound < p:
        warn(
            f"{p:,} {words.groups} meet the limits, but only {bound:,} are proven to be "
            "needed. Raise max_time if you set it.",
            ConvergenceWarning,
        )
    return Solved(solve(instance.with_p(size), settings, rng, count.best), p, bound)


def _solve_separated(
    instance: Instance,
    cover: Indices,
    may_open: Array,
    settings: Settings,
    rng: np.random.Generator,
) -> Outcome:
    """The bound on the cost is that of as many medians, which need not be separated."""
    if (medians := separate(instance, cover, may_open, rng)) is None:
        raise ValueError(
            "Found no medoids that reach every row but not each other. That can happen only if "
            "some distances differ in their two directions, or a row is too far from itself. Make "
            "the distances symmetric, or pass separated=False."
        )
    instance = instance.with_p(len(medians))
    outcome = solve(instance, settings, rng, best := evaluate(instance, medians))
    # Those cheaper medians are often nearly separated. The bound holds for fewer medians too.
    if outcome.search.best is not best:
        rival = separate(instance, outcome.search.best.medians, may_open, rng)
        if rival is not None and len(rival) <= len(medians):
            solutions = best, evaluate(instance.with_p(len(rival)), rival)
            best = min(solutions, key=lambda found: (len(found.medians), found.cost))
    outcome.search.best = best
    return outcome


# --- Saying why a search has no answer, whether that is proven, and what would help.


def require_answer(problem: Problem, outcome: Outcome, p: int) -> None:
    search, words = outcome.search, problem.words
    if search.status is Status.FEASIBLE:
        return
    if search.obstacle is not None and search.obstacle.cause is Cause.OUT_OF_REACH:
        raise problem.out_of_reach(search.obstacle.clients)
    rows = problem.require_reach_of(np.flatnonzero(np.isinf(search.best.nearest[0])))
    sites, advice = f"no {p} {problem.SITES}", _advice(problem, outcome)
    is_proven, is_bounded = search.status is Status.INFEASIBLE, problem.allowed.reach < np.inf
    is_late = not is_proven and current_run().is_overdue
    if problem.sizes is not None:
        pairs = "raise max_distance" if is_bounded else "allow more pairs if some are forbidden"
        claim, limits = "serve every row within the limits", problem.sizes.names
        if is_proven:
            raise ValueError(
                f"It is proven that {sites} {claim}.{advice} Loosen {limits}, or {pairs}."
            )
        remedy = f"Loosen {limits}, {pairs}, or raise max_iter if you set it."
        if is_late:
            remedy = f"{_OUT_OF_TIME}, loosen {limits}, or {pairs}."
        raise ValueError(
            f"Found {sites} that {claim}, which is no proof that there are none.{advice} {remedy}"
        )
    clients, remedy = f"every {problem.CLIENTS}", problem.REMEDY
    if is_bounded:
        clients, remedy = "every row within max_distance", f"Raise {words.p}, or max_distance."
    if is_proven:
        raise ValueError(f"It is proven that {sites} reach {clients}.{advice} {remedy}")
    if is_late:
        remedy += f" {_OUT_OF_TIME} to search on."
    elif not outcome.method.branches:
        remedy += " method='exact' settles whether any do."
    raise ValueError(
        f"Found {sites} that reach {clients}: {len(rows)} are left out, such as row "
        f"{rows.min()}.{advice} {remedy}"
    )


def refuse_any_count(problem: Problem, obstacle: Obstacle | None) -> ValueError:
    """The error of a search for the fewest sites. Without an ``obstacle``, nothing is proven."""
    words = problem.words
    if obstacle is None:
        limits = f"{words.least}, {words.most} or max_distance"
        is_late = current_run().is_overdue
        return ValueError(
            f"Found no number of {words.groups} that serve every row within the limits, which is "
            "no proof that there is none. "
            + (f"{_OUT_OF_TIME}, or loosen {limits}." if is_late else f"Loosen {limits}.")
        )
    if obstacle.cause is Cause.OUT_OF_REACH:
        return problem.out_of_reach(obstacle.clients)
    return ValueError(
        f"It is proven that no number of {words.groups} meets the limits."
        f"{_too_few_in_reach(problem, obstacle)} Lower {words.least}, allow greater distances, or "
        "leave out such rows."
    )


def _advice(problem: Problem, outcome: Outcome) -> str:
    """A sentence on the cause, or on how many sites would do, if either is known."""
    search, count, implied = outcome.search, outcome.count, problem.n_implied
    obstacle, instance = search.obstacle, search.instance
    if obstacle is not None and obstacle.cause is Cause.WHOLE_CLIENTS:
        assert isinstance(instance, LimitedInstance)
        return (
            f" Each row goes whole to one, so it takes at least {least_by_arithmetic(instance):,}."
        )
    if obstacle is not None and obstacle.cause is Cause.TOO_FEW_IN_REACH:
        return _too_few_in_reach(problem, obstacle)
    if count is None:
        return ""
    if problem.limits_depend_on_p:  # Only a cover says anything about another p.
        size = 0 if count.cover is None else len(count.cover.medians)
        return f" Without limits on size, {size:,} would do." * (size > instance.p)
    if count.size is None or count.size <= instance.p:
        return ""
    proven = count.bound
    if search.status is Status.INFEASIBLE and not problem.has_lower_limits:
        proven = max(proven, instance.p + 1)
    if proven <= 1 < count.size:  # Time ran out before there was any bound.
        return f" {count.size + implied:,} would do."
    fewer = "fewer" if proven >= count.size else f"fewer than {proven + implied:,}"
    return f" {count.size + implied:,} would do, and it is proven that {fewer} would not."


def _too_few_in_reach(problem: Problem, obstacle: Obstacle) -> str:
    rows = problem.rows_of(obstacle.clients)
    others = f", and so it is for {len(rows) - 1:,} more" * (len(rows) > 1)
    return (
        f" No {problem.SITES} in reach of row {rows.min()} have enough others in reach for the "
        f"least size{others}."
    )
