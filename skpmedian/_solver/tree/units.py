"""Finding a unit of which all costs are multiples, such as a sixth, so that bounds round up."""

from fractions import Fraction

import numpy as np

from ..._types import Floats


class Params:
    finest = 10_000  # The least value has at most so many units. A finer unit would fit by chance.


def are_integers(values: Floats) -> bool:
    return bool(values.max(initial=0) < 2**53 and (values == np.floor(values)).all())


def common_unit(values: Floats, slack: float) -> float | None:
    """A number whose multiples come within that share of each value, if there is one."""
    if are_integers(values):
        return float(np.gcd.reduce(values.astype(np.int64)) or 1)
    values = values[values > 0]
    least, parts = values.min(), 1
    if values.max() * slack > least:
        return None
    while parts <= Params.finest:
        multiples = values / (least / parts)
        astray = multiples[np.abs(multiples - np.round(multiples)) > slack * multiples]
        if not len(astray):
            return float(least / parts)
        fraction = Fraction(astray.min()).limit_denominator(Params.finest // parts)
        if fraction.denominator == 1:
            break
        parts *= fraction.denominator
    return None


def safe_unit(values: Floats, multiples: Floats, unit: float) -> float:
    """``unit``, lowered until none of its multiples exceeds the value that it stands for."""
    counted = multiples > 0
    return float((values[counted] / multiples[counted]).min(initial=unit))
