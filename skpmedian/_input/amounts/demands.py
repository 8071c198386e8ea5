"""Demands in whole units, so that the solver's sums of them are exact."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._types import Floats

_FINEST_TOTAL = 2.0**50  # In units; sums of whole numbers are exact some way beyond it.


@dataclass(frozen=True)
class Demands:
    given: Floats
    whole: Floats
    unit: float
    grain: float  # How far each row can take a sum of the given ones from that of the whole ones.

    @classmethod
    def of(cls, given: Floats) -> "Demands":
        if not 1e-280 < given.sum() < 1e280:
            raise ValueError("The demands are out of range. Scale them and the limits alike.")
        fine = 2.0 ** math.ceil(math.log2(given.sum() / _FINEST_TOTAL))
        whole = np.maximum(np.ceil(given / fine), given > 0)
        common = float(np.gcd.reduce(whole.astype(np.int64)))
        if np.array_equal(whole * fine, given):
            return cls(given, whole / common, fine * common, 0.0)
        if np.isin(given, (0, given.max())).all():
            return cls(given, np.sign(given), float(given.max()), 2 * fine)
        return cls(given, whole, fine, 2 * fine)

    @cached_property
    def count_rows(self) -> bool:
        return bool(np.isin(self.given, (0, 1)).all())

    def limits(self, least: Floats, most: Floats, *, strict: bool = False) -> tuple[Floats, Floats]:
        """In units. A sum that meets a limit but for rounding is allowed, unless ``strict``."""
        both = np.minimum([least, most], 2 * self.given.sum())
        counts = np.searchsorted(np.cumsum(np.sort(self.given[self.given > 0])), both)
        slack = (counts + 4) * (-self.grain if strict else self.grain)
        low = np.where(least > 0, np.maximum(-((slack[0] - both[0]) // self.unit), 1), 0.0)
        return low, np.clip((both[1] + slack[1]) // self.unit, 0, self.whole.sum())
