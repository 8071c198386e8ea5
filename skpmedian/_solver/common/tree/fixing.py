"""Reduced-cost fixing."""

import numpy as np

from ...._types import Array, Floats

FREE, OPEN, CLOSED = 0, 1, 2


def fixed_states(savings: Floats, p: int, slack: float) -> Array:
    """Decide each candidate whose other state would raise the bound by more than ``slack``.

    Opening an outsider displaces the p-th largest saving, and closing a leader lets in the next.
    """
    if p == len(savings):
        return np.full(p, OPEN, dtype=np.int8)
    runner_up, last = np.partition(savings, [-p - 1, -p])[[-p - 1, -p]]
    states = np.full(len(savings), FREE, dtype=np.int8)
    states[last - savings > slack] = CLOSED
    states[savings - runner_up > slack] = OPEN
    return states
