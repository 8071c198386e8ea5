"""The p-median problem without limits on size, in which each client goes to its nearest median."""

import numpy as np

from ..._distances.pairs import Pairs, Triples
from ..._runtime.jit import kernel, simd_kernel
from ..._runtime.progress import Phase
from ..._runtime.run import current_run
from ..._types import Array, Floats, Indices
from ..base.aggregation import Aggregate
from ..base.column_generation import ColumnGenerator, KnownPairs, Visits, list_by_client, tightened
from ..base.core import MOST_PAIRS, Effort, ReducedProblem, improve_on_core
from ..base.instance import Instance
from ..base.model import Model
from ..base.objective import Certificate, Solution, evaluate, verify
from ..base.sampling import (
    SEEDING_SAMPLE_PER_MEDIAN,
    even_sample,
    lowest,
    promote_at_random,
    ranks_by_cluster,
    weighted_sample,
)
from ..base.schedule import Schedule, Step
from ..base.search import Search, Settings, offer_nearest
from ..base.seeding import plus_plus
from ..base.special_cases import radii_for_close_pairs, solve_single
from ..base.subgradient import (
    Ascent,
    Multipliers,
    WorkingSet,
    active_count,
    local_distances,
    move_value,
    raised_to_going_rate,
)
from ..base.swap_search import SwapLists, anneal_twice, combine, swap_search, sweeps_within
from ..base.tuning import LEAST_GAIN, MOST_FAILURES, budgets
from .proof import FreeProver

# Better medians are weighed against this gap at most, however wide it is.
WIDEST_GAP_FOR_MEDIANS = 1e-3
WIDE_GAP = 0.01  # A bound that could rise by this share of the cost is not given up,
LEAST_PROGRESS = 0.1  # as long as each round takes it this share of the way.

SMALL_SAMPLE = 500  # Such a sample puts a median into each large cluster.
# All swap rounds together anneal this share of the matrix, which FasterPAM reads whole.
ANNEALED_SHARE = 0.5
ANNEALED_PAIRS_PER_ROUND = 1e7  # That takes as long as listing them.

PAIRS_PER_CLIENT = 60
FEWEST_PAIRS = 4e5  # Fewer are better listed all at once.
PAIR_NANOSECONDS = 300  # Listing a pair and searching it takes this long.
TIME_SHARE = 0.4  # One round may take this share of what is left of ``max_time``.
REMOTE_SHARE = 0.1  # This share of the list goes to costly clients, who may lack a median.

KEPT_PER_CLUSTER = 6  # More make the swaps slower, but no better.
# With less time than this many scans, a round would move too few medians to repay evaluating them.
FEWEST_SCANS = 0.7


class FreeSchedule(Schedule):
    """The schedule without limits: the stake is the gap, and the step that pays best goes first."""

    _vain_cores = 0  # How many thorough core searches in a row have gained next to nothing.
    _has_ascended = False  # Whether this round had an ascent, and so only a quick core.

    @property
    def is_over(self) -> bool:
        pays = any(map(self.is_worthwhile, self._weighted_steps()))
        return self.search.gap <= self.tol or not pays

    def wants_ascent(self) -> bool:
        ascent, core = self._weighted_steps()
        ahead = ascent.promise * core.work >= core.promise * ascent.work
        return self.is_worthwhile(ascent) and (ahead or not self.is_worthwhile(core))

    def is_worthwhile(self, step: Step) -> bool:
        return self.pays(step, self.gap)

    def wants_pricing(self, ascent: Ascent) -> bool:
        is_slight = self._is_too_slight(ascent.dual_value - self.search.bound)
        return super().wants_pricing(ascent) and not is_slight

    def wants_tightening(self, ascent: Ascent) -> bool:
        """It is weighed like any step, but against all work so far, as no round may have ended."""
        search, instance = self.search, self.search.instance
        work = instance.pass_work * active_count(instance.p) / instance.n_candidates
        room = min(ascent.ceiling, self.cost) - search.bound
        is_open = search.plan.slow_passes and search.gap > self.tol
        return is_open and room * self.spent > self._required * self.gap * work

    def note_bound(self, ascent: Ascent, proven: float | None, risen: float, work: float) -> None:
        if proven is None and self.search.plan.slow_passes:
            work += self.search.instance.pass_work / 2  # Without a pass, an ascent proves nothing.
        super().note_bound(ascent, proven, risen, work)
        self.ceiling, self._has_ascended = ascent.ceiling, True
        # Each working set that lacked good candidates gains some, so the bound rises in leaps.
        room = self.split_gap()[0]
        if room > WIDE_GAP * self.cost and risen > LEAST_PROGRESS * (room + risen):
            self.ascent = Step(room, work)
        elif self._is_too_slight(room):
            self.ascent = Step(0.0, work)

    def note_core(self, before: Solution, work: float) -> None:
        super().note_core(before, work)
        is_vain = not self._has_ascended and self.search.gain_over(before) < self.tol / 10
        self._vain_cores, self._has_ascended = self._vain_cores + 1 if is_vain else 0, False
        # Beside slow distances every core seems cheap, so they would go on long after any gain.
        if self.search.plan.slow_distances and self._vain_cores >= MOST_FAILURES:
            self.core = Step(0.0, work)

    def _is_too_slight(self, rise: float) -> bool:
        """Someone who has waited long for a narrow gap would not wait as long again to halve it."""
        search = self.search
        is_long = search.plan.slow_passes and search.instance.pass_work > budgets().long_pass_work
        return is_long and search.bound > 0 and rise < LEAST_GAIN * self.impatience * self.cost

    def _weighted_steps(self) -> tuple[Step, Step]:
        ascent, core = self.next_steps()
        weight = max(self.split_gap()[1] / (WIDEST_GAP_FOR_MEDIANS * self.cost or 1.0), 1.0)
        return ascent, Step(core.promise * weight, core.work)


class FreeModel(Model):
    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._generator, self._reduced = ColumnGenerator(search), ReducedProblem(search)
        self._known = KnownPairs(search)
        matrix = search.instance.n_clients * search.instance.n_candidates
        self._left_to_anneal = ANNEALED_SHARE * matrix

    def offer(self, medians: Indices, source: Solution | None = None) -> None:
        offer_nearest(self.search, medians)

    def solve_outright(self) -> bool:
        """One median needs a single pass, and opening every candidate needs only its proof."""
        search, instance = self.search, self.search.instance
        if instance.p == 1 and not search.bound:
            current_run().progress.phase(Phase.PROVING)
            search.settle(*solve_single(instance))
        elif instance.p == instance.n_candidates and search.best.is_feasible:
            search.certify(verify(instance, search.best.nearest[0]))
        return instance.p in (1, instance.n_candidates)

    def first_multipliers(self) -> Multipliers:
        instance, best = self.search.instance, self.search.best
        start = Multipliers.around(instance, best)
        if (radii := radii_for_close_pairs(instance)) is None:
            radii = raised_to_going_rate(instance, best, start.radii)
        return start._replace(radii=radii)

    def lift(self, small: Aggregate, solution: Solution, found: Multipliers) -> Multipliers:
        return small.lift(self.search, found, small.moves(solution, found)[0])

    def list_pairs(self, multipliers: Multipliers, savings: Floats | None) -> WorkingSet:
        self._reduced.release()  # The working set needs the memory.
        return list_by_client(self.search, self._generator, self._known, multipliers, savings)

    def price(self, radii: Floats, savings: Floats | None) -> Certificate:
        known = self._known
        return known.price(radii) if known.is_complete else verify(self.search.instance, radii)

    def tighten(self, certificate: Certificate, multipliers: Multipliers) -> Certificate:
        return tightened(self.search, certificate, multipliers)

    def list_all(self, multipliers: Multipliers) -> bool:
        return self.search.plan.keeps_pairs and self._known.list_all(multipliers)

    def improve_on_core(self, multipliers: Multipliers, savings: Floats, effort: Effort) -> None:
        improve_on_core(self._reduced, multipliers, savings, effort)

    def improve_at_once(self) -> None:
        """Swap on a small sample, and then for all clients."""
        search, instance, rng = self.search, self.search.instance, self.search.rng
        if instance.p == 1:
            return
        current_run().progress.phase(Phase.IMPROVING)
        if search.plan.visits:
            visiting_round(search)
            return
        size = max(SMALL_SAMPLE, SEEDING_SAMPLE_PER_MEDIAN * instance.p)
        if search.plan.may_aggregate and 8 * size < instance.n_clients:
            clients, inflated = even_sample(instance.weights, size, rng)
            if len(homes := np.unique(instance.homes(clients))) > instance.p:
                weights = np.bincount(clients, inflated, instance.n_clients)
                self.offer(swap_on_sample(instance, weights, homes, None, search.settings, rng))
        swap_round(ReducedProblem(search))

    def descend(self) -> None:
        if self.search.plan.visits:
            visiting_round(self.search)
        else:
            swap_round(self._reduced)

    def swap(self) -> bool:
        annealed = min(ANNEALED_PAIRS_PER_ROUND, self._left_to_anneal)
        self._left_to_anneal -= annealed
        if self.search.plan.visits:
            return not visiting_round(self.search, annealed)
        gain = swap_round(self._reduced, annealed)
        # With every candidate in a round, its end is a local optimum, as FasterPAM's is.
        complete = len(self._reduced.candidates) == self.search.instance.n_candidates
        return complete and gain < 1 and not self._left_to_anneal

    def schedule(self, tol: float) -> FreeSchedule:
        return FreeSchedule(self.search, tol)

    def prover(self, start: Multipliers | None) -> FreeProver:
        return FreeProver(self.search, start)

    def release(self) -> None:
        self._reduced.release()
        self._reduced.known.release()
        self._known.release()


def swap_on_sample(
    instance: Instance,
    weights: Array,
    candidates: Indices,
    medians: Indices | None,
    settings: Settings,
    rng: np.random.Generator,
) -> Indices:
    """Swap search among these candidates, for only the clients to which ``weights`` gives any.

    It starts from the ``medians``, or without them from k-medoids++.
    """
    clients = np.flatnonzero(weights)
    costs, fallback = instance.costs.restrict(clients, candidates), instance.fallback[clients]
    square = instance.square and np.array_equal(clients, candidates)
    small = Instance(costs, weights[clients], instance.p, fallback, square)
    start = plus_plus(small, rng) if medians is None else np.searchsorted(candidates, medians)
    search = Search(small, evaluate(small, start), settings, rng)
    FreeModel(search).descend()
    return candidates[search.best.medians]


# --- Rounds of swap search that need no radii, for ``method="pam"`` and for a quick start.
# A full swap search would need all pairs. Each round here picks a few candidates, lists their
# pairs, and hands those to ``base/swap_search.py``. The first kind of round ranks the candidates by
# what they would save at radii halfway to each client's second median.


def swap_round(reduced: ReducedProblem, annealed_pairs: float = 0) -> float:
    """Offer the search new medians, and return the share of the cost that they save."""
    search, instance, least = reduced.search, reduced.search.instance, reduced.size_for(0)
    pairs = np.clip(PAIRS_PER_CLIENT * instance.n_clients, FEWEST_PAIRS, MOST_PAIRS)
    size = min(reduced.size_for(pairs), max(least, search.plan.shortlist_size))
    share = search.plan.shortlist_share + size / instance.n_candidates
    work, run = instance.pass_work * share + PAIR_NANOSECONDS * pairs, current_run()
    effort = min(1.0, TIME_SHARE * run.seconds_left * run.threads * 1e9 / work)
    size = min(max(int(effort * size), least), instance.n_candidates)
    reduced.choose(lambda: _priority(search, size, effort), size)
    sweeps = sweeps_within(reduced.lists, annealed_pairs)
    # One sweep leaves no time to cool, so plain descents take its place.
    return reduced.submit(reduced.anneal(sweeps if sweeps > 1 else 0) if sweeps else [])


def _priority(search: Search, size: int, effort: float) -> Floats:
    instance, best, plan, rng = search.instance, search.best, search.plan, search.rng
    first, second, _ = local_distances(instance, best)
    saved = instance.estimate_savings((first + second) / 2, effort * plan.shortlist_share, rng)
    ranks = ranks_by_cluster(saved, search.clusters, instance.p)
    priority = promote_at_random(ranks, plan.scatter, rng)
    remote = weighted_sample(instance.weights * first, int(REMOTE_SHARE * size), rng)
    priority[instance.homes(remote)] = 0.0
    priority[best.medians] = -1.0
    return priority


# --- A round of swap search for slow sources, on pairs of members and visitors.
# In each cluster, some central and some random members are measured against its visitors, and the
# few that save most go on to the swap search. A new median also gains on the pairs that were left
# out.


def visiting_round(search: Search, annealed_pairs: float = 0) -> float:
    """Offer the search new medians, and return the share of the cost that they save."""
    before, instance, run = search.best, search.instance, current_run()
    scan_seconds = (
        instance.n_clients * instance.p * instance.costs.effort * run.seconds / (run.work + 1)
    )
    if run.seconds_left < FEWEST_SCANS * scan_seconds:
        return 0.0
    survey = _Survey(search)
    # Under ``max_time``, as many clusters are measured as leave time to evaluate the new medians.
    pairs = survey.list_pairs(reserve=min(run.seconds_left / 2, 2 * scan_seconds))
    lists, candidates = SwapLists.of(pairs, instance.weights), survey.candidates
    del survey, pairs
    medians, rng = np.arange(instance.p), search.rng
    if (sweeps := sweeps_within(lists, annealed_pairs)) > 1:
        rivals = anneal_twice(lists, medians, rng, move_value(instance, before), sweeps)
        medians = combine(lists, medians, rivals)
    medians = candidates[swap_search(lists, medians, rng).medians]
    del lists
    offer_nearest(search, medians)
    return search.gain_over(before)


class _Survey:
    def __init__(self, search: Search) -> None:
        instance, rng = search.instance, search.rng
        self._instance, self._visits, self._rng = instance, Visits(search), rng
        # Measuring this many members of each cluster takes about as long as one scan.
        self._count = max(instance.p // search.plan.visits, budgets().fewest_measured)
        self._paid, second, _ = local_distances(instance, search.best)
        self._halfway = (self._paid + second) / 2
        # Swaps seldom send a client further than to its third median.
        self._caps = np.minimum(self._visits.near.ranked(2)[1], instance.fallback)
        # Clients are drawn in proportion to what they pay, so that those who lack a median get one.
        with np.errstate(divide="ignore", over="ignore"):
            self._turns = rng.exponential(size=len(second)) / (instance.weights * self._paid)
        self._luck = self._turns if instance.square else rng.random(instance.n_candidates)
        # The medians come first, and then the places of each cluster's members.
        medians = self._visits.medians
        self.candidates = np.append(medians, np.repeat(medians, KEPT_PER_CLUSTER))

    def list_pairs(self, reserve: float) -> Pairs:
        run, near, caps = current_run(), self._visits.near, self._caps

        def measure(cluster: int) -> Triples | None:
            return self._measure(cluster) if run.seconds_left >= reserve else None

        clusters = self._rng.permutation(self._instance.p).tolist()
        pieces = [piece for piece in run.map(measure, clusters) if piece]
        own = near.select(np.arange(near.n_candidates), caps)
        pieces.append((own.rows().astype(np.uint32), own.columns, own.costs))
        del own
        return Pairs.from_pieces(pieces, (len(caps), len(self.candidates)))._replace(caps=caps)

    def _measure(self, cluster: int) -> Triples | None:
        instance, visitors = self._instance, self._visits.visitors[cluster]
        if not (len(visitors) and len(members := self._choose_members(cluster))):
            return None
        table = instance.costs.restrict(visitors, members).low_estimates()
        current_run().count(table.size * instance.costs.effort)
        as_heir, as_extra = _savings(table, visitors, instance.weights, self._halfway, self._paid)
        as_heir[as_extra.argmax()] = np.inf  # This one may draw a median from somewhere else.
        kept, first = lowest(-as_heir, KEPT_PER_CLUSTER), instance.p + cluster * KEPT_PER_CLUSTER
        self.candidates[first : first + len(kept)] = members[kept]
        return _under_caps(table, visitors, kept, self._caps, first)

    def _choose_members(self, cluster: int) -> Indices:
        """Half are drawn at random, and half are the nearest to some random clients."""
        members, clients = self._visits.members[cluster], self._visits.clients[cluster]
        members, drawn = members[members != self._visits.medians[cluster]], self._count // 2
        if len(members) <= self._count or not len(clients):
            return members[: self._count]
        probes = clients[lowest(self._turns[clients], drawn)]
        remoteness = self._instance.costs.restrict(probes, members).low_estimates().sum(axis=0)
        remoteness[lowest(self._luck[members], drawn)] = -1.0
        return members[lowest(remoteness, self._count)]


@simd_kernel
def _savings(
    table: Floats, visitors: Array, weights: Floats, radii: Floats, paid: Floats
) -> tuple[Floats, Floats]:
    """What each column saves at the radii, and on what the visitors pay now."""
    at_radii, on_paid = np.zeros(table.shape[1]), np.zeros(table.shape[1])
    for row in range(len(table)):
        client = visitors[row]
        weight, radius, now = weights[client], radii[client], paid[client]
        for column in range(table.shape[1]):
            saved, gained = radius - table[row, column], now - table[row, column]
            at_radii[column] += weight * (saved if saved > 0.0 else 0.0)
            on_paid[column] += weight * (gained if gained > 0.0 else 0.0)
    return at_radii, on_paid


@kernel
def _under_caps(table: Floats, visitors: Array, kept: Indices, caps: Floats, first: int) -> Triples:
    """The pairs of the ``kept`` columns, which are numbered from ``first`` on."""
    room, size = len(visitors) * len(kept), 0
    rows, columns, costs = np.empty(room, np.uint32), np.empty(room, np.uint32), np.empty(room)
    for row in range(len(table)):
        client, cap = visitors[row], caps[visitors[row]]
        for place in range(len(kept)):
            rows[size], columns[size], costs[size] = client, first + place, table[row, kept[place]]
            size += table[row, kept[place]] < cap
    return rows[:size].copy(), columns[:size].copy(), costs[:size].copy()
