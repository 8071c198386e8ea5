"""Column generation for the transportation problem: a few arcs for each client, and then more.

Duals to start from go in, and perhaps an assignment that is nearly right. Out comes a flow that
meets the limits if any does, and is the cheapest unless ``max_time`` has passed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...._runtime.run import current_run
from ...._types import Floats, Indices
from ...common.budgets import budgets
from ..knapsacks.continuous_knapsack import ABOVE_ALL
from .choices import join_choices, single_choices
from .shortest_paths import Choices, Flow, Transportation, transport


class ArcSource(NamedTuple):
    """Two functions that supply arcs."""

    cheapest: Callable[[Floats], Choices]  # It takes the duals.
    paired: Callable[[Indices, Indices], Floats]  # It gives the costs of clients at medians.


def best_flow(
    source: ArcSource,
    problem: Transportation,
    duals: Floats,
    labels: Indices | None,
    *,
    exact: bool,
    give_up: float = np.inf,
) -> tuple[Choices, Flow]:
    """Add choices until no client has a cheaper one, or unless ``exact``, until the limits hold.

    It stops early if the first choices leave a violation of more than ``give_up``.
    """
    choices, rates, p, work = source.cheapest(duals), problem.rates, len(duals), 0
    # A client keeps one more choice in each round, so that the rounds cannot cycle.
    shipped, width = np.zeros(choices.costs.shape), 2 * budgets().first_choices
    is_complete = choices.slots.size >= p * len(rates)

    def offer(slots: Indices, duals: Floats) -> None:
        nonlocal choices, shipped
        clients, costs = np.flatnonzero(slots >= 0), np.full(len(slots), np.inf)
        if len(clients):
            costs[clients] = source.paired(clients, slots[clients])
            more, room = single_choices(slots, costs), choices.slots.shape[1] + 1
            choices, shipped, _ = join_choices(choices, shipped, more, duals, rates, room)

    if labels is not None:
        offer(np.where((choices.slots == labels[:, None]).any(axis=1), -1, labels), duals)
        shipped = (choices.slots == labels[:, None]) * ((labels >= 0) * problem.demands)[:, None]
    while True:
        flow = transport(choices, problem, duals, shipped)
        work, shipped = work + flow.work, flow.shipped
        is_enough = not flow.violation and (not exact or current_run().is_overdue)
        if is_complete or is_enough or flow.violation > give_up:
            break
        # Duals that hold a penalty are no guide to the cost, and a poor start.
        duals, asked = (duals, _strict(flow, rates)) if flow.violation else (flow.duals, flow.duals)
        room = p if flow.violation else width
        more = source.cheapest(asked)
        wider, moved, cheaper = join_choices(choices, shipped, more, asked, rates, room)
        if not cheaper:
            break
        choices, shipped, width = wider, moved, width + 1
        if flow.violation:
            offer(_spread(choices, problem, flow, width), duals)
    return choices, flow._replace(work=work)


def _levels(flow: Flow) -> Floats:
    """Give 1 to medians that an overload cannot leave, and -1 to those that no load can reach."""
    return np.round(flow.duals / flow.penalty)


def _strict(flow: Flow, rates: Floats) -> Floats:
    """The duals with a penalty above any cost, which no unlisted pair can outdo."""
    levels, above_all = _levels(flow), ABOVE_ALL / max(rates.max(), 1.0)
    return flow.duals - levels * flow.penalty + (levels - levels.min()) * above_all


def _spread(choices: Choices, problem: Transportation, flow: Flow, seed: int) -> Indices:
    """Random medians with room, for the clients of those with too much load.

    By cost, all would choose the same few, and each round would fill only those.
    """
    levels = _levels(flow)
    wanted = np.where(levels < 0, problem.least, problem.most) - flow.passed
    wanted = np.maximum(wanted, 0.0) * (levels == levels.min())
    rows = np.arange(len(flow.shipped))
    own = choices.slots[rows, flow.shipped.argmax(axis=1)]
    if not wanted.any():
        return np.full(len(rows), -1)
    drawn = np.random.default_rng(seed).choice(len(wanted), len(rows), p=wanted / wanted.sum())
    return np.where((own >= 0) & (levels[own] > levels.min()), drawn, -1)
