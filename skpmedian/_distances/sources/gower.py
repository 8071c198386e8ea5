"""Gower's distance on encoded rows: numbers in units of their range, and categories as codes.

Codes differ by at least 1, and a difference that reaches its column's *cut* counts 1. So one
formula serves all columns: categories are cut at 1, and numbers not at all. NaN is a missing value.
"""

from typing import Any

import numpy as np

from ..._runtime.jit import simd_kernel
from ..._types import Floats, Indices
from ..rounding import EPS, Rounding, of_sums
from .tiled import Tiled


class Gower(Tiled):
    def __init__(self, params: dict[str, Any], left: Floats, right: Floats) -> None:
        super().__init__(len(left), len(right))
        weights, missing = params["weights"], params["missing"]
        if missing == "mismatch" and np.isnan(right).any():
            right = np.where(np.isnan(right), np.inf, right)  # It reaches any cut.
        cuts, means = np.array([[s["cut"], s["mean"]] for s in params["scales"]]).T.copy()
        self._columns = weights / weights.max(), cuts, means, missing == "mean"
        self._left, self._right = left, right
        self.symmetric = left is right
        self.effort = 2.0 + 0.3 * len(weights)
        # Each encoded number is off by a few roundings of a value near 1.
        self.rounding = Rounding(of_sums(2 * len(weights)).relative, absolute=16 * EPS)

    def _gather_clients(self, rows: Indices) -> Floats:
        return self._left[rows]

    def _gather_candidates(self, rows: Indices) -> Floats:
        return self._right[rows].T.copy()

    def _tile(self, clients: Floats, candidates: Floats) -> Floats:
        tile = np.zeros((len(clients), candidates.shape[1]))
        _mean_terms(*self._columns, clients, candidates, np.isnan(candidates).any(axis=1), tile)
        return tile


@simd_kernel
def _mean_terms(
    weights: Floats,
    cuts: Floats,
    means: Floats,
    fills_gaps: bool,
    rows: Floats,
    columns: Floats,
    gaps: Floats,
    tile: Floats,
) -> None:
    """A column that either row lacks counts its mean if ``fills_gaps``, and is skipped if not.

    Rows that are equal, gaps and all, are one sample, which is at 0 from itself.
    """
    shared, in_both = np.empty(tile.shape[1]), np.empty(tile.shape[1])
    for row in range(len(rows)):
        total, shared_by_all, all_weights = tile[row], 0.0, 0.0
        shared[:], in_both[:] = 0.0, 0.0
        for axis in range(len(weights)):
            value, weight, cut, others = rows[row, axis], weights[axis], cuts[axis], columns[axis]
            for_gap = weight * means[axis] if fills_gaps else 0.0
            all_weights += weight
            if np.isnan(value):
                for entry in range(len(total)):
                    is_known = others[entry] == others[entry]
                    total[entry] += for_gap if is_known else 0.0
                    in_both[entry] += 0.0 if is_known else for_gap
            elif gaps[axis]:
                for entry in range(len(total)):
                    term = abs(value - others[entry])
                    charged = weight * (term if term < cut else 1.0)
                    total[entry] += charged if term == term else for_gap
                    shared[entry] += weight if term == term else 0.0
            else:
                shared_by_all += weight
                for entry in range(len(total)):
                    term = abs(value - others[entry])
                    total[entry] += weight * (term if term < cut else 1.0)
        for entry in range(len(total)):
            counted = all_weights if fills_gaps else shared[entry] + shared_by_all
            summed = total[entry] + (in_both[entry] if total[entry] > 0.0 else 0.0)
            total[entry] = summed / counted if counted > 0.0 else 1.0
