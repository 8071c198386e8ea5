"""The p-median problem without limits on size, in which each client goes to its nearest median."""

import numpy as np

from ..._runtime.progress import Phase
from ..._runtime.run import current_run
from ..._types import Array, Floats, Indices
from ..base.aggregation import Aggregate
from ..base.column_generation import ColumnGenerator, KnownPairs, list_by_client
from ..base.core import Effort, ReducedProblem, improve_on_core
from ..base.instance import Instance
from ..base.model import Model
from ..base.objective import Certificate, Solution, evaluate, verify
from ..base.sampling import SEEDING_SAMPLE_PER_MEDIAN, even_sample
from ..base.schedule import Schedule, Step
from ..base.search import Search, Settings, offer_nearest
from ..base.seeding import plus_plus
from ..base.special_cases import radii_for_close_pairs, solve_single
from ..base.subgradient import Ascent, Multipliers, WorkingSet, raised_to_going_rate
from .proof import FreeProver
from .swap_rounds import swap_round, visiting_round

# Better medians are weighed against this gap at most, however wide it is.
WIDEST_GAP_FOR_MEDIANS = 1e-3
WIDE_GAP = 0.01  # A bound that could rise by this share of the cost is not given up,
LEAST_PROGRESS = 0.1  # as long as each round takes it this share of the way.

SMALL_SAMPLE = 500  # Such a sample puts a median into each large cluster.
# All swap rounds together anneal this share of the matrix, which FasterPAM reads whole.
ANNEALED_SHARE = 0.5
ANNEALED_PAIRS_PER_ROUND = 1e7  # That takes as long as listing them.


class FreeSchedule(Schedule):
    """The schedule without limits: the stake is the gap, and the step that pays best goes first."""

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

    def note_bound(self, ascent: Ascent, proven: float | None, risen: float, work: float) -> None:
        super().note_bound(ascent, proven, risen, work)
        self.ceiling = max(ascent.primal_value, ascent.dual_value)
        # Each working set that lacked good candidates gains some, so the bound rises in leaps.
        room = self.split_gap()[0]
        if room > WIDE_GAP * self.cost and risen > LEAST_PROGRESS * (room + risen):
            self.ascent = Step(room, work)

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
