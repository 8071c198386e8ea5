"""Limits on size and on distance, as the caller gives them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._distances.costs import Costs, largest_finite
from .._distances.metrics import costs_between
from .._distances.rounding import EPS
from .._distances.sources.bits import FORMULAS
from .._distances.sources.dense import EARTH_RADIUS_KM
from .._frames import Samples
from .._runtime.run import evenly_spaced
from .._solver.capacitated.state import Limits
from .._types import Array, Floats, Indices, Table
from .matrices import largest_cost
from .mixed import read_as
from .params import (
    SINGLE_EPS,
    Options,
    checked_capacities,
    checked_weights,
    finite_floats,
    fits_type,
    is_whole,
    precision_of,
)
from .space import Space
from .tables import NUMBER, MixedTable

_FINEST_TOTAL = 2.0**50  # In units; sums of whole numbers are exact some way beyond it.
_MOST_DECIMALS = 9
# A demand or a limit may be the result of a short calculation, with this many roundings in float64.
_ROUNDINGS = 64

_MOST_SUSPECTS = 1000  # Rows whose pairs are all listed, to see whether any site has room for them.

_SAMPLED_ROWS = 64  # These rows show how the numbers were rounded, and how large they are.
# In ``1 - E @ E.T``, equal rows are under this many epsilons apart, even in 4,096 dimensions.
_RESIDUE_OF_ZERO = 32
# Rounded features widen a limit by this share at most. Coarser ones, such as metres from the
# equator in float32, are taken as they stand, since users would see a wider limit as a broken one.
_MOST_WIDENING = 1e-4
_METRICS_OF_DIFFERENCES = frozenset(
    {"euclidean", "l2", "sqeuclidean", "nan_euclidean", "seuclidean", "mahalanobis"}
    | {"manhattan", "cityblock", "l1", "chebyshev", "minkowski"}
)

_FAR_ABOVE = 10.0  # A limit of this many times the greatest distance is probably in another unit.
_NO_LIMIT = 1e6  # No unit is this far off. Such a limit is a way to say that there is none.
_EARTH_RADIUS_KM = 6371
# Few people mean a tenth of a radian, which is 637 km, or a share of 100%. From these limits on,
# it is enough that no distance is greater.
_UNLIKELY_LIMITS = {"haversine": 0.1, "gower": 1.0, **dict.fromkeys(FORMULAS, 1.0)}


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


# --- Widening ``max_distance``, so that a distance that equals it on paper is allowed.


def checked_reach(max_distance: float | None, costs: Costs, source: Space | Table) -> float:
    """The greatest cost that meets ``max_distance``. The costs are of a space or a given matrix."""
    if max_distance is None or max_distance == np.inf:
        return np.inf
    limit, sample = float(max_distance), _sampled_costs(costs, source)
    refuse_wrong_unit(limit, costs, source, largest_finite(sample))
    on_paper = limit * (1 + 2 * precision_of(max_distance))
    reach = on_paper + float(costs.rounding.up_to(np.array([limit]))[0])
    if isinstance(source, Space):
        reach += _shift_by_features(limit, source)
        if isinstance(source.metric, str):
            return reach
    reach = _widened_for_given_costs(reach, sample)
    if is_whole(finite_floats(sample)).all():
        # Whole numbers are compared exactly, so no allowance may take in the next one.
        too_far = math.floor(limit if limit.is_integer() else on_paper) + 1
        reach = min(reach, max(math.nextafter(too_far, 0), limit))
    return reach


def _sampled_costs(costs: Costs, source: Space | Table) -> Array:
    """Those of a matrix keep their type."""
    rows, columns = (evenly_spaced(length, _SAMPLED_ROWS) for length in costs.shape)
    if isinstance(source, Space):
        return costs.restrict(rows, columns).dense()
    if sparse.issparse(source):
        return source.data[evenly_spaced(source.nnz, _SAMPLED_ROWS**2)]
    return source[np.ix_(rows, columns)]


def _widened_for_given_costs(limit: float, sample: Array) -> float:
    """For a matrix or a function. A cost that is ``1 - similarity`` is rounded as 1 is."""
    eps, costs = precision_of(sample), finite_floats(sample)
    if eps == EPS and _are_complements(costs, 1, SINGLE_EPS):
        eps = precision_of(1 - costs)
    reach = limit * (1 + 2 * eps)
    # In single precision, exact fractions such as 3/128 would pass for 100 minus a percentage.
    for total in (1, 100) if eps == EPS else (1,):
        if _are_complements(costs, total, eps):
            residue = _RESIDUE_OF_ZERO * min(eps, SINGLE_EPS) * total
            reach = max(reach, limit + 2 * eps * total, residue)
    return reach


def _are_complements(costs: Array, total: float, eps: float) -> bool:
    """Whether each cost may be ``total - similarity``. If so, even the least lack finer digits."""
    greatest, residue = costs.max(initial=0), _RESIDUE_OF_ZERO * min(eps, SINGLE_EPS) * total
    is_of_that_size = greatest <= residue or 1000 * residue <= greatest <= 2.001 * total
    similarities = total - costs
    return (
        bool(is_of_that_size)
        and np.array_equal(total - similarities, costs)
        and (eps == EPS or fits_type(similarities, np.float32))
    )


def _shift_by_features(limit: float, space: Space) -> float:
    """How far the rounding of the features can move a distance of about this size."""
    metric, rows = space.metric, space.rows
    if isinstance(space.X, MixedTable):
        return min(_shift_in_gower(space.X, space.params), _MOST_WIDENING * limit)
    rows = rows.keys() if isinstance(rows, Samples) else rows
    if rows is None or rows.dtype.kind != "f" or (isinstance(metric, str) and metric in FORMULAS):
        return 0.0
    sample: Table = rows[evenly_spaced(rows.shape[0], _SAMPLED_ROWS)]
    errors = sample.astype(np.float64)
    if sparse.issparse(sample):
        eps, errors.data = precision_of(sample.data), _rounding_errors(sample.data)
    else:
        eps, errors = precision_of(sample), _rounding_errors(sample)
    if not errors.max():
        return 0.0
    if metric in ("cosine", "correlation"):  # The distance is half a squared chord.
        return eps * math.sqrt(2 * limit) + eps**2
    if not isinstance(metric, str):
        shift = float(errors.sum(axis=1).max())
    elif metric in _METRICS_OF_DIFFERENCES:
        shift = float(costs_between(metric, space.params, errors, 0 * errors[:1]).dense().max())
        if metric == "sqeuclidean" or space.params.get("squared"):
            shift += 2 * math.sqrt(limit * shift)
    elif metric == "great_circle":
        shift = EARTH_RADIUS_KM * math.radians(errors.sum(axis=1).max())
    else:  # The others add up ratios or angles, which are about 1 at most.
        shift = 2 * eps * rows.shape[1]
    return min(shift, _MOST_WIDENING * limit)


def _shift_in_gower(table: MixedTable, params: dict[str, Any]) -> float:
    shift = 0.0
    for place, scale in enumerate(params["scales"]):
        if scale["kind"] == NUMBER and scale["span"]:
            values = read_as(table.column(place), scale).values
            errors = _rounding_errors(values[evenly_spaced(len(values), _SAMPLED_ROWS)])
            shift = max(shift, 2 * float(errors.max()) / scale["span"])
    return shift


def _rounding_errors(values: Array) -> Array:
    """How far the difference of two such values can be off. Whole numbers are exact."""
    floats = np.nan_to_num(values.astype(np.float64))
    return np.where(is_whole(floats), 0.0, precision_of(values) * np.abs(floats))


_UNLIKELY_LIMITS |= {"great_circle": 100.0, "cosine": 2.0, "correlation": 2.0}


def refuse_wrong_unit(limit: float, costs: Costs, source: Space | Table, known: float) -> None:
    """``known`` is the greatest of a sample of the costs, which clears most limits at once.

    A limit under 1 is seldom in another unit. It is more likely that these rows are all alike.
    """
    name = source.metric if isinstance(source, Space) and isinstance(source.metric, str) else ""

    def is_suspect(greatest: float) -> bool:
        is_unlikely = limit >= max(greatest, _UNLIKELY_LIMITS.get(name, np.inf))
        return is_unlikely or limit > max(_FAR_ABOVE * greatest, 1.0)

    if not is_suspect(known):
        return
    found = _longest_span(costs) if isinstance(source, Space) else largest_cost(source)
    if is_suspect(greatest := max(known, found)) and limit < _NO_LIMIT * greatest:
        raise ValueError(
            f"max_distance={limit:g} is above the distances in the data, which reach only about "
            f"{greatest:.3g}. {_likely_unit(limit, name, greatest)} If no limit is needed, pass "
            "max_distance=None, and a number of clusters."
        )


def _longest_span(costs: Costs) -> float:
    """A cost that is close to the greatest: that from the remotest client to its farthest site."""
    to_first = costs.restrict(candidates=np.zeros(1, dtype=np.intp)).dense()[:, 0]
    return largest_finite(costs.restrict(np.array([to_first.argmax()])).dense())


def _likely_unit(limit: float, metric: str, greatest: float) -> str:
    if metric == "haversine":
        return (
            f"Haversine is in radians, and {limit:g} of those are {limit * _EARTH_RADIUS_KM:,.0f} "
            f"km. For kilometres, pass max_distance={limit:g} / {_EARTH_RADIUS_KM}."
        )
    if metric == "great_circle":
        return f"This metric is in kilometres. For metres, pass max_distance={limit / 1000:g}."
    if metric in ("hamming", "matching") and limit >= 1:
        return (
            "This metric is the share of the columns that differ. For a number of columns, pass "
            f"max_distance={limit:g} / X.shape[1]."
        )
    if greatest <= 2 and 1 < limit <= 100:
        return (
            f"If it is in per cent, pass max_distance={limit / 100:g}, or for a similarity of at "
            f"least {limit:g}%, max_distance={1 - limit / 100:g}. Otherwise give it in the units "
            "of the metric, which a scaler changes."
        )
    return (
        "Give it in the units of the metric, which are not metres if X holds degrees or "
        "kilometres, and which a scaler changes."
    )
