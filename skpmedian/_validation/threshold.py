"""Widening ``max_distance``, so that a distance that equals it on paper is allowed."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from .._distances.costs import Costs, largest_finite
from .._distances.metrics import costs_between
from .._distances.rounding import EPS
from .._distances.sources.bits import FORMULAS
from .._distances.sources.dense import EARTH_RADIUS_KM
from .._frames import Samples
from .._runtime.run import evenly_spaced
from .._types import Array, Table
from .matrices import largest_cost
from .mixed import read_as
from .params import SINGLE_EPS, finite_floats, fits_type, is_whole, precision_of
from .space import Space
from .tables import NUMBER, MixedTable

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
