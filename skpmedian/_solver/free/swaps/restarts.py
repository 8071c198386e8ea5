"""Several swap searches from the same medians, and the best regions of what they find."""

import math

import numpy as np

from ...._runtime.run import current_run
from ...._types import Indices
from .swap_crossover import crossover
from .swap_search import Assignment, SwapLists, swap_search

HEAT = 0.015  # Annealing starts at this share of a move's value. A hotter one forgets its start.
MOST_SWEEPS = 50  # More annealing gains less than fresh candidates.


def sweeps_within(lists: SwapLists, annealed_pairs: float) -> int:
    return min(math.ceil(annealed_pairs / (lists.pairs.size + 1)), MOST_SWEEPS)


def anneal_twice(
    lists: SwapLists, medians: Indices, rng: np.random.Generator, move_value: float, sweeps: int
) -> list[Assignment]:
    heat = HEAT * move_value
    return current_run().map(
        lambda noise: swap_search(lists, medians, noise, heat, sweeps), rng.spawn(2)
    )


def combine(lists: SwapLists, medians: Indices, rivals: list[Assignment]) -> Indices:
    """Take the best regions of these medians and of their rivals."""
    for other in rivals:
        pair = sorted([Assignment.of(lists, medians), other], key=lambda one: one.cost(lists))
        medians = crossover(lists, *pair)
    return medians
