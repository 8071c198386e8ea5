"""An answer in the caller's own rows and columns, and the check that every answer must pass.

The solver works on merged and reordered rows, with estimated costs and rounded demands. The check
takes none of that on trust. It computes each row's distance, the loads and the cost again from the
final labels and the caller's data, so that a fault ends in an error and not in a wrong result.
"""

from dataclasses import dataclass

import numpy as np

from .._distances.costs import Costs
from .._distances.nearest import NEAR_TIE
from .._solver.base.objective import relative_gap, total_cost
from .._types import Array, Floats, Indices
from .._validation.limits import Sizes


@dataclass(frozen=True)
class Answer:
    sites: Indices  # The open columns.
    labels: Indices  # Each row's position among them, or -1.
    paid: Floats
    cost: float
    bound: float
    multipliers: Floats
    n_needed: int  # Fewer than all sites if the cost is 0 without some, since they are duplicates.

    @property
    def gap(self) -> float:
        return relative_gap(self.cost, self.bound)


@dataclass(frozen=True)
class Request:
    """What the caller has asked for."""

    costs: Costs  # From all rows to all columns, however far.
    weights: Floats
    reach: float
    sizes: Sizes | None
    fixed: Indices


def check_answer(answer: Answer, p: int, asked: Request) -> None:
    """Raise a ``RuntimeError`` unless the answer is what it claims to be."""
    sites, labels, rows = answer.sites, answer.labels, np.flatnonzero(asked.weights)
    is_open = np.bincount(sites, minlength=asked.costs.shape[1])
    _require(len(sites) == p and is_open.max() == 1, f"it does not have {p} distinct medoids")
    _require(is_open[asked.fixed].all(), "it leaves a fixed site closed")
    _require_of_each(labels[rows] >= 0, rows, "row {} has no cluster")

    distances = asked.costs.paired(rows, sites[labels[rows]])
    _require_of_each(np.isfinite(distances), rows, "row {} goes to a site that it may not use")
    error = NEAR_TIE * distances + 4 * asked.costs.rounding.up_to(distances) + asked.costs.noise
    is_as_claimed = np.abs(distances - answer.paid[rows]) <= error
    _require_of_each(is_as_claimed, rows, "row {} is at another distance than it was charged")
    is_in_reach = distances <= asked.reach + 2 * asked.costs.rounding.up_to(distances)
    is_in_reach |= distances <= asked.reach + asked.costs.noise
    _require_of_each(is_in_reach, rows, "row {} is beyond max_distance")

    cost, slack = (total_cost(asked.weights[rows], values) for values in (distances, error))
    _require(abs(answer.cost - cost) <= slack, f"its labels cost {cost!r}, not {answer.cost!r}")
    _require(answer.bound <= cost + slack, f"it costs {cost!r}, under its bound {answer.bound!r}")

    if (sizes := asked.sizes) is not None:
        is_met = sizes.breaches(p, sites, labels) == 0
        _require_of_each(is_met, np.arange(p), "cluster {} breaks its limits on size")
        if sizes.anchored:
            is_at_home = (labels[sites] == np.arange(p)) | (asked.weights[sites] == 0)
            _require_of_each(is_at_home, sites, "the medoid in row {} is not in its own cluster")


def check_separation(among: Costs, rows: Indices) -> None:
    """For the costs among the medoids, which are these rows, within ``max_distance``."""
    pairs = among.nearest(None)
    is_itself = pairs.rows() == pairs.columns
    _require_of_each(is_itself, rows[pairs.rows()], "the medoid in row {} is in reach of another")


def _require_of_each(holds: Array, numbers: Indices, fault: str) -> None:
    if not holds.all():
        _require(False, fault.format(numbers[holds.argmin()]))


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise RuntimeError(
            f"The answer failed its final check: {fault}. This is a bug in skpmedian, unless your "
            "own metric gives different values for the same pair. Please report it with the "
            "parameters and, if you can, the data. Another random_state may avoid it."
        )
