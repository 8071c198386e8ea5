"""``method="exact"`` without limits: the lists that the tree works on, and what it then proves."""

from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._distances.pairs import Pairs
from ..._distances.rounding import EPS
from ..._runtime.progress import Phase, warn
from ..._runtime.run import current_run
from ..._types import Array, Floats, Indices
from ..base.branching import (
    CLOSED,
    NEGLIGIBLE_GAP,
    OPTIMAL_GAP,
    Prover,
    are_integers,
    common_unit,
    fixed_states,
    safe_unit,
)
from ..base.column_generation import bounded_pairs, usual_room
from ..base.instance import Instance
from ..base.objective import Solution, verify
from ..base.search import Cause, Obstacle, Search, offer_nearest
from ..base.subgradient import Multipliers
from ..base.tuning import budgets
from .branch_and_bound import Found, Subproblem, Tree
from .decomposition import Forest

NODE_DAMPING = 0.2  # Nodes start near their optimum, so their radii take shorter steps.
WIDEST_SLACK = 1e-6  # A multiple of a unit may be off by this share, as in float32.


# --- From an instance to the lists of its tree. ``Proof`` says what they must guarantee.


@dataclass(frozen=True)
class Lists:
    """A subproblem, and how its charges translate into costs."""

    problem: Subproblem
    candidates: Indices
    caps: Floats  # Where each list ends, as a cost.
    crowded: Array  # Whether a list ends there for lack of room.
    tol: float = 0.0
    outside: float = np.inf  # What the lists leave out, or overcharge, costs at least this.
    unit: float = 1.0  # A charge of 1 stands for this cost.
    radius_unit: float = 1.0  # A radius of 1 on the lists stands for this radius.

    def cutoff(self, best: Solution, *, at_all: bool = False) -> float:
        """The charge above which nothing beats ``best`` by ``tol``, or else ``at_all``."""
        tol = min(self.tol, OPTIMAL_GAP / 10) if at_all else self.tol
        return self.problem.cutoff(best.cost / self.unit, tol)

    def report(self, search: Search, least_charge: float) -> None:
        """Tell the search what follows if no solution is charged less than this."""
        search.raise_bound(min(least_charge * self.unit, self.outside))


class CoveringLists(Lists):
    """They charge 1 for each client that no median may serve, if its list is complete."""

    def cutoff(self, best: Solution, *, at_all: bool = False) -> float:
        return best.unserved - 1.0 if at_all else 0.0

    def report(self, search: Search, least_charge: float) -> None:
        if least_charge > 0:
            search.rule_out(Obstacle(Cause.TREE))


def list_for_cover(search: Search, room: int) -> Lists:
    instance, ones = search.instance, np.ones(search.instance.n_clients)
    candidates, at_risk = np.arange(instance.n_candidates), np.isinf(instance.fallback)
    found = bounded_pairs(search, candidates, np.where(at_risk, np.inf, 0.0), room)
    complete, caps = np.isinf(found.caps), np.where(at_risk, found.caps, instance.fallback)
    free = found._replace(costs=np.zeros(found.size), caps=ones)
    pairs, n_terms = free.select(candidates, ones * complete), sum(instance.costs.shape)
    problem = Subproblem(pairs, ones, ones, instance.p, True, n_terms)
    return CoveringLists(problem, candidates, caps, at_risk & ~complete)


def list_for_tree(
    search: Search, candidates: Indices, wanted_caps: Floats, scales: Floats, room: int, tol: float
) -> Lists:
    """These candidates' pairs, as far as each client's wanted cap, or as ``room`` allows.

    Whatever needs another candidate must be known not to beat the incumbent by ``tol``.
    """
    instance, cost = search.instance, search.best.cost
    # A client that pays twice the incumbent's cost rules a solution out, however much it is.
    furthest = np.minimum(2 * cost / instance.weights + 1, instance.fallback)
    wanted_caps = np.minimum(wanted_caps, furthest)
    if instance.n_clients * len(candidates) <= search.plan.pair_budget:
        # Among ties the next cost lies far past the wanted cap, and makes a much better cap.
        limit = len(candidates) + instance.costs.underestimates  # A full list caps itself.
        every = instance.costs.restrict(candidates=candidates).nearest(limit, furthest)
        pairs, crowded = every.up_to(wanted_caps), np.zeros(len(wanted_caps), dtype=bool)
    else:
        pairs = bounded_pairs(search, candidates, wanted_caps, room)
        crowded = pairs.caps < wanted_caps
    are_costs = (pairs.caps != wanted_caps) & (not instance.costs.underestimates)
    are_costs |= pairs.caps == instance.fallback
    if instance.costs.underestimates:
        rows, shape = pairs.rows(), (pairs.n_clients, len(candidates))
        costs = instance.costs.paired(rows, candidates[pairs.columns])
        measured = Pairs.from_triples(rows, pairs.columns, costs, shape)
        pairs = measured.select(np.arange(len(candidates)), pairs.caps)

    n_terms, rounded_tol = sum(instance.costs.shape), max(tol, OPTIMAL_GAP)
    scales = NODE_DAMPING * scales / search.plan.damping**2
    problem = Subproblem(pairs, instance.weights, scales, instance.p, False, n_terms)
    common = candidates, pairs.caps, crowded
    if counted := _in_units(instance, problem, are_costs, cost, rounded_tol):
        problem, unit, radius_unit, unrounded = counted
        own_tol = tol if unrounded else rounded_tol
        return Lists(problem, *common, own_tol, cost * (1 - tol), unit, radius_unit)
    pairs = pairs._replace(costs=_least(instance, pairs.costs), caps=_least(instance, pairs.caps))
    return Lists(problem._replace(pairs=pairs), *common, rounded_tol, cost * (1 - tol))


def _in_units(
    instance: Instance, problem: Subproblem, are_costs: Array, cost: float, tol: float
) -> tuple[Subproblem, float, float, bool] | None:
    """The problem in integers, the units of charges and radii, and whether nothing was rounded."""
    pairs, weights, slack = problem.pairs, problem.weights, min(tol / 8, WIDEST_SLACK)
    # Overcharging a client does no harm if it alone would pay as much as the incumbent costs.
    ruinous = weights * _least(instance, pairs.caps) >= 1.5 * cost
    values = np.append(pairs.costs, pairs.caps[are_costs & ~ruinous])
    weight_unit = common_unit(weights, slack)
    if not (weight_unit and (cost_unit := common_unit(values, slack))):
        return None
    unrounded = are_integers(values) and are_integers(weights)
    caps = np.floor(pairs.caps / cost_unit * (1 if unrounded else 1 + slack)) + ruinous
    costs, counts = np.round(pairs.costs / cost_unit), np.round(weights / weight_unit)
    unit = plain_unit = cost_unit * weight_unit
    if not unrounded:
        cost_unit = safe_unit(_least(instance, pairs.costs), costs, cost_unit)
        cost_unit = safe_unit(_least(instance, pairs.caps), caps * ~ruinous, cost_unit)
        unit = cost_unit * safe_unit(weights, counts, weight_unit) * (1 - 8 * EPS)
    # The allowances for rounding must stay within the gap, and well below a unit.
    if unit < plain_unit * (1 - 3 * slack) or 16 * EPS * max(problem.n_terms, 256) * cost >= unit:
        return None
    pairs, scales = pairs._replace(costs=costs, caps=caps), problem.scales / cost_unit
    problem = problem._replace(pairs=pairs, weights=counts, scales=scales, integral=True)
    return problem, unit, cost_unit, unrounded


def _least(instance: Instance, computed: Floats) -> Floats:
    """What these computed costs are at least."""
    return np.maximum(computed - instance.costs.rounding.up_to(computed), 0.0)


# --- What the tree without limits proves, and when it may finish.
# The tree works on lists that are cut short, and ``Proof`` reads it.
#
# 1. The lists charge no solution more than it costs, unless it is known to cost ``Lists.outside``
#    or more. Cutting a list, for whatever reason, only lowers what they charge.
# 2. The tree knows nothing but the lists. Its bound is the least of its open nodes' bounds, of the
#    cutoffs at which it has pruned, and of what the solutions that it met are charged. So no
#    solution is charged less, at any moment, whatever becomes of those that it hands back.
# 3. So the lesser of that bound and ``outside`` bounds the optimum. Nothing else raises the
#    search's bound here, and nothing but a bound on the lists enters the tree or is rounded up to a
#    unit.
# 4. A tree is finished once its bound passes its cutoff. That closes the gap, unless it has met
#    medians that the lists *undercharge*: they are charged less than the incumbent costs, but are
#    no better. Only longer lists, and a new tree, can prove more than that charge.


class Proof:
    def __init__(self, search: Search, lists: Lists, radii: Floats, openings: Array) -> None:
        self._search, self.lists = search, lists
        self._forest = Forest(Tree(lists.problem, radii, openings[lists.candidates]))
        # Of the solutions that were evaluated, the lists charge this one least.
        self._cheapest = search.best
        self._least_charge = float("inf")

    @property
    def explored(self) -> int:
        return self._forest.explored

    @property
    def is_finished(self) -> bool:
        return self._forest.is_exhausted or self._forest.bound > min(self._cutoffs())

    def grow(self) -> None:
        """Explore some nodes, and hand the search their medians and their bound."""
        if found := self._forest.grow(min(self._cutoffs())):
            self._offer(found)
        self.lists.report(self._search, self._forest.bound)

    def undercharged(self) -> Floats | None:
        """If the lists hold the bound back, each client's nearest medians in such a solution."""
        wanted, attainable = self._cutoffs()
        return self._cheapest.nearest if attainable < wanted else None

    def _offer(self, found: Found) -> None:
        search, lists, charge = self._search, self.lists, found.charge
        if charge < self._least_charge and charge <= lists.cutoff(search.best, at_all=True):
            self._cheapest = offer_nearest(search, lists.candidates[found.medians])
            self._least_charge = charge

    def _cutoffs(self) -> tuple[float, float]:
        problem = self.lists.problem
        tolerance = 0.0 if problem.integral else 2 * NEGLIGIBLE_GAP  # The regions take one.
        return self.lists.cutoff(self._search.best), problem.cutoff(self._least_charge, tolerance)


class FreeProver(Prover):
    """The loop that builds a tree on the clients' lists, and a new one if they prove too short."""

    def __init__(self, search: Search, start: Multipliers | None) -> None:
        self.search, self._start = search, start
        self._caps, self._room = np.zeros(search.instance.n_clients), usual_room(search)
        self._proof: Proof | None = None

    def advance(self) -> bool:
        search, progress = self.search, current_run().progress
        covering = search.best.unserved > 0
        progress.phase(Phase.MEETING_LIMITS if covering else Phase.BRANCHING)
        if self._proof is None:
            self._proof = self._plant_covering() if covering else self._plant()
        proof = self._proof
        goal = self.growth * proof.explored
        while proof.explored <= goal:
            if not proof.is_finished:
                proof.grow()
            progress.explored(proof.explored)
            if covering and not search.best.unserved:
                self._proof = None
                return False
            nearest = proof.undercharged()
            if nearest is not None and self._lengthen(proof.lists, nearest):
                self._proof = None
                return False
            if proof.is_finished:
                if nearest is not None and not covering:
                    _warn_if_crowded(search, proof.lists, nearest)
                return True
        return False

    def _plant(self) -> Proof:
        """Drop the candidates that the root's reduced costs rule out, and list the others."""
        search, instance, best = self.search, self.search.instance, self.search.best
        start = self._start or Multipliers.around(instance, best)
        radii, scales = start.radii, start.scales
        root = search.certificate or verify(instance, search.radii if search.bound else radii)
        search.certify(root)
        tol = search.settings.pruning_tol
        slack = root.slack(instance.p, best.cost * (1 - tol))
        kept = fixed_states(root.savings, instance.p, slack) != CLOSED
        kept[best.medians] = True
        candidates = np.flatnonzero(kept)

        wanted = np.maximum(radii + budgets().tree_list_margin * scales, best.nearest[0] + scales)
        tiny = instance.n_clients * len(candidates) <= budgets().tree_lists_all_up_to
        self._caps = np.maximum(np.inf if tiny else wanted, self._caps)
        found = list_for_tree(search, candidates, self._caps, scales, self._room, tol)
        return Proof(search, found, radii / found.radius_unit, start.openings)

    def _plant_covering(self) -> Proof:
        """Start a tree that finds medians which reach every client, or proves that none do."""
        search, instance = self.search, self.search.instance
        openings = np.full(instance.n_candidates, instance.p / instance.n_candidates)
        found = list_for_cover(search, self._room)
        return Proof(search, found, np.zeros(instance.n_clients), openings)

    def _lengthen(self, cut: Lists, nearest: Floats) -> bool:
        """Plan lists that reach these medians, and say whether any will be longer."""
        short = (nearest[0] >= cut.caps) & (cut.caps < self.search.instance.fallback)
        if (short & cut.crowded).any() and self._room < budgets().most_tree_pairs:
            self._room = min(2 * self._room, budgets().most_tree_pairs)
            return True
        further = np.maximum(nearest[1], 2 * nearest[0])
        short &= ~cut.crowded & (further > self._caps)
        self._caps = np.where(short, further, self._caps)
        if cut.problem.integral:  # Caps were rounded down, where the next unit would list no more.
            self._caps = cut.radius_unit * np.ceil(self._caps / cut.radius_unit)
        return bool(short.any())


def _warn_if_crowded(search: Search, cut: Lists, nearest: Floats) -> None:
    if search.gap > cut.tol and (nearest[0] >= cut.caps)[cut.crowded].any():
        warn(
            f"The gap stays at {search.gap:.3%}: many distances are alike, and closing it would "
            f"take more than {budgets().most_tree_pairs:,} distances in memory. Raise tol.",
            ConvergenceWarning,
        )
