"""The objective and the Lagrangean bound, with every allowance for rounding.

The bound relaxes the constraint that each client is served once (Cornuejols, Fisher and Nemhauser,
Management Science 23, 1977).

The search's bound comes from here alone: from a ``Certificate``, from ``enumerated_bound``, or from
a tree that bounds its lists with ``proven_value`` and ``at_least``.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..._distances.nearest import NEAR_TIE, assign
from ..._distances.pairs import Pairs
from ..._distances.passes import savings
from ..._distances.rounding import EPS
from ..._runtime.run import current_run
from ..._types import Array, Floats, Indices
from .instance import DEPTH, Instance, NearestMedians, Plan


@dataclass(frozen=True)
class Solution:
    """Medians, and who serves whom."""

    medians: Indices
    labels: Indices  # Each client's position in ``medians``, or -1 if none may serve it.
    nearest: Floats  # Each column has a client's DEPTH least costs, the first of which it pays.
    cost: float  # Only the clients that are served count.
    unserved: int  # The number of clients that no median may serve.
    near: NearestMedians | None = field(default=None, kw_only=True)  # If the plan has visits.

    @property
    def infeasibility(self) -> int:
        """How far this solution is from being feasible, for comparing it with another."""
        return self.unserved

    @property
    def is_feasible(self) -> bool:
        return not self.infeasibility

    def beats(self, other: "Solution") -> bool:
        return (self.infeasibility, self.cost) < (other.infeasibility, other.cost * (1 - 1e-13))

    def clusters(self, instance: Instance) -> Indices | None:
        """The cluster that each candidate lies in, if that is known."""
        return self.labels if instance.square else None

    def by_distance(self, instance: Instance) -> "Solution":
        """The same medians, with each client at its nearest; only limits send one elsewhere."""
        return self

    @property
    def indifferent(self) -> Array:
        """Which clients a fixed site or another median may serve as well as their own."""
        return self.nearest[1] <= self.nearest[0] * (1 + NEAR_TIE)


def evaluate(instance: Instance, medians: Indices, known: NearestMedians | None = None) -> Solution:
    """Each client goes to its nearest median. What is ``known`` of other medians saves time."""
    labels, near = np.full(instance.n_clients, -1), None
    nearest = np.tile(instance.fallback, (DEPTH, 1))
    if len(medians):
        order = np.argsort(medians)  # Sources prune best in their own order.
        costs = instance.costs.restrict(candidates=medians[order])
        if not instance.has_limits and (visits := Plan.of(instance.with_p(len(order))).visits):
            near = known and known.moved_to(instance.costs, medians[order], visits)
            near = near or NearestMedians(medians[order], costs.nearest(visits))
        pairs = near.lists if near else costs.nearest(DEPTH)
        found, paid = assign(costs, pairs, lowest_on_ties=False)
        further = [np.maximum(pairs.ranked(rank)[1], paid) for rank in range(1, DEPTH)]
        labels = np.where(found >= 0, order[found], -1)
        nearest = np.minimum([paid, *further], nearest, out=nearest)
    unserved = int(np.isinf(nearest[0]).sum())
    cost = total_cost(instance.weights, nearest[0])
    return Solution(medians, labels, nearest, cost, unserved, near=near)


def total_cost(weights: Floats, paid: Floats) -> float:
    served = np.isfinite(paid)
    return float(np.sum(weights * np.where(served, paid, 0.0), where=served))


def relative_gap(cost: float, bound: float) -> float:
    return 1 - bound / cost if cost > 0 else 0.0


def largest_sum(values: Floats, count: int) -> float:
    return float(np.partition(values, -count)[-count:].sum())


def open_savings(savings: Floats, p: int, n_fixed: int) -> Floats:
    """The savings of the fixed candidates, which come last, and the largest of the others."""
    n_free, closed = len(savings) - n_fixed, len(savings) - p
    largest = np.partition(savings[:n_free], closed)[closed:] if p > n_fixed else savings[:0]
    return np.append(largest, savings[n_free:])


def largest_sums(values: Floats) -> Floats:
    """The sum of the k largest values, for every k from 0 on."""
    return np.cumsum(np.append(0.0, np.sort(values)[::-1]))


def lagrangean(weights: Floats, radii: Floats, saved: Floats | float) -> Floats:
    """``L(radii)`` as computed, where ``saved`` is what the open candidates save."""
    return weights @ radii - saved


def proven_value(
    weights: Floats, radii: Floats, saved: Floats | float, n_terms: int, settled: float = 0.0
) -> Floats:
    """``settled + L(radii)``, less all that rounding can have added to sums of ``n_terms``.

    That covers exchanging one candidate's saving for another's, as reduced-cost fixing does.
    """
    size = settled + weights @ np.abs(radii) + 3 * saved
    return settled + lagrangean(weights, radii, saved) - summing_error(n_terms) * size


def at_least(total: float, n_terms: int, refund: float = 0.0) -> float:
    """What a computed sum of non-negative terms, less another, is at least."""
    return total - refund - summing_error(n_terms) * (total + refund)


def summing_error(n_terms: int) -> float:
    """The share by which a weighted sum of non-negative terms can be off, with room to spare."""
    return (n_terms + 16) * EPS


def enumerated_bound(instance: Instance, best: Solution, radii: Floats) -> float:
    """The bound once all rivals were tried, with costs cut at the radii, and none won."""
    # Any rival's errors are those of costs within the radii, and their relative part is shared.
    rounding = instance.costs.rounding
    further = float(instance.weights @ replace(rounding, relative=0.0).up_to(radii))
    share = 2 * (summing_error(4 * instance.n_clients) + rounding.relative)
    return max(0.0, best.cost * (1 - share) - further)


@dataclass(frozen=True)
class Certificate:
    """Radii, with at least the true saving of every candidate over every client."""

    weights: Floats
    radii: Floats
    savings: Floats  # Negative where a lower limit makes a candidate serve at a loss.
    n_fixed: int = 0  # The number of fixed sites, which are the last candidates.

    def bound(self, p: int, copies: Indices | None = None) -> float:
        """The proven bound. Each candidate counts as often as it has ``copies``."""
        saved = self.savings if copies is None else np.repeat(self.savings, np.minimum(copies, p))
        opened = open_savings(saved, p, self.n_fixed)
        lost = float(np.maximum(-opened, 0.0).sum()) * (1 - summing_error(p))
        saved_in_all = float(np.maximum(opened, 0.0).sum())
        terms = len(self.weights) + p
        return max(0.0, float(proven_value(self.weights, self.radii, saved_in_all, terms, lost)))

    def bounds(self, counts: Indices) -> Floats:
        """The proven bounds for several values of p."""
        return np.maximum(0.0, self._proven(largest_sums(self.savings)[counts], counts.max()))

    def slack(self, p: int, cost: float) -> float:
        """The reduced cost beyond which a candidate is in no solution up to ``cost``."""
        return max(0.0, cost - float(self._proven(largest_sum(self.savings, p), p)))

    def _proven(self, saved: Floats | float, p: int) -> Floats:
        return proven_value(self.weights, self.radii, saved, len(self.weights) + p)


def verify(instance: Instance, radii: Floats) -> Certificate:
    """Price all candidates over all clients, straight from the source of the costs."""
    radii, weights = np.minimum(radii, instance.fallback), instance.weights
    current_run().count(instance.pass_work / 2)
    return Certificate(weights, radii, savings(instance.costs, radii, weights, distribute=True))


def verify_lists(instance: Instance, pairs: Pairs, radii: Floats) -> Certificate:
    """Price the listed candidates. A radius is cut where a pair within it could be missing."""
    caps, rounding = pairs.caps, instance.costs.rounding
    longest = np.maximum(caps - 2 * rounding.up_to(np.where(caps < np.inf, caps, 0.0)), 0.0)
    radii = np.minimum(np.minimum(radii, instance.fallback), longest)
    saved = pairs.savings(radii + rounding.up_to(radii), instance.weights)
    return Certificate(instance.weights, radii, saved)
