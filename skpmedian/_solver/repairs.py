"""Getting to a first answer, where the start breaks a limit or the number of medians is sought.

``Repairs`` lists the ways to an answer with p medians, cheapest first. Each may give the search a
feasible solution, or prove that there is none. The list ends as soon as one has. Only the cheap
ones at its head go on past ``max_time``.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from .._runtime.run import OutOfTime, current_run
from .._types import Indices
from .base.instance import DEPTH, Instance
from .base.objective import Solution, evaluate
from .base.sampling import lowest
from .base.search import Cause, Infeasible, Obstacle, Search, Settings, Status, offer_nearest
from .base.seeding import plus_plus
from .base.subgradient import Multipliers
from .base.tuning import MOST_FAILED_REPAIRS
from .capacitated.local_search import assign_and_pack
from .capacitated.state import LimitedInstance, LimitedSearch, LimitedSolution
from .feasibility.count import (
    TIME_SHARE,
    CountSearch,
    Report,
    count_search_for,
    least_by_arithmetic,
)
from .feasibility.cover_bound import Coverage
from .feasibility.cover_search import cover_from_homes
from .feasibility.first_answer import fill_clusters, insist
from .methods import METHODS, method_for
from .warm_start import model_for, start_search


class Repairs:
    """``count`` holds what the search for the fewest medians has found, if it was asked."""

    def __init__(self, search: Search, count: CountSearch | None = None) -> None:
        self._search, self.count = search, count
        self._limited = search if isinstance(search, LimitedSearch) else None
        self._multipliers: Multipliers | None = None

    def make_feasible(self) -> None:
        cheap = [self._check_arithmetic, self._fill, self._mend_cover, self._take_first_count]
        self._run(cheap, enforced=False)
        self._run([self._tighten_cover, self._run_method, self._tighten_count])
        self._run([self._insist, self._branch])

    def decide(self) -> None:
        """Only the repairs that can succeed where the search for the fewest medians has failed."""
        self._run([self._run_method, self._insist, self._branch])

    def _run(self, repairs: Sequence[Callable[[], None]], *, enforced: bool = True) -> None:
        search, run = self._search, current_run()
        try:
            with suppress(OutOfTime), run.time_limit(enforced=enforced):
                for repair in repairs:
                    if search.status is Status.NO_ANSWER:
                        run.checkpoint()
                        repair()
        except Infeasible as error:
            search.rule_out(error.obstacle)

    def _check_arithmetic(self) -> None:
        if (search := self._limited) and least_by_arithmetic(search.instance) > search.instance.p:
            search.rule_out(Obstacle(Cause.WHOLE_CLIENTS))

    def _fill(self) -> None:
        """Pack whole clients into p clusters, one cluster after another."""
        if (search := self._limited) and not search.instance.costs.forbids_pairs:
            self._offer(fill_clusters(search.instance, search.instance.p, search.rng))

    def _mend_cover(self) -> None:
        """Add medians for the clients that are left out, and close as many that nobody needs."""
        search, instance = self._search, self._search.instance
        if self._limited is not None or not instance.n_candidates:
            return
        left_out = Coverage(instance.costs, np.flatnonzero(np.isinf(search.best.nearest[0])))
        if len(added := cover_from_homes(instance, left_out, search.rng, instance.p)) <= instance.p:
            medians = _close_spare(instance, np.union1d(search.best.medians, added))
            if len(medians) == instance.p:
                offer_nearest(search, medians)

    def _take_first_count(self) -> None:
        self._counting.find_first(self._search.instance.p)
        self._take_count()

    def _tighten_cover(self) -> None:
        """Adding medians to a cover is quick, unless clusters must also be large enough."""
        if (search := self._limited) is None or (cover := self._counting.cover) is None:
            return
        instance = search.instance
        if not instance.limits.least.any():
            self._tighten_count()
        elif len(cover.medians) + instance.n_fixed <= instance.p:
            medians = plus_plus(instance, search.rng, np.append(cover.medians, instance.fixed))
            search.keep(assign_and_pack(instance, medians, np.zeros(instance.p), search.rng))

    def _run_method(self) -> None:
        """Every method prefers a solution that breaks fewer limits to one that costs less."""
        search, method = self._search, method_for(model_for(self._search))
        broken = [search.best.infeasibility]
        for is_last in islice(method.rounds(), search.settings.max_iter):
            broken.append(search.best.infeasibility)
            has_stalled = broken.count(broken[-1]) >= MOST_FAILED_REPAIRS
            if is_last or has_stalled or search.status is not Status.NO_ANSWER:
                break
        self._multipliers = method.multipliers

    def _tighten_count(self) -> None:
        self._counting.tighten(self._search.instance.p)
        self._take_count()

    def _insist(self) -> None:
        if self._limited is not None:
            insist(self._limited)

    def _branch(self) -> None:
        search = self._search
        if METHODS[search.settings.method].branches:
            prover = model_for(search).prover(self._multipliers)
            while not prover.advance() and search.status is Status.NO_ANSWER:
                pass

    @cached_property
    def _counting(self) -> CountSearch:
        self.count = count_search_for(self._search.instance, self._search.rng, self.count)
        return self.count

    def _take_count(self) -> None:
        if self._counting.bound > self._search.instance.p:
            self._search.rule_out(Obstacle(Cause.COUNT_BOUND))
        elif self._counting.best is not None:
            self._offer(self._counting.best)

    def _offer(self, solution: Solution) -> None:
        """Take a feasible solution with p medians or fewer, and add those that it lacks."""
        search, instance = self._search, self._search.instance
        if not solution.is_feasible or len(solution.medians) > instance.p:
            return
        with current_run().time_limit(enforced=False):  # Stopping here would lose the answer.
            if len(solution.medians) == instance.p:
                search.keep(solution)
                return
            medians = plus_plus(instance, search.rng, solution.medians)
            if (limited := self._limited) is None:
                search.keep(evaluate(instance, medians))
                return
            # The new medians serve only themselves at first, so that no load rises.
            labels, duals = solution.labels.copy(), np.zeros(instance.p)
            if limited.instance.limits.anchored:
                labels[medians] = np.arange(instance.p)
            search.keep(LimitedSolution.as_labelled(limited.instance, medians, duals, labels))
        with suppress(OutOfTime), current_run().time_limit():
            search.keep(assign_and_pack(limited.instance, medians, duals, search.rng))


def _close_spare(instance: Instance, medians: Indices) -> Indices:
    """Close those that are missed least until p are left, but none that some client needs."""
    lists = instance.costs.restrict(candidates=medians).nearest(DEPTH)
    (labels, first), second = lists.ranked(0), lists.ranked(1)[1]
    served = np.flatnonzero(labels >= 0)
    first, second = (np.minimum(paid, instance.fallback)[served] for paid in (first, second))
    losses = np.bincount(labels[served], instance.weights[served] * (second - first), len(medians))
    choices = np.diff(lists.starts) + np.isfinite(instance.fallback)
    clients, closed = lists.clients_by_candidate(), list[int]()
    for place in np.argsort(losses, kind="stable").tolist():
        if len(medians) - len(closed) > instance.p and (choices[clients[place]] > 1).all():
            choices[clients[place]] -= 1
            closed.append(place)
    return np.delete(medians, closed)


def find_fewest(
    instance: Instance, settings: Settings, rng: np.random.Generator, report: Report
) -> CountSearch:
    """The fewest medians that meet the limits. It raises ``Infeasible`` if no number does."""
    count = count_search_for(instance, rng)
    count.report = report
    count.find_first(0)
    count.tighten(0)
    if METHODS[settings.method].branches:
        with current_run().share_of_time(1.0 if count.best is None else TIME_SHARE):
            _prove_fewest(count, settings, rng)
    return count


def _prove_fewest(count: CountSearch, settings: Settings, rng: np.random.Generator) -> None:
    """Let the tree try ever fewer medians, until it proves that no fewer can do."""
    instance, latest = count.instance, count.best
    settings, most = replace(settings, tol=1.0, keeps_start=True), instance.n_candidates
    if isinstance(instance, LimitedInstance):
        # Under lower limits, one number of medians may fail where a smaller one does not.
        is_monotone = not instance.limits.least.any()
        most = min(most, instance.limits.possible_counts.stop - 1)
    else:  # Row weighting has done more for a cover than the heuristic could.
        settings, is_monotone = replace(settings, max_iter=0), True
    least_possible = most + 1 if count.size is None else count.size
    for p in range(least_possible - 1, count.bound - 1, -1):
        if current_run().is_overdue:
            return
        fewer = instance.with_p(p)
        start = plus_plus(fewer, rng) if latest is None else _drop_smallest(fewer, latest)
        search = start_search(fewer, start, settings, rng)
        current_run().progress.follow(search.figures)
        Repairs(search).decide()
        count.keep(latest := search.best)
        if search.status is not Status.INFEASIBLE:
            least_possible = p
        if is_monotone and search.status is Status.NO_ANSWER:
            return
        if is_monotone and search.status is Status.INFEASIBLE:
            break
    count.raise_bound(least_possible)


def _drop_smallest(instance: Instance, solution: Solution) -> Indices:
    sizes = np.bincount(solution.labels + 1, minlength=len(solution.medians) + 1)[1:]
    is_fixed = solution.medians >= instance.n_candidates - instance.n_fixed
    return solution.medians[lowest(np.where(is_fixed, -np.inf, -sizes), instance.p)]
