"""Refusing a ``max_distance`` that is in another unit than the distances."""

import numpy as np

from ..._distances.costs import Costs, largest_finite
from ..._distances.sources.bits import FORMULAS
from ..._types import Table
from ..numeric.matrices import largest_cost
from .space import Space

_FAR_ABOVE = 10.0  # A limit of this many times the greatest distance is probably in another unit.
_NO_LIMIT = 1e6  # No unit is this far off. Such a limit is a way to say that there is none.
_EARTH_RADIUS_KM = 6371
# Few people mean a tenth of a radian, which is 637 km, or a share of 100%. From these limits on,
# it is enough that no distance is greater.
_UNLIKELY_LIMITS = {"haversine": 0.1, "gower": 1.0, **dict.fromkeys(FORMULAS, 1.0)}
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
