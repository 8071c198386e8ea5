"""Each client's cheapest medians at given prices, and what a flow over them amounts to."""

from typing import NamedTuple

import numpy as np

from ..._distances.costs import Costs
from ..._distances.pairs import Pairs
from ..._runtime.kernels import kernel, span
from ..._runtime.run import current_run, slices
from ..._types import Array, Floats, Indices
from .transport import Choices, Flow

_COSTS_PER_TASK = 1 << 18
_NEAREST_FIRST = 3  # Times the choices wanted: with many medians, so many may settle a client.
_MANY_MEDIANS = 200
_RUN = 64


class Service(NamedTuple):
    labels: Indices  # Who takes most of each client; -1 for none.
    paid: Floats  # Without the price.
    slack: Floats  # Rows of how much dearer the next choices are, with the prices.
    runners_up: Indices


def _no_choices(n_clients: int, width: int) -> Choices:
    slots = np.full((n_clients, width), -1, dtype=np.int32)
    return Choices(slots, np.full(slots.shape, np.inf), np.zeros(n_clients, dtype=bool))


def cheapest_in(table: Array, rows: Indices, prices: Floats, rates: Floats, width: int) -> Choices:
    """From these rows of a table with one for each site."""
    choices = _no_choices(len(rates), min(width, len(rows)))
    _offer_rows(table, rows, prices, rates, choices)
    return choices


def cheapest(costs: Costs, prices: Floats, rates: Floats, width: int) -> Choices:
    """From a source whose candidates are the medians, a piece at a time."""
    (n, p), run = costs.shape, current_run()
    choices, rest = _no_choices(n, min(width, p)), np.arange(n)
    if costs.prunes and p > _MANY_MEDIANS:
        pairs, charged = costs.nearest(_NEAREST_FIRST * width), choices.costs.copy()
        _offer_lists(pairs, prices, rates, choices, charged)
        # Every other median is beyond the cap, and has at least the lowest price.
        rest = np.flatnonzero(charged[:, 0] > pairs.caps + prices.min() * rates)

    def fill(part: slice) -> None:
        rows = rest[part]
        table = costs.restrict(clients=rows).dense().T
        found = cheapest_in(table, np.arange(p), prices, rates[rows], width)
        choices.slots[rows], choices.costs[rows] = found.slots, found.costs

    run.count((costs.effort + 2) * len(rest) * p)
    run.map(fill, slices(len(rest), max(_COSTS_PER_TASK // p, 128)))
    return choices


def joined(choices: Choices, more: Choices, clients: Indices) -> Choices:
    """With what is new among ``more``, for these clients."""
    fresh = (more.slots[clients, :, None] != choices.slots[clients, None, :]).all(axis=2)
    fresh &= more.slots[clients] >= 0
    places = np.count_nonzero(choices.slots[clients] >= 0, axis=1)[:, None] + fresh.cumsum(axis=1)
    old = choices.slots.shape[1]
    wider = _no_choices(len(choices.held), max(old, int(places.max())))
    wider.slots[:, :old], wider.costs[:, :old] = choices.slots, choices.costs
    rows, columns = np.nonzero(fresh)
    target, source = (clients[rows], places[rows, columns] - 1), (clients[rows], columns)
    wider.slots[target], wider.costs[target] = more.slots[source], more.costs[source]
    return wider._replace(held=choices.held)


def service(choices: Choices, flow: Flow, rates: Floats, depth: int) -> Service:
    labels, paid = np.empty(len(rates), dtype=np.intp), np.empty(len(rates))
    found = Service(labels, paid, np.full((depth, len(rates)), np.inf), np.full(len(rates), -1))
    _read(choices, flow.shipped, flow.prices, rates, found)
    return found


@kernel
def hold(choices: Choices, clients: Indices, costs: Floats) -> None:
    """Tie the k-th of these clients to the k-th median, at this cost."""
    slots = choices.slots
    for slot in range(len(clients)):
        client, place = clients[slot], 0
        while place < slots.shape[1] - 1 and slots[client, place] not in (slot, -1):
            place += 1
        slots[client, place], choices.costs[client, place] = (
            slots[client, 0],
            choices.costs[client, 0],
        )
        slots[client, 0], choices.costs[client, 0], choices.held[client] = slot, costs[slot], True


@kernel
def _offer_rows(
    table: Array, rows: Indices, prices: Floats, rates: Floats, choices: Choices
) -> None:
    """An insertion sort without branches, for a run of clients at once."""
    width = choices.slots.shape[1]
    charged, slots = np.empty((width, _RUN)), np.empty((width, _RUN))
    charges, passing = np.empty(_RUN), np.empty(_RUN)
    for start in span(0, (len(rates) + _RUN - 1) // _RUN):
        first = start * np.uint64(_RUN)
        count = min(_RUN, len(rates) - np.intp(first))
        charged[:], slots[:] = np.inf, -1.0
        for slot in range(len(rows)):
            row, price, hit = np.uint64(rows[slot]), prices[slot], False
            for place in span(0, count):
                charges[place] = table[row, first + place] + price * rates[first + place]
                passing[place] = slot
                hit |= charges[place] < charged[np.uint64(width - 1), place]
            for rank in span(0, width if hit else 0):
                for place in span(0, count):
                    kept, keeper = charged[rank, place], slots[rank, place]
                    charge, rival = charges[place], passing[place]
                    wins = charge < kept
                    charged[rank, place], charges[place] = (
                        charge if wins else kept,
                        kept if wins else charge,
                    )
                    slots[rank, place], passing[place] = (
                        rival if wins else keeper,
                        keeper if wins else rival,
                    )
        for place in span(0, count):
            for rank in span(0, width):
                if slots[rank, place] >= 0:
                    choices.slots[first + place, rank] = slots[rank, place]
                    choices.costs[first + place, rank] = table[
                        rows[np.uint64(slots[rank, place])], first + place
                    ]


@kernel
def _offer_lists(
    pairs: Pairs, prices: Floats, rates: Floats, choices: Choices, charged: Floats
) -> None:
    slots, costs, last = choices.slots, choices.costs, choices.slots.shape[1] - 1
    for client in range(len(rates)):
        for entry in span(pairs.starts[client], pairs.starts[client + 1]):
            slot, cost, place = pairs.columns[entry], pairs.costs[entry], last
            charge = cost + prices[slot] * rates[client]
            if charge >= charged[client, last]:
                continue
            while place and charged[client, place - 1] > charge:
                charged[client, place] = charged[client, place - 1]
                costs[client, place] = costs[client, place - 1]
                slots[client, place] = slots[client, place - 1]
                place -= 1
            charged[client, place], costs[client, place], slots[client, place] = charge, cost, slot


@kernel
def _read(choices: Choices, shipped: Floats, prices: Floats, rates: Floats, found: Service) -> None:
    slots, costs, slack = choices.slots, choices.costs, found.slack
    for client in range(len(slots)):
        taken, total, spent = 0, 0.0, 0.0
        for choice in range(slots.shape[1]):
            if shipped[client, choice] > 0:
                total += shipped[client, choice]
                spent += shipped[client, choice] * costs[client, choice]
                taken = choice if shipped[client, choice] > shipped[client, taken] else taken
        label = found.labels[client] = slots[client, taken]
        whole = shipped[client, taken] == total
        found.paid[client] = costs[client, taken] if whole else spent / total
        charge = costs[client, taken] + prices[label] * rates[client]
        for choice in range(slots.shape[1]):
            if choice != taken and slots[client, choice] >= 0:
                more = max(
                    costs[client, choice] + prices[slots[client, choice]] * rates[client] - charge,
                    0.0,
                )
                if more < slack[0, client]:
                    found.runners_up[client] = slots[client, choice]
                for rank in range(len(slack)):
                    slack[rank, client], more = (
                        min(more, slack[rank, client]),
                        max(more, slack[rank, client]),
                    )
