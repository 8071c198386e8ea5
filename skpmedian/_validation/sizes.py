"""Limits on size and demands, as the caller gives them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._distances.costs import Costs
from .._distances.rounding import EPS
from .._solver.capacitated.state import Limits
from .._types import Array, Floats, Indices
from .params import Options, checked_capacities, checked_weights, is_whole, precision_of

_FINEST_TOTAL = 2.0**50  # In units; sums of whole numbers are exact some way beyond it.
_MOST_DECIMALS = 9
# A demand or a limit may be the result of a short calculation, with this many roundings in float64.
_ROUNDINGS = 64

_MOST_SUSPECTS = 1000  # Rows whose pairs are all listed, to see whether any site has room for them.


@dataclass(frozen=True)
class Demands:
    """Demands in whole units, so that the solver's sums of them are exact."""

    given: Floats
    whole: Floats
    unit: float
    # How far each row can take a sum of the given ones from that of the whole ones. It is 0 if
    # every demand is a multiple of the unit on paper.
    grain: float = 0.0

    @classmethod
    def of(cls, given: Floats) -> "Demands":
        if not 1e-280 < (total := given.sum()) < 1e280:
            raise ValueError("The demands are out of range. Scale them and the limits alike.")
        if np.isin(given, (0, given.max())).all():
            return cls(given, np.sign(given), float(given.max()))
        error = max(precision_of(given), 4 * EPS)
        for factor in (10.0**decimals for decimals in range(_MOST_DECIMALS + 1)):
            scaled = given * factor
            is_decimal = np.allclose(scaled.round(), scaled, rtol=error, atol=0)
            if is_decimal and total * factor <= _FINEST_TOTAL:
                return cls._in_largest_unit(given, scaled.round(), 1 / factor)
        fine = 2.0 ** math.ceil(math.log2(total / _FINEST_TOTAL))
        whole = np.maximum(np.ceil(given / fine), given > 0)
        if np.array_equal(whole * fine, given):
            return cls._in_largest_unit(given, whole, fine)
        return cls(given, whole, fine, 2 * fine)

    @classmethod
    def _in_largest_unit(cls, given: Floats, whole: Floats, unit: float) -> "Demands":
        common = float(np.gcd.reduce(whole.astype(np.int64)))
        return cls(given, whole / common, unit * common)

    @cached_property
    def count_rows(self) -> bool:
        return bool(np.isin(self.given, (0, 1)).all())

    def limits(self, least: Floats, most: Floats, *, strict: bool = False) -> tuple[Floats, Floats]:
        """In units. Every load that meets a limit on paper is allowed.

        If there is a grain, so are some that just miss it, unless ``strict``. Then some that just
        meet it are not.
        """
        both = np.minimum([least, most], 2 * self.given.sum())
        slack = np.array([self.allowance(least), self.allowance(most)])
        slack += (self._most_rows(both) + 4) * (-self.grain if strict else self.grain)
        low = np.where(least > 0, np.maximum(-((slack[0] - both[0]) // self.unit), 1), 0.0)
        return low, np.clip((both[1] + slack[1]) // self.unit, 0, self.whole.sum())

    def allowance(self, limits: Floats) -> Floats:
        """How far a load that equals each of these limits on paper can be from it."""
        loads = np.minimum(limits, 2 * self.given.sum())
        share = precision_of(limits)
        if self._are_whole:  # Their sums are exact, so only a fractional limit was rounded.
            return np.where(is_whole(limits), 0.0, (share + 8 * EPS) * loads)
        return np.asarray(
            (share + self._error + (self._most_rows(loads) + _ROUNDINGS) * EPS) * loads
        )

    def _most_rows(self, loads: Floats) -> Floats:
        return np.searchsorted(self._least_sums, loads).astype(np.float64)

    @cached_property
    def _least_sums(self) -> Floats:
        return np.cumsum(np.sort(self.given[self.given > 0]))

    @cached_property
    def _error(self) -> float:
        """The share by which a demand was rounded, and as much again for reading it in decimals."""
        return 2 * precision_of(self.given)

    @cached_property
    def _are_whole(self) -> bool:
        return bool(is_whole(self.given).all() and self.given.sum() <= 2.0**53)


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


# --- Refusing at once a problem that arithmetic, or a single row, shows to be impossible.


def out_of_reach(costs: Costs, rows: Indices, *, is_choice: bool = False) -> ValueError:
    """With ``is_choice``, the sites that can take no allowed load were left out."""
    is_bounded, others = costs.reach < np.inf, f", nor do {len(rows) - 1:,} more" * (len(rows) > 1)
    which = " whose limits can be met" * is_choice + " within max_distance" * is_bounded
    remedy = (
        "Raise max_distance, add a site near it" if is_bounded else "Give it a finite cost to one"
    )
    return ValueError(
        f"Row {rows.min()} reaches no site{which}{others}. {remedy}, or leave it out."
    )


def require_reach(
    costs: Costs, rows: Indices, columns: Indices, sizes: Sizes | None, view: Costs | None = None
) -> None:
    """Each of these rows must have a finite cost to a column that can hold its demand.

    A ``view`` on just those rows and columns may be quicker to ask.
    """
    nearest = (view or costs.restrict(rows, columns)).nearest(1).ranked(0)[0]
    if len(lost := rows[nearest < 0]):
        raise out_of_reach(
            costs, lost, is_choice=sizes is not None and len(columns) < costs.shape[1]
        )
    if sizes is None:
        return
    demands, most = sizes.demands.given, (sizes.most + sizes.demands.allowance(sizes.most))[columns]
    suspects = rows[demands[rows] > most[nearest]]
    if len(suspects := suspects[np.argsort(-demands[suspects], kind="stable")[:_MOST_SUSPECTS]]):
        pairs = costs.restrict(suspects, columns).nearest(None)
        room = np.maximum.reduceat(most[pairs.columns], pairs.starts[:-1])
        if len(lost := np.flatnonzero(demands[suspects] > room)):
            row = suspects[lost[0]]
            held = sizes.most[columns][most <= room[lost[0]]].max()
            raise ValueError(
                f"Row {row} has a demand of {_number(demands[row])}, but no site that it reaches "
                f"holds more than {_number(held)}. Give it a finite cost to a larger one, or "
                f"loosen {sizes.words.most}."
            )


def require_room(sizes: Sizes, p: int, free: Indices, fixed: Indices, *, is_fewest: bool) -> None:
    """For p sites, among the ``free`` columns that are usable and the ``fixed`` ones.

    With ``is_fewest`` the user gave no p, and it is the least that the upper limits allow.
    """
    words, demands, given = sizes.words, sizes.demands, sizes.given_for(p)
    (least, most), count, total = demands.limits(*given), p - len(fixed), demands.whole.sum()
    more, fewer = f"Raise {words.p}, or loosen", f"Lower {words.p}, or loosen"
    if is_fewest:
        more = fewer = "No other number would do, so loosen"
    has = words.rows.format(_number(total))
    if not demands.count_rows:
        has = f"the demand sums to {_number(demands.given.sum())}"
    unusable = np.flatnonzero(least > most)
    if len(unusable) and (sizes.anchored or len(free) < count or np.isin(fixed, unusable).any()):
        site = np.append(np.intersect1d(fixed, unusable), unusable)[0]
        if sizes.anchored:
            where = ""
        elif is_fewest:
            why = "which is fixed" if site in fixed else "and no other column has an allowed size"
            where = f" at column {site}, {why}"
        else:
            where = f" at column {site}, which is needed for p={p}"
        raise ValueError(
            f"No size of at least {_number(given[0][site])} and at most {_number(given[1][site])} "
            f"can be had{where}: {has}. Loosen {sizes.names}."
        )

    largest = np.append(free[np.argsort(-most[free], kind="stable")[:count]], fixed)
    smallest = np.append(free[np.argsort(least[free], kind="stable")[:count]], fixed)
    if sizes.anchored:  # Rows of weight zero may have to head clusters too.
        largest = smallest = np.zeros(p, dtype=np.intp)
    if most[largest].sum() < total:
        held = _in_all(sizes, given[1][largest], most[largest], "most", "hold")
        raise ValueError(f"{held}, but {has}. {more} {sizes.names}.")
    if least[smallest].sum() > total:
        needed = _in_all(sizes, given[0][smallest], least[smallest], "least", "need")
        raise ValueError(f"{needed}, but {has}. {fewer} {sizes.names}.")
    if demands.whole.max() > most[largest].max():
        raise ValueError(
            f"Row {demands.given.argmax()} has a demand of {_number(demands.given.max())}, but "
            f"none of the {words.groups} holds more than {_number(given[1][largest].max())}. A row "
            f"goes whole to one, so divide it into several rows, or loosen {sizes.names}."
        )
    if (needy := np.count_nonzero(least[smallest])) > (rows := np.count_nonzero(demands.whole)):
        raise ValueError(
            f"{needy} {words.groups} need some demand, but only {rows} rows have any. "
            f"{fewer} {sizes.names}."
        )


def _in_all(sizes: Sizes, given: Floats, whole: Floats, side: str, verb: str) -> str:
    """Such as "8 clusters of at most 10 hold 80"."""
    groups, unit = sizes.words.groups, sizes.demands.unit
    if np.ptp(whole) == 0:
        subject = f"{len(given)} {groups} of at {side} {_number(given[0])}"
    else:
        subject = f"The {len(given)} {groups} that may open and {verb} {side}"
    total = whole.sum() * unit
    if np.isclose(total, given.sum(), rtol=1e-6, atol=0):
        return f"{subject} {verb} {_number(given.sum())}"
    steps = "" if sizes.demands.count_rows else f" in steps of {_number(unit)}"
    return f"{subject} {verb} {_number(total)}{steps}"


def _number(value: float) -> str:
    return f"{value:,.12g}"
