"""The first solution under limits, and the whole assignment for any given medians."""

import numpy as np

from ...._types import Floats, Indices
from ..limited_instance import LimitedInstance
from ..limited_solution import LimitedSolution
from ..transport.assignment import assign_clients
from .bisection import bisect_clients
from .improvement import pack_clients


def first_solution(
    instance: LimitedInstance, start: Indices, rng: np.random.Generator, *, keeps_start: bool
) -> LimitedSolution:
    """From a recursive bisection, or else from the medians of ``start``."""
    duals = np.zeros(len(start))
    # A separate generator leaves the search without limits as it would be on its own.
    if not keeps_start and (halved := bisect_clients(instance, np.random.default_rng(start))):
        medians, labels = halved
        return pack_clients(instance, assign_clients(instance.relaxed, medians, duals, labels), rng)
    return assign_and_pack(instance, exchange_for_room(instance, start), duals, rng)


def assign_and_pack(
    instance: LimitedInstance, medians: Indices, duals: Floats, rng: np.random.Generator
) -> LimitedSolution:
    """Solve the transportation problem from these duals, and pack the clients that it splits."""
    return pack_clients(instance, assign_clients(instance.relaxed, medians, duals, exact=True), rng)


def exchange_for_room(instance: LimitedInstance, start: Indices) -> Indices:
    """Put the fixed sites last, and exchange other sites until their limits can hold the demand."""
    limits, n_free = instance.limits, instance.n_candidates - instance.n_fixed
    count, total = instance.p - instance.n_fixed, limits.demands.sum()
    medians = np.append(start[start < n_free][:count], instance.fixed)
    for room, wanted in ((-limits.least, -total), (limits.most, total)):
        if (short := wanted - room[medians].sum()) > 0:
            closed = np.setdiff1d(np.arange(n_free), medians)
            largest = closed[np.argsort(-room[closed], kind="stable")][:count]
            smallest = np.argsort(room[medians[:count]], kind="stable")[: len(largest)]
            gains = room[largest] - room[medians[smallest]]
            swaps = np.searchsorted(np.cumsum(gains[gains > 0]), short) + 1
            medians[smallest[gains > 0][:swaps]] = largest[gains > 0][:swaps]
    roomiest = limits.most[:n_free].argmax() if count else medians[0]
    if limits.most[medians].max() < limits.demands.max() <= limits.most[roomiest]:
        medians[limits.most[medians[:count]].argmin()] = roomiest
    return medians
