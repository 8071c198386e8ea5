"""The verified lower bound. Nothing else in the package may claim one, but for p = 1."""

from dataclasses import dataclass

import numpy as np

from ..._distances.pricing import savings
from ..._distances.rounding import EPS
from ..._types import Floats, Indices
from ..instance import Instance
from ..sampling import lowest


@dataclass(frozen=True)
class Certificate:
    """Radii, with at least the true saving of every candidate over every client."""

    radii: Floats
    savings: Floats

    def bound(self, weights: Floats, p: int, copies: Indices | None = None) -> float:
        """``L(radii)``, less all that rounding can have added; candidates may have copies."""
        saved = self.savings if copies is None else np.repeat(self.savings, np.minimum(copies, p))
        return max(0.0, float(self._less(weights, largest_sum(saved, p), p)))

    def bounds(self, weights: Floats, counts: Indices) -> Floats:
        """The same for several values of p."""
        refunded = np.cumsum(np.sort(self.savings)[::-1])[counts - 1]
        return np.maximum(0.0, self._less(weights, refunded, counts))

    def slack(self, weights: Floats, p: int, cost: float) -> float:
        """The reduced cost beyond which a candidate is in no solution up to ``cost``."""
        refunded = largest_sum(self.savings, p)
        rounding = 2 * (len(weights) + 16) * EPS * refunded
        return max(0.0, cost - float(self._less(weights, refunded, p))) + rounding

    def _less(self, weights: Floats, refunded: Floats | float, p: Indices | int) -> Floats:
        paid, rounding = weights @ self.radii, (len(weights) + p + 16) * EPS
        return paid - refunded - rounding * (paid + refunded)


def largest_sum(values: Floats, count: int) -> float:
    return float(np.partition(values, -count)[-count:].sum())


def verify(instance: Instance, radii: Floats) -> Certificate:
    """Price all candidates over all clients, straight from the source of the costs."""
    radii = np.minimum(radii, instance.ceiling)
    return Certificate(radii, savings(instance.costs, radii, instance.weights, distribute=True))


def allow_for_copies(instance: Instance, certificate: Certificate, copies: Indices) -> Certificate:
    """Radii that prove as much when merged duplicates count as candidates again.

    A copy of a leading candidate would repeat its saving. So radii around it shrink until it saves
    no more than the p-th best, which lowers the savings by at least what it takes from the radii.
    """
    radii, saved = certificate.radii.copy(), certificate.savings.copy()
    leaders = lowest(-saved, instance.p)
    threshold = saved[leaders].min()
    leaders = leaders[(copies[leaders] > 1) & (saved[leaders] > threshold)]
    if len(leaders):
        costs = instance.costs.restrict(candidates=leaders)
        pairs = costs.nearest(len(leaders), radii)
        rows, kept = pairs.rows(), (threshold / saved[leaders])[pairs.columns]
        np.minimum.at(radii, rows, pairs.costs + (radii[rows] - pairs.costs) * kept)
        # No radius grew, so the other candidates' old savings still err on the safe side.
        saved[leaders] = savings(costs, radii, instance.weights)
    return Certificate(radii, saved)
