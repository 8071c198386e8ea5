"""Demands in whole units, so that the solver's sums of them are exact."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._distances.rounding import EPS
from ..._types import Floats
from ..precision import is_whole, precision_of

_FINEST_TOTAL = 2.0**50  # In units; sums of whole numbers are exact some way beyond it.
_MOST_DECIMALS = 9
# A demand or a limit may be the result of a short calculation, with this many roundings in float64.
_ROUNDINGS = 64


@dataclass(frozen=True)
class Demands:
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
