"""The search for the fewest medians that meet all limits, with a proven bound on their number.

It gets some valid answer at once, and then tightens it until the deadline. It never reads the
instance's p, and it has a generator of its own. So the search for a given p retraces the search for
the fewest, and accepts every number that the same seed has found.

Fixed sites count here only under limits on size, where they are among the candidates.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._runtime.progress import Phase
from ..._runtime.run import OutOfTime, current_run
from ..._types import Array
from ..base.instance import Instance
from ..base.objective import Solution, evaluate
from ..base.search import Cause, Infeasible
from ..base.seeding import plus_plus
from ..base.tuning import LEAST_GAIN, MOST_FAILURES, budgets, usual_work
from ..capacitated.local_search import first_solution
from ..capacitated.mip import is_tiny
from ..capacitated.state import LimitedInstance, LimitedSolution
from .cover_bound import (
    Capacities,
    Coverage,
    best_duals,
    first_duals,
    proven_count,
    scale_to_feasible,
)
from .cover_search import Cover, smallest_cover
from .first_answer import add_until_feasible, drop_median, fill_clusters, fill_overflow, serve_from

TIME_SHARE = 0.6  # A stage that has an answer may take this share of what is left of ``max_time``.
COVER_SHARE_UNDER_LIMITS = 0.15  # There a cover is only a start, and gets this share of its search.
# It hears the size, if there is an answer, and the bound, whenever they may have changed.
Report = Callable[[int | None, int], object]

FINEST_SHARE_OF_A_SITE = 20  # Clients count as halves of a site, thirds and so on, down to this.


class CountSearch:
    """This one is for the problem without limits on size, where the answer is a cover."""

    def __init__(self, instance: Instance, rng: np.random.Generator) -> None:
        seed = rng.bit_generator.seed_seq.generate_state(4)
        self.instance, self._rng = instance, np.random.default_rng(seed)
        self.best: Solution | None = None  # The feasible solution with the fewest medians so far.
        self.cover: Cover | None = None
        self.bound = 0
        self.report: Report = lambda *_: None

    @property
    def size(self) -> int | None:
        return None if self.best is None else len(self.best.medians)

    def is_within(self, enough: int) -> bool:
        """Whether an answer has ``enough`` medians or fewer, or is proven to have the fewest."""
        return self.size is not None and self.size <= max(enough, self.bound)

    def find_first(self, enough: int) -> None:
        """Find some answer, even past the deadline. Each stage works only once."""
        if self.cover is None:
            with current_run().share_of_time(TIME_SHARE):
                self.cover = smallest_cover(self.instance, enough, self._rng, report=self._hear)
            with current_run().time_limit(enforced=False):
                self.keep(evaluate(self.instance, self.cover.medians))
            self.raise_bound(self.cover.bound)

    def tighten(self, enough: int) -> None:
        """Seek fewer medians and a higher bound, until there are ``enough`` or time runs out."""

    def keep(self, rival: Solution) -> None:
        best = self.best
        if rival.is_feasible and (
            best is None or (len(rival.medians), rival.cost) < (len(best.medians), best.cost)
        ):
            self.best = rival
            self.report(self.size, self.bound)

    def raise_bound(self, bound: int) -> None:
        self.bound = max(self.bound, bound)
        self.report(self.size, self.bound)

    def _hear(self, cover: Cover) -> None:
        self.report(len(cover.medians), cover.bound)


class LimitedCountSearch(CountSearch):
    instance: LimitedInstance
    best: LimitedSolution | None

    def __init__(self, instance: LimitedInstance, rng: np.random.Generator) -> None:
        super().__init__(instance, rng)
        self.bound, self._is_usable = least_by_arithmetic(instance), can_fill(instance, self._rng)
        self._first: LimitedSolution | None = None  # It need not be feasible.
        self._has_tightened = False

    def suits(self, instance: LimitedInstance) -> bool:
        ours, theirs = self.instance.limits, instance.limits
        return np.array_equal([ours.least, ours.most], [theirs.least, theirs.most])

    def take_cover_of(self, earlier: "LimitedCountSearch") -> None:
        """Other limits on the same costs have the same cover, if the same sites can open."""
        if np.array_equal(self._is_usable, earlier._is_usable):
            self.cover = earlier.cover

    def find_first(self, enough: int) -> None:
        if self._first is not None:
            return
        instance, rng = self.instance, self._rng
        if instance.costs.forbids_pairs:
            self.cover = self.cover or self._find_cover()
            self.raise_bound(self.cover.bound + instance.n_fixed)
        current_run().progress.phase(Phase.MEETING_LIMITS)
        with current_run().time_limit(enforced=False):
            fewest = instance.with_p(min(self.bound, instance.n_candidates))
            if self.cover is not None:
                self._first = fill_overflow(instance, np.append(self.cover.medians, instance.fixed))
            elif instance.limits.needs_packing:
                self._first = fill_clusters(instance, fewest.p, rng)
            else:
                self._first = first_solution(fewest, plus_plus(fewest, rng), rng, keeps_start=False)
            self.keep(self._first)

    def tighten(self, enough: int) -> None:
        if self._has_tightened:
            return
        self._has_tightened, run = True, current_run()
        for stage in (self._repack, self._add_medians, self._drop_medians, self._prove):
            if not self.is_within(enough):
                share = 1.0 if self.best is None else TIME_SHARE
                with run.share_of_time(share), suppress(OutOfTime), run.time_limit():
                    stage(enough)

    def _repack(self, enough: int) -> None:
        if self.instance.limits.needs_packing and self.cover is None:
            self.keep(fill_clusters(self.instance, self.bound, self._rng, bulky_first=True))

    def _add_medians(self, enough: int) -> None:
        """Overflow may fit into the neighbours, which the first answer has not tried."""
        instance, rng, cover = self.instance, self._rng, self.cover
        if cover is None and self.best is not None:
            return
        # A search that cannot meet a lower limit starts afresh, from another cover.
        is_worth_restarts = instance.limits.least.any() and cover and not is_tiny(instance)
        for attempt in range(MOST_FAILURES if is_worth_restarts else 1):
            if cover is None:
                fewest = instance.with_p(min(self.bound, instance.n_candidates))
                start = first_solution(fewest, plus_plus(fewest, rng), rng, keeps_start=False)
            else:
                cover = self._find_cover() if attempt else cover
                start = serve_from(instance, np.append(cover.medians, instance.fixed), rng)
            self.keep(add_until_feasible(instance, start, self._is_usable, self.bound, rng))
            if self.best is not None:
                return

    def _drop_medians(self, enough: int) -> None:
        run, failures = current_run(), 0
        end = run.work + usual_work(self.instance.n_clients) / 2
        while self.best and not self.is_within(enough) and run.work < end:
            fewer = self.instance.with_p(len(self.best.medians) - 1)
            # Tight loads that exact filling has not met are beyond the repair of a flow.
            is_futile = fewer.is_tight or 1 / fewer.p < LEAST_GAIN
            if is_futile or failures >= budgets().failed_drops:
                return
            run.checkpoint()
            self.keep(rival := drop_median(self.instance, self.best, failures, self._rng))
            failures = 0 if rival.is_feasible else failures + 1

    def _prove(self, enough: int) -> None:
        if self.instance.costs.forbids_pairs:
            self.raise_bound(capacity_bound(self.instance, self._rng, self.size or np.inf))

    def _find_cover(self) -> Cover:
        """It uses no candidate that has too little demand in reach for its lower limit."""
        free = self.instance.free
        assert free is not None
        usable = np.flatnonzero(self._is_usable[: free.n_candidates])
        cause = Cause.OUT_OF_REACH
        if len(usable) < free.n_candidates:
            free = replace(free, costs=free.costs.restrict(candidates=usable), square=False)
            cause = Cause.TOO_FEW_IN_REACH
        # A cover must leave medians to spare for the clusters that overflow.
        enough = (self.bound - self.instance.n_fixed) // 2
        try:
            with current_run().share_of_time(TIME_SHARE):
                cover = smallest_cover(free, enough, self._rng, COVER_SHARE_UNDER_LIMITS)
        except Infeasible as error:
            raise Infeasible(cause, error.obstacle.clients) from None
        return cover._replace(medians=usable[cover.medians])


def count_search_for(
    instance: Instance, rng: np.random.Generator, earlier: CountSearch | None = None
) -> CountSearch:
    """The ``earlier`` one was for another p on the same costs, and serves again if it can."""
    if not isinstance(instance, LimitedInstance):
        return earlier or CountSearch(instance, rng)
    if not isinstance(earlier, LimitedCountSearch):
        return LimitedCountSearch(instance, rng)
    if earlier.suits(instance):
        return earlier
    search = LimitedCountSearch(instance, rng)
    search.take_cover_of(earlier)
    return search


# --- Proofs about the number of medians under limits on size, and about the sites that can open.
# The bounds come from arithmetic, and from the covering LP with capacities.


def can_fill(instance: LimitedInstance, rng: np.random.Generator) -> Array:
    """Whether each candidate has enough demand in reach for its lower limit.

    Most have after a few of the clients, so those come in random batches that double in size.
    """
    if not (limits := instance.limits).least.any():
        return np.ones(instance.n_candidates, dtype=bool)
    if not instance.costs.forbids_pairs:
        return np.asarray(limits.least <= limits.demands.sum())
    coverage = Coverage(instance.costs, np.arange(instance.n_clients))
    lacking, ends = limits.least.copy(), budgets().probes * 2 ** np.arange(32, dtype=np.int64)
    for batch in np.split(rng.permutation(instance.n_clients), ends[ends < instance.n_clients]):
        if not len(short := np.flatnonzero(lacking > 0)):
            break
        clients = np.sort(batch)
        for part, pairs in coverage.chunks(clients, short):
            demands = np.repeat(limits.demands[clients[part]], np.diff(pairs.starts))
            lacking[short] -= np.bincount(pairs.columns, demands, len(short))
    return np.asarray(lacking <= 0)


def capacity_bound(instance: LimitedInstance, rng: np.random.Generator, enough: float) -> int:
    """The bound of the covering LP with capacities, or 0 if its pairs do not fit."""
    coverage, limits = Coverage(instance.costs, np.arange(instance.n_clients)), instance.limits
    if not coverage.fits or limits.most.min() >= limits.demands.sum():
        return 0
    luck, length = rng.random(coverage.n_candidates), budgets().kept_per_client
    kept = np.flatnonzero(coverage.thinned(coverage.clients, luck, length))
    room = Capacities(limits.demands, limits.most)
    lists, kept_room = (
        coverage.incidence(coverage.clients, kept),
        room._replace(most=room.most[kept]),
    )
    work = usual_work(instance.n_clients) / 2
    duals = best_duals(lists, first_duals(lists, kept_room), enough, work, kept_room)
    lists, shares = coverage.incidence(coverage.clients), limits.demands / limits.most.max()
    duals, parts = scale_to_feasible(lists, duals, room), lists.parts()
    # Shares of the largest site are feasible duals too, and the steps may end just short of them.
    by_shares = np.bincount(parts, shares - duals) > 0
    return proven_count(np.where(by_shares[parts], shares, duals), parts)


def least_by_arithmetic(instance: LimitedInstance) -> int:
    """The largest sites must hold all demand, and the clients must fit whole.

    No site holds more than k clients that each fill over a (k + 1)-th of it, so each counts as a
    k-th. These are dual feasible functions (Fekete and Schepers, Mathematical Programming
    91, 2001).
    """
    limits = instance.limits
    least = max(limits.possible_counts.start, 1)
    if limits.demands.max() > limits.most[instance.fixed].max(initial=0):
        least = max(least, instance.n_fixed + 1)  # No fixed site can hold the largest client.
    demands, most = limits.demands[limits.demands > 0].astype(np.int64), int(limits.most.max())
    for k in range(1, FINEST_SHARE_OF_A_SITE + 1):
        shares = np.minimum(((k + 1) * demands - 1) // max(most, 1), k)
        least = max(least, -(-int(shares.sum()) // k))
    return least
