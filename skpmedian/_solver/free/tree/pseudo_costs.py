"""Pseudo-costs (Benichou and others, Mathematical Programming 1, 1971) choose where to branch."""

import numpy as np

from ...._types import Floats, Indices
from ...common.budgets import budgets

OPTIMISM = 1.5  # Untried candidates are expected to beat the mean, so that they get a try.
PRIOR_WEIGHT = 0.3  # That expectation counts as this share of one observation.


class PseudoCosts:
    """How much the two branches around each candidate have raised the bound so far."""

    def __init__(self, n_candidates: int) -> None:
        self._sums, self._counts = np.zeros((2, 2, n_candidates))

    def record(self, centre: int, side: int, gain: float) -> None:
        self._sums[side, centre] += gain
        self._counts[side, centre] += 1

    def best_centre(self, candidates: Indices, openings: Floats, savings: Floats) -> int:
        """The position of a candidate that is in doubt, and promises most in both branches."""
        doubt, noise = openings * (1 - openings), budgets().opening_noise
        if doubt.max() < noise:
            return int((savings * (openings + noise)).argmax())
        mean = self._sums.sum(axis=1) / (self._counts.sum(axis=1) + 1)
        mean, at_stake = np.where(mean > 0, mean, 1.0)[:, None], np.maximum(doubt * savings, 0.0)
        expected = OPTIMISM * np.sqrt(at_stake / (at_stake.max() or 1.0))
        observed, counts = self._sums[:, candidates] / mean, self._counts[:, candidates]
        gains = (observed + PRIOR_WEIGHT * expected) / (counts + PRIOR_WEIGHT)
        return int((gains[0] * gains[1] * doubt * (doubt > doubt.max() / 2)).argmax())
