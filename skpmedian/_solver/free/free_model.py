"""The p-median problem without limits, in which each client goes to its nearest median."""

import numpy as np

from ..._runtime.progress import Phase
from ..._runtime.run import current_run
from ..._types import Array, Floats, Indices
from ..common.aggregation import Aggregate
from ..common.bound.column_generation import ColumnGenerator
from ..common.bound.multipliers import Multipliers, raised_to_going_rate
from ..common.bound.single_median import solve_single
from ..common.bound.working_set import WorkingSet
from ..common.dive import Effort
from ..common.instance import Instance
from ..common.model import Model
from ..common.objective import Certificate, Solution, evaluate, verify
from ..common.sampling import SEEDING_SAMPLE_PER_MEDIAN, even_sample
from ..common.search import Search, Settings, offer_nearest
from ..common.seeding import plus_plus
from .bound.close_pairs import radii_for_close_pairs
from .bound.pairs_by_client import list_by_client
from .free_schedule import FreeSchedule
from .known_pairs import KnownPairs
from .swaps.free_core import improve_on_core
from .swaps.reduced_problem import ReducedProblem
from .swaps.shortlist import swap_round
from .swaps.visiting_round import visiting_round
from .tree.free_prover import FreeProver

SMALL_SAMPLE = 500  # Such a sample puts a median into each large cluster.
# All swap rounds together anneal this share of the matrix, which FasterPAM reads whole.
ANNEALED_SHARE = 0.5
ANNEALED_PAIRS_PER_ROUND = 1e7  # That takes as long as listing them.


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
