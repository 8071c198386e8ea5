"""A row with gaps is near everything, if they are skipped, and so tends to become a medoid."""

from typing import Any

import numpy as np

from ..._runtime.alerts import warn
from ..._types import Array, Floats, Indices, Table

_REMEDIES = {
    "gower": "Pass metric_params={'missing': 'mismatch'}, which charges a medoid for its gaps.",
    "nan_euclidean": (
        "Impute them, or pass metric='gower' with metric_params={'missing': 'mismatch'}, which "
        "charges a medoid for its gaps."
    ),
}


def skipped_gaps(metric: Any, params: dict[str, Any], rows: Table) -> Array | None:
    """Where the rows lack a value, if the metric leaves such values out and there are any."""
    if (
        not isinstance(metric, str)
        or metric not in _REMEDIES
        or params.get("missing") == "mismatch"
    ):
        return None
    gaps = np.isnan(rows) | (rows == params.get("missing_values", np.nan))
    return gaps if gaps.any() else None


def warn_if_medoids_lack(
    metric: str,
    names: list[Any],
    sites: Indices,
    lacking: Array,
    had: Array,
    labels: Indices,
    weights: Floats,
) -> bool:
    """``lacking`` is for the sites, and ``had`` for the rows that they serve."""
    sizes = np.bincount(labels, weights, len(sites))
    for place in np.flatnonzero(lacking.any(axis=0)):
        shares = np.bincount(labels, weights * had[:, place], len(sites)) / np.maximum(
            sizes, 1e-300
        )
        if (shares := shares * lacking[:, place]).max() > 0.5:
            name = names[place] if len(names) == had.shape[1] else int(place)
            warn(
                f"Row {sites[shares.argmax()]} is a medoid, but has no value (NaN) in column "
                f"{name!r}, which {shares.max():.0%} of its cluster has. Gaps are skipped, "
                f"so rows with gaps are near everything and attract clusters. {_REMEDIES[metric]}"
            )
            return True
    return False
