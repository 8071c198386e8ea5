"""The cheapest assignment to given medians within the limits, without an n x p matrix.

That is a transportation problem, which ``min_cost_flow.py`` solves on a few arcs for each client.
Arcs are added until no other would be used. ``assign_clients``, at the end, is the way in.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._distances.costs import Costs
from ..._distances.nearest import NEAR_TIE, measure_nearest
from ..._distances.pairs import Pairs, offsets
from ..._runtime.jit import inlined, kernel, span, unsigned
from ..._runtime.run import current_run, slices
from ..._types import Array, Floats, Indices
from ..base.instance import DEPTH
from ..base.objective import total_cost
from ..base.tuning import budgets
from .knapsack import ABOVE_ALL
from .min_cost_flow import Choices, Flow, Transportation, transport
from .state import LimitedInstance, LimitedSolution, shortfall

_COSTS_PER_TASK = 1 << 18
# With many medians, this multiple of the wanted choices is first sought by distance alone.
_NEAREST_FIRST = 2
_MANY_MEDIANS = 500  # With fewer medians, trying all of them is quicker than a search.
_FIRST_BAND, _BANDS = 64, 6
_RUN = 64
_NOISE = NEAR_TIE**1.5  # A choice that is cheaper by a smaller share is no cheaper.


# --- The arcs of the transportation problem: each client's cheapest medians at given duals.
# A client's *choices* are the few medians that it has an arc to.


class Service(NamedTuple):
    labels: Indices  # The median that takes most of each client, or -1.
    paid: Floats  # Each client's cost, without the dual.
    slack: Floats  # Each row holds the reduced costs of the clients' next best choices.
    runners_up: Indices


def _no_choices(n_clients: int, width: int) -> Choices:
    slots = np.full((n_clients, width), -1, dtype=np.int32)
    return Choices(slots, np.full(slots.shape, np.inf), np.zeros(n_clients, dtype=bool))


def find_cheapest_in(
    table: Array, rows: Indices, duals: Floats, rates: Floats, width: int
) -> Choices:
    """Find the cheapest choices among these rows of a table that has a row for each site."""
    choices = _no_choices(len(rates), min(width, len(rows)))
    _offer_rows(table, rows, duals, rates, choices)
    return choices


def cheapest(costs: Costs, duals: Floats, rates: Floats, width: int) -> Choices:
    """Find them in a source whose candidates are the medians. Each client's first is exact."""
    n, p = costs.shape
    if not ((costs.prunes or costs.underestimates) and p > _MANY_MEDIANS):
        return _cheapest_of_all(costs, duals, rates, width)
    choices = _no_choices(n, width)
    charged, nearest = choices.costs.copy(), measure_nearest(costs, _NEAREST_FIRST * width)
    _offer_lists(nearest, np.arange(n), np.arange(p), duals, rates, choices, charged)
    # A further median can be cheaper only by its dual. So medians are searched in bands of like
    # duals, and each band only as far as its lowest dual makes up for.
    for band in _bands(duals):
        caps = charged[:, 0] - duals[band].min() * rates
        if len(clients := np.flatnonzero(caps > nearest.caps)):
            view = costs.restrict(clients, band)
            pairs = measure_nearest(view, _NEAREST_FIRST * width, caps[clients])
            _offer_lists(pairs, clients, band, duals, rates, choices, charged)
            caps = charged[clients, 0] - duals[band].min() * rates[clients]
            if len(cut := np.flatnonzero(caps > pairs.caps)):
                rest = _cheapest_of_all(view.restrict(cut), duals[band], rates[clients[cut]], width)
                counts, listed = (rest.slots >= 0).sum(axis=1), rest.slots >= 0
                columns = rest.slots[listed].astype(np.uint32)
                pairs = Pairs(offsets(counts), columns, rest.costs[listed], caps[cut], len(band))
                _offer_lists(pairs, clients[cut], band, duals, rates, choices, charged)
    return choices


def _bands(duals: Floats) -> Iterator[Indices]:
    """Group the medians by their duals. The first bands are narrow, as low duals lie far apart."""
    order, start = np.argsort(duals, kind="stable"), 0
    while start < len(order):
        stop = start + max(min(start, len(order) // _BANDS), _FIRST_BAND)
        yield np.sort(order[start:stop])
        start = stop


def keep_to_room(choices: Choices, costs: Costs, duals: Floats, problem: Transportation) -> None:
    """Choose again for the clients who have chosen a median that is too small for them."""
    demands, most, width = problem.demands, problem.most, choices.slots.shape[1]
    bulky = np.flatnonzero((demands[:, None] > np.append(most, np.inf)[choices.slots]).any(axis=1))
    for part in slices(len(bulky), max(_COSTS_PER_TASK // len(most), 128)):
        clients = bulky[part]
        table = np.where(demands[clients, None] > most, np.inf, costs.restrict(clients).dense()).T
        found = find_cheapest_in(table, np.arange(len(most)), duals, problem.rates[clients], width)
        choices.slots[clients, : len(most)] = found.slots
        choices.costs[clients, : len(most)] = found.costs


def _cheapest_of_all(costs: Costs, duals: Floats, rates: Floats, width: int) -> Choices:
    (n, p), run = costs.shape, current_run()
    choices = _no_choices(n, min(width, p))

    def fill(part: slice) -> None:
        table = costs.restrict(clients=np.arange(part.start, part.stop)).dense().T
        found = find_cheapest_in(table, np.arange(p), duals, rates[part], width)
        choices.slots[part], choices.costs[part] = found.slots, found.costs

    run.count((costs.effort + 2) * n * p)
    run.map(fill, slices(n, max(_COSTS_PER_TASK // p, 128)))
    return choices


def single_choices(slots: Indices, costs: Floats) -> Choices:
    """One choice for each client, and none where it is forbidden."""
    allowed = np.where(costs < np.inf, slots, -1).astype(np.int32)
    return Choices(allowed[:, None].copy(), costs[:, None].copy(), np.zeros(len(slots), dtype=bool))


def join_choices(
    choices: Choices, shipped: Floats, more: Choices, duals: Floats, rates: Floats, width: int
) -> tuple[Choices, Floats, int]:
    """Merge two sets of choices. Return them, the flow on them, and how many new ones are cheaper.

    Where a row has more than ``width``, the dearest of those without flow make way.
    """
    in_use = int(np.count_nonzero(shipped, axis=1).max())
    width = max(min(width, shipped.shape[1] + more.slots.shape[1]), shipped.shape[1], in_use + 1)
    wider, old = _no_choices(len(rates), width)._replace(held=choices.held), shipped.shape[1]
    wider.slots[:, :old], wider.costs[:, :old] = choices.slots, choices.costs
    moved = np.zeros(wider.costs.shape)
    moved[:, :old] = shipped
    return wider, moved, _join(wider, moved, more, duals, rates)


def read_service(choices: Choices, flow: Flow, rates: Floats, depth: int) -> Service:
    labels, paid = np.empty(len(rates), dtype=np.intp), np.empty(len(rates))
    found = Service(labels, paid, np.full((depth, len(rates)), np.inf), np.full(len(rates), -1))
    _read(choices, flow.shipped, flow.duals, rates, found)
    return found


@kernel
def hold(choices: Choices, clients: Indices, costs: Floats) -> None:
    """Tie the k-th of these clients to the k-th median, at this cost."""
    slots = choices.slots
    for slot in range(len(clients)):
        client, place = clients[slot], 0
        while place < slots.shape[1] - 1 and slots[client, place] not in (slot, -1):
            place += 1
        slots[client, place] = slots[client, 0]
        choices.costs[client, place] = choices.costs[client, 0]
        slots[client, 0], choices.costs[client, 0], choices.held[client] = slot, costs[slot], True


@kernel
def _offer_rows(
    table: Array, rows: Indices, duals: Floats, rates: Floats, choices: Choices
) -> None:
    """Keep each client's cheapest rows, by a branchless insertion sort on many clients at once."""
    width = choices.slots.shape[1]
    charged, slots = np.empty((width, _RUN)), np.empty((width, _RUN))
    charges, passing = np.empty(_RUN), np.empty(_RUN)
    for start in span(0, (len(rates) + _RUN - 1) // _RUN):
        first = start * unsigned(_RUN)
        count = min(_RUN, len(rates) - np.intp(first))
        charged[:], slots[:] = np.inf, -1.0
        for slot in range(len(rows)):
            row, dual, hit = unsigned(rows[slot]), duals[slot], False
            for place in span(0, count):
                charges[place] = table[row, first + place] + dual * rates[first + place]
                passing[place] = slot
                hit |= charges[place] < charged[unsigned(width - 1), place]
            for rank in span(0, width if hit else 0):
                for place in span(0, count):
                    kept, keeper = charged[rank, place], slots[rank, place]
                    charge, rival = charges[place], passing[place]
                    wins = charge < kept
                    charged[rank, place] = charge if wins else kept
                    charges[place] = kept if wins else charge
                    slots[rank, place] = rival if wins else keeper
                    passing[place] = keeper if wins else rival
        for place in span(0, count):
            for rank in span(0, width):
                if slots[rank, place] >= 0:
                    choices.slots[first + place, rank] = slots[rank, place]
                    site = rows[unsigned(slots[rank, place])]
                    choices.costs[first + place, rank] = table[site, first + place]


@kernel
def _offer_lists(
    pairs: Pairs,
    clients: Indices,
    medians: Indices,
    duals: Floats,
    rates: Floats,
    choices: Choices,
    charged: Floats,
) -> None:
    """Keep the cheapest of the pairs between these clients and medians, in order."""
    slots, costs, last = choices.slots, choices.costs, choices.slots.shape[1] - 1
    for row in range(len(clients)):
        client = clients[row]
        for entry in span(pairs.starts[row], pairs.starts[row + 1]):
            slot, cost, place = medians[pairs.columns[entry]], pairs.costs[entry], last
            charge = cost + duals[slot] * rates[client]
            if charge >= charged[client, last] or _has(slots, client, slot):
                continue
            while place and charged[client, place - 1] > charge:
                charged[client, place] = charged[client, place - 1]
                costs[client, place] = costs[client, place - 1]
                slots[client, place] = slots[client, place - 1]
                place -= 1
            charged[client, place], costs[client, place], slots[client, place] = charge, cost, slot


@inlined
def _has(slots: Array, client: int, slot: int) -> bool:
    found = False
    for choice in range(slots.shape[1]):
        found |= slots[client, choice] == slot
    return found


@kernel
def _join(choices: Choices, shipped: Floats, more: Choices, duals: Floats, rates: Floats) -> int:
    slots, costs, gaining = choices.slots, choices.costs, 0
    for client in range(len(slots)):
        # The new choices go in from the last to the first, which therefore always stays.
        for offered in range(-1 if choices.held[client] else more.slots.shape[1] - 1, -1, -1):
            slot, cost = more.slots[client, offered], more.costs[client, offered]
            if slot < 0 or _has(slots, client, slot):
                continue
            place, dearest, cheapest = 0, -np.inf, np.inf
            for choice in range(slots.shape[1]):
                charge = costs[client, choice] + duals[slots[client, choice]] * rates[client]
                cheapest = min(cheapest, charge)
                if shipped[client, choice] == 0 and charge > dearest:
                    place, dearest = choice, charge
            dual_cost = duals[slot] * rates[client]
            gaining += cost + dual_cost + _NOISE * (cost + abs(dual_cost)) < cheapest
            slots[client, place], costs[client, place] = slot, cost
    return gaining


@kernel
def _read(choices: Choices, shipped: Floats, duals: Floats, rates: Floats, found: Service) -> None:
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
        charge = costs[client, taken] + duals[label] * rates[client]
        for choice in range(slots.shape[1]):
            if choice != taken and slots[client, choice] >= 0:
                rival = costs[client, choice] + duals[slots[client, choice]] * rates[client]
                more = max(rival - charge, 0.0)
                if more < slack[0, client]:
                    found.runners_up[client] = slots[client, choice]
                for rank in range(len(slack)):
                    kept = slack[rank, client]
                    slack[rank, client], more = min(more, kept), max(more, kept)


# --- Column generation for the transportation problem: a few arcs for each client, and then more.
# The flow meets the limits if any does, and is the cheapest unless ``max_time`` has passed.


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


def assign_clients(
    instance: LimitedInstance,
    medians: Indices,
    duals: Floats,
    labels: Indices | None = None,
    *,
    exact: bool = False,
    give_up: float = np.inf,
) -> LimitedSolution:
    """Solve the transportation problem for these medians. ``labels`` speed that up.

    If the instance's clients must go whole, they keep those labels, and only the duals are new.
    Unless ``exact``, it stops at the first flow that is feasible.
    """
    limits, rates = instance.limits, instance.rates
    order = np.argsort(medians)  # Sources prune best in their own order.
    costs, slots = instance.costs.restrict(candidates=medians[order]), np.append(order, -1)
    problem = Transportation(rates, limits.demands, limits.least[medians], limits.most[medians])

    def choose(duals: Floats) -> Choices:
        choices = cheapest(costs, duals[order], rates, budgets().first_choices)
        if limits.has_bulky_clients:
            in_order = problem._replace(most=problem.most[order])
            keep_to_room(choices, costs, duals[order], in_order)
        choices.slots[:] = slots[choices.slots]
        if limits.anchored:
            hold(choices, medians, instance.costs.paired(medians, medians))
        return choices

    def paired(clients: Indices, slots: Indices) -> Floats:
        is_barred = limits.has_bulky_clients & (limits.demands[clients] > problem.most[slots])
        return np.where(is_barred, np.inf, instance.costs.paired(clients, medians[slots]))

    source = ArcSource(choose, paired)
    choices, flow = best_flow(source, problem, duals, labels, exact=exact, give_up=give_up)
    current_run().count(flow.work)
    found = read_service(choices, flow, rates, DEPTH - 1)
    unserved, misplaced = shortfall(limits, found.paid, flow.violation)
    nearest = np.vstack([found.paid, found.paid + found.slack])
    cost = total_cost(instance.weights, found.paid)
    duals = duals if flow.violation else flow.duals
    solution = LimitedSolution(
        medians, found.labels, nearest, cost, unserved, misplaced, duals, found.runners_up
    )
    if not limits.needs_packing:
        return solution
    return solution.with_labels(instance, found.labels if labels is None else labels)
