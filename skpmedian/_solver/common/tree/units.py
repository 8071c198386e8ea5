"""Finding a unit of which all costs are multiples, such as a sixth, so that bounds round up."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...._distances.rounding import EPS
from ...._types import Floats
from ..instance import Instance

# The least value has at most this many units. A finer unit would fit by chance.
MOST_UNITS = 10_000
MOST_PAIRS = 1_000_000  # With more, no tree under limits gets within a unit anyway.


def are_integers(values: Floats) -> bool:
    return bool(values.max(initial=0) < 2**53 and (values == np.floor(values)).all())


def common_unit(values: Floats, slack: float) -> float | None:
    """A number whose multiples come within that share of each value, if there is one."""
    if are_integers(values):
        return float(np.gcd.reduce(values.astype(np.int64)) or 1)
    values = values[values > 0]
    least, parts = values.min(), 1
    if values.max() * slack > least:
        return None
    while parts <= MOST_UNITS:
        multiples = values / (least / parts)
        astray = multiples[np.abs(multiples - np.round(multiples)) > slack * multiples]
        if not len(astray):
            return float(least / parts)
        fraction = Fraction(astray.min()).limit_denominator(MOST_UNITS // parts)
        if fraction.denominator == 1:
            break
        parts *= fraction.denominator
    return None


def safe_unit(values: Floats, multiples: Floats, unit: float) -> float:
    """``unit``, lowered until none of its multiples exceeds the value that it stands for."""
    counted = multiples > 0
    return float((values[counted] / multiples[counted]).min(initial=unit))


class Unit(NamedTuple):
    """Every solution costs a whole number of units, each of a size between these two."""

    least: float
    most: float

    @classmethod
    def of(cls, instance: Instance, cost: float, slack: float) -> "Unit | None":
        """From all pairs, if they are few, and if solutions up to ``cost`` are summed exactly."""
        costs, weights = instance.costs, instance.weights
        if not costs.sparse and instance.n_clients * instance.n_candidates > MOST_PAIRS:
            return None
        values = costs.nearest(None).costs if costs.sparse else costs.dense().ravel()
        values, least, most = values[np.isfinite(values)], 1.0, 1.0
        for factors, errors in ((values, costs.rounding.up_to(values)), (weights, 0.0)):
            if not (unit := common_unit(factors, slack)):
                return None
            if are_integers(factors):
                least, most = least * unit, most * unit
                continue
            counts = np.round(factors / unit)
            if (errors * (counts == 0)).any():  # What is computed as 0 may not be.
                return None
            least *= safe_unit(factors - errors, counts, unit) * (1 - 4 * EPS)
            most *= -safe_unit(-(factors + errors), counts, -unit) * (1 + 4 * EPS)
        is_exact = cost < 2**40 * least and most <= least * (1 + 8 * slack)
        return cls(least, most) if is_exact else None

    def cutoff(self, goal: float) -> float:
        """The bound above which a solution costs ``goal`` or more."""
        return float(self.most * ((np.ceil(goal / self.least) - 1) * (1 + 8 * EPS) + 1e-9))

    def rounded_up(self, bound: float) -> float:
        return max(bound, self.least * float(np.ceil(bound / self.most * (1 - 2 * EPS))))
