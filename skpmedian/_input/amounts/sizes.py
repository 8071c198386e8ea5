"""Limits on size, as the caller gives them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._distances.rounding import EPS
from ..._solver.limited.limited_instance import Limits
from ..._types import Array, Floats, Indices
from ..parameters import Options
from .demands import Demands
from .weights import checked_capacities, checked_weights


class Words(NamedTuple):
    """How errors speak."""

    least: str
    most: str
    p: str
    weights: str
    groups: str
    rows: str


OF_CLUSTERS = Words(
    "size_min", "size_max", "n_clusters", "sample_weight", "clusters", "X has {} rows"
)
OF_SITES = Words("min_load", "capacity", "p", "weights", "sites", "there are {} clients")


@dataclass(frozen=True)
class Sizes:
    demands: Demands
    least: Floats  # For each column.
    most: Floats
    words: Words
    imbalance: float | None = None
    anchored: bool = False

    @classmethod
    def of_clusters(
        cls, options: Options, demand: Floats | None, weights: Floats
    ) -> "Sizes | None":
        given = weights if demand is None else demand
        if not options.has_limits:
            _refuse_unused(demand, OF_CLUSTERS)
            return None
        demands = _checked_demands(given, weights, OF_CLUSTERS)
        for name, value in (("size_min", options.size_min), ("size_max", options.size_max)):
            if demands.count_rows and value is not None and 0 < value < 1:
                raise ValueError(
                    f"{name}={value} looks like a share, but it counts rows. Pass a number of "
                    "rows, or imbalance: 0.2 keeps each size within 20% of the mean."
                )
        least = np.full(len(given), float(options.size_min or 0))
        if demand is None:
            _refuse_if_meant_for_rows(least, weights, OF_CLUSTERS)
        most = np.full(len(given), np.inf if options.size_max is None else float(options.size_max))
        return cls(demands, least, most, OF_CLUSTERS, options.imbalance, anchored=True)

    @classmethod
    def of_sites(
        cls,
        demand: Floats | None,
        weights: Floats,
        limits: tuple[Any, Any],
        columns: tuple[int, Any, str],
    ) -> "Sizes | None":
        """``columns`` are the number of sites, and the table and axis that label them."""
        given = weights if demand is None else demand
        if all(limit is None for limit in limits):
            _refuse_unused(demand, OF_SITES)
            return None
        least = checked_capacities(limits[0], 0.0, "min_load", *columns)
        if demand is None:
            _refuse_if_meant_for_rows(least, weights, OF_SITES)
        most = checked_capacities(limits[1], np.inf, "capacity", *columns)
        return cls(_checked_demands(given, weights, OF_SITES), least, most, OF_SITES)

    def given_for(self, p: int) -> tuple[Floats, Floats]:
        """The tightest limits of each column, in the caller's unit."""
        if self.imbalance is None:
            return self.least, self.most
        mean, spread = self.demands.given.sum() / p, float(self.imbalance)
        low, high, noise = max(1 - spread, 0) * mean, (1 + spread) * mean, 8 * EPS * mean
        if self.demands.count_rows:  # Outwards, but not for a last digit.
            low, high = np.floor(low + noise), np.ceil(high - noise)
        else:
            low, high = low - noise, high + noise
        return np.maximum(self.least, low), np.minimum(self.most, high)

    def usable(self, p: int) -> Array:
        """Which columns allow any load that could be had."""
        least, most = self.demands.limits(*self.given_for(p))
        return np.asarray(least <= most)

    def limits(
        self, p: int, rows: Indices, free: Indices, fixed: Indices, *, strict: bool = False
    ) -> Limits:
        columns = np.append(free, fixed)
        least, most = self.demands.limits(*self.given_for(p), strict=strict)
        whole = self.demands.whole[rows]
        return Limits(whole, least[columns], most[columns], len(fixed), self.anchored)

    def breaches(self, p: int, sites: Indices, labels: Indices) -> Floats:
        """How far each load is too high, or if negative too low, beyond what rounding explains."""
        least, most = self.given_for(p)
        loads = np.bincount(labels + 1, self.demands.given, len(sites) + 1)[1:]
        # The solver's limits take one allowance, and adding up the loads here may take another.
        lowest, highest = (
            limits + sign * 2 * self.demands.allowance(limits)
            for sign, limits in ((-1, least), (1, most))
        )
        return np.asarray(loads - np.clip(loads, lowest[sites], highest[sites]))

    @property
    def names(self) -> str:
        """The parameters that set these limits."""
        both = f"{self.words.least} or {self.words.most}"
        return both if self.imbalance is None else f"imbalance, {both}"


def checked_demand(demand: Any, rows: Any, is_empty: Array) -> Floats | None:
    """For the rows of the caller's table."""
    if demand is None:
        return None
    return checked_weights(demand, len(is_empty), rows, "demand", is_empty)


def _refuse_unused(demand: Floats | None, words: Words) -> None:
    if demand is not None:
        raise ValueError(
            f"demand counts only towards {words.least} and {words.most}, but no limit is set. Set "
            f"one, or pass it as {words.weights} to make those rows count more. For no limit after "
            f"all, pass {words.most}=np.inf."
        )


def _refuse_if_meant_for_rows(least: Floats, weights: Floats, words: Words) -> None:
    if 1 < least.max() < (lightest := weights[weights > 0].min()):
        raise ValueError(
            f"{words.least} limits the sum of {words.weights}, and any one row meets it: it is at "
            f"most {least.max():g}, and the least weight is {lightest:g}. To count rows, pass "
            f"demand=1. To limit the weights after all, pass demand={words.weights}."
        )


def _checked_demands(given: Floats, weights: Floats, words: Words) -> Demands:
    if len(rows := np.flatnonzero((weights == 0) & (given > 0))):
        raise ValueError(
            f"Row {rows[0]} has a demand but no weight, so nothing says where it should go. "
            f"Give it a small positive value in {words.weights}, or a demand of 0."
        )
    return Demands.of(given)
