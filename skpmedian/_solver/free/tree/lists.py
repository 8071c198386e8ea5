"""From an instance to the lists of its tree. ``list_proof.py`` says what they must guarantee."""

from dataclasses import dataclass

import numpy as np

from ...._distances.pairs import Pairs
from ...._distances.rounding import EPS
from ...._types import Array, Floats, Indices
from ...common.bounded_lists import bounded_pairs
from ...common.instance import Instance
from ...common.objective import Solution
from ...common.obstacles import Cause, Obstacle
from ...common.search import Search
from ...common.tree.prover import OPTIMAL_GAP
from ...common.tree.units import are_integers, common_unit, safe_unit
from .subproblem import Subproblem

NODE_DAMPING = 0.2  # Nodes start near their optimum, so their radii take shorter steps.
WIDEST_SLACK = 1e-6  # A multiple of a unit may be off by this share, as in float32.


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
    search: Search, candidates: Indices, reach: Floats, scales: Floats, room: int, tol: float
) -> Lists:
    """These candidates' pairs, as far as each client's reach, or as ``room`` allows.

    Whatever needs another candidate must be known not to beat the incumbent by ``tol``.
    """
    instance, cost = search.instance, search.best.cost
    # A client that pays twice the incumbent's cost rules a solution out, however much it is.
    furthest = np.minimum(2 * cost / instance.weights + 1, instance.fallback)
    reach = np.minimum(reach, furthest)
    if instance.n_clients * len(candidates) <= search.plan.pair_budget:
        # Among ties the next cost lies far past the reach, and makes a much better cap.
        limit = len(candidates) + instance.costs.underestimates  # A full list caps itself.
        every = instance.costs.restrict(candidates=candidates).nearest(limit, furthest)
        pairs, crowded = every.up_to(reach), np.zeros(len(reach), dtype=bool)
    else:
        pairs = bounded_pairs(search, candidates, reach, room)
        crowded = pairs.caps < reach
    are_costs = (pairs.caps != reach) & (not instance.costs.underestimates)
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
