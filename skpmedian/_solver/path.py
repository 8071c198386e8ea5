"""Solving for one p after another, each from the state that the last one left."""

from collections.abc import Iterator

import numpy as np

from .._types import Floats
from .instance import Instance
from .search import Search, Settings
from .solve import solve


def solve_path(
    instances: list[Instance], settings: Settings, rng: np.random.Generator
) -> Iterator[tuple[Search, Floats]]:
    """Yield the finished search of each instance, and the best bound so far for every one.

    The instances differ in p alone, which ascends.
    """
    counts = np.array([instance.p for instance in instances])
    outcome, certificate, bounds = None, None, np.zeros(len(counts))
    for place, instance in enumerate(instances):
        outcome = solve(instance, settings, rng, previous=outcome)
        search = outcome.search
        if search.certificate is not None and search.certificate is not certificate:
            certificate = search.certificate
            bounds = np.maximum(bounds, certificate.bounds(instance.weights, counts))
        bounds[place] = max(bounds[place], search.bound)
        yield search, bounds
