"""Gower's distance on encoded rows: numbers in units of their range, and categories as codes.

Codes differ by at least 1 and every term is cut at 1, so one formula serves all columns. NaN is a
missing value.
"""

import numpy as np

from ..._runtime.kernels import simd_kernel
from ..._types import Floats, Indices
from ..rounding import EPS, Rounding, of_sums
from .tiled import Tiled


class Gower(Tiled):
    def __init__(self, weights: Floats, left: Floats, right: Floats, missing: str) -> None:
        super().__init__(len(left), len(right))
        if missing == "mismatch" and np.isnan(right).any():
            right = np.where(np.isnan(right), np.inf, right)  # A whole range from every value.
        self._weights, self._left, self._right = weights / weights.max(), left, right
        self.symmetric = left is right
        self.effort = 2.0 + 0.3 * len(weights)
        # Each encoded number is off by a few roundings of a value near 1.
        self.rounding = Rounding(of_sums(2 * len(weights)).relative, absolute=16 * EPS)

    def _load_clients(self, rows: Indices) -> Floats:
        return self._left[rows]

    def _load_candidates(self, rows: Indices) -> Floats:
        return self._right[rows].T.copy()

    def _tile(self, clients: Floats, candidates: Floats) -> Floats:
        tile = np.zeros((len(clients), candidates.shape[1]))
        _mean_terms(self._weights, clients, candidates, np.isnan(candidates).any(axis=1), tile)
        return tile


@simd_kernel
def _mean_terms(weights: Floats, rows: Floats, columns: Floats, gaps: Floats, tile: Floats) -> None:
    shared = np.empty(tile.shape[1])
    for row in range(len(rows)):
        total, shared_by_all = tile[row], 0.0
        shared[:] = 0.0
        for axis in range(len(weights)):
            value, weight, others = rows[row, axis], weights[axis], columns[axis]
            if np.isnan(value):
                continue
            if not gaps[axis]:
                shared_by_all += weight
                for entry in range(len(total)):
                    term = abs(value - others[entry])
                    total[entry] += weight * (term if term < 1.0 else 1.0)
                continue
            for entry in range(len(total)):
                term = abs(value - others[entry])
                counted = weight if term == term else 0.0
                total[entry] += counted * (term if term < 1.0 else 1.0)
                shared[entry] += counted
        for entry in range(len(total)):
            counted = shared[entry] + shared_by_all
            total[entry] = total[entry] / counted if counted > 0.0 else 1.0
