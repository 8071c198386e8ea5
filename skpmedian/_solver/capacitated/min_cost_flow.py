"""The transportation problem for given medians, by successive shortest paths.

Node potentials and capacity scaling are as in Edmonds and Karp (Journal of the ACM 19, 1972). Arcs,
limits and a guess at the duals go in, and the cheapest flow comes out with its duals.

Each client goes where its cost plus the median's *dual* for each unit of demand is least. A median
with too much load sends some along the cheapest chain of clients who each move to a neighbour, and
the duals on the way rise to keep that rule true. One more node, the *sink*, takes each median's
load. It takes a load outside the limits at a *penalty*, so that infeasible medians can still be
compared.

Why it ends: all amounts are whole numbers, the sink links every median to every other, and so each
path removes a unit or more of the excess, however costs are rounded. That is too slow where a
demand has 2**40 units and a path carries a few. So after a number of paths that is linear in the
size, it starts again with scaling: amounts are rounded to a coarse quantum, and then to ever finer
ones. Each refinement adds at most ``_REFINEMENT`` quanta of excess for each client and median.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.jit import helper, inlined, kernel, record, span
from ..._runtime.run import current_run
from ..._types import Array, Floats, Indices, Records

_ARCS_PER_CALL = 4_000_000  # Keeps Ctrl-C quick.
_PATHS_PER_NODE, _REFINEMENT = 20, 16.0
_CHOICE_NANOSECONDS, _ARC_NANOSECONDS = 45, 25
_ARC_EPSILON, _TIE, _FAR_TOO_HIGH = 1e-14, 1e-12, 1e4

NONE = -1
NODE = record(key=float, entry=int, child=int, sibling=int)


class Choices(NamedTuple):
    """Some medians for each client, in a row that -1 pads."""

    slots: Array  # int32
    costs: Floats
    held: Array  # Whether the client must take its first choice.


class Transportation(NamedTuple):
    rates: Floats  # A dual of 1 adds this to each client's costs.
    demands: Floats
    least: Floats  # Each median's limits.
    most: Floats

    def rounded(self, quantum: float) -> "Transportation":
        demands, least = self.demands - self.demands % quantum, self.least - self.least % quantum
        return Transportation(self.rates, demands, least, self.most + -self.most % quantum)


class Flow(NamedTuple):
    shipped: Floats  # The demand that goes to each choice.
    duals: Floats
    passed: Floats  # What the sink takes from each median, which in the end is its load.
    penalty: float  # A unit outside a limit costs this, which is more than any chain of moves.
    violation: float = 0.0  # The units of demand that are outside the limits.
    work: int = 0


# An arc of the residual graph. The clients who could move along it form a heap, cheapest first.
_ROUTE = record(target=int, root=int, following=int)
_PLACE = record(
    excess=float,
    first_route=int,
    route_here=int,  # The arc to this node from the median whose moves are being added.
    distance=float,
    rank=float,  # The distance plus a tiny length for each arc, so that ties go to fewer arcs.
    parent=int,
    move=int,  # The move from the parent, which encodes a client, its old choice and its new one.
    stop=float,  # On an arc of the sink, the load at which its cost changes.
    settled=int,
    reached_before=int,
)


class _Graph(NamedTuple):
    places: Records  # One node for each median, and then the sink.
    routes: Records
    moves: Records
    queue: Records  # Room for the heap of one search.
    used: Indices  # The numbers of routes and of moves in use.


def transport(choices: Choices, problem: Transportation, duals: Floats, shipped: Floats) -> Flow:
    """Find the cheapest flow over these choices.

    That is quickest from duals that are nearly right. What is ``shipped`` stays where they allow.
    """
    # Sums of limits must stay exact, so a vast upper limit starts without a dual.
    duals = duals if problem.most @ (duals > 0) < 2.0**52 else np.minimum(duals, 0.0)
    most_paths = _PATHS_PER_NODE * (len(shipped) + len(duals))
    flow = _begin_flow(choices, problem, duals, shipped)
    flow = _balance_flow(choices, problem, flow, most_paths) or _scale(choices, problem, duals)
    if min(np.abs(duals).max(), flow.penalty) > _FAR_TOO_HIGH * np.abs(flow.duals).max():
        # Such large duals left too few digits for the costs, so it is solved once more.
        return transport(choices, problem, flow.duals, flow.shipped)
    if not flow.violation and flow.duals.min() < 0:
        movable = (flow.shipped > 0) & ~choices.held[:, None]
        lift(choices.slots, choices.costs, movable, problem.rates, flow.duals)
    return flow


def _scale(choices: Choices, problem: Transportation, duals: Floats) -> Flow:
    """Solve the problem from the start, by capacity scaling."""
    quantum = _REFINEMENT ** np.floor(np.log2(problem.demands.max()) / np.log2(_REFINEMENT))
    coarse = problem.rounded(quantum)
    flow = _begin_flow(choices, coarse, duals, np.zeros(choices.costs.shape))
    while True:
        flow = _balance_flow(choices, coarse, flow, np.inf) or flow
        if quantum == 1:
            return flow
        quantum /= _REFINEMENT
        finer, duals, passed = problem.rounded(quantum), flow.duals, flow.passed
        # A load that was at its limit follows that limit, so that little excess arises.
        moved = np.where(duals > 0, finer.most - coarse.most, finer.least - coarse.least)
        passed = np.where(duals != 0, passed + moved, np.clip(passed, finer.least, finer.most))
        begun = _begin_flow(choices, finer, duals, flow.shipped)
        flow, coarse = begun._replace(passed=passed, work=flow.work + begun.work), finer


def _begin_flow(choices: Choices, problem: Transportation, duals: Floats, shipped: Floats) -> Flow:
    """The flow that follows the duals, whatever the limits. Its last dual is the sink's."""
    shipped, duals, loads = shipped.copy(), np.append(duals, 0.0), np.zeros(len(duals))
    penalty = _follow(choices, problem.rates, problem.demands, shipped, duals, loads)
    within = np.clip(loads, problem.least, problem.most)
    passed = np.where(duals[:-1] > 0, problem.most, np.where(duals[:-1] < 0, problem.least, within))
    return Flow(shipped, duals, passed, penalty, work=_CHOICE_NANOSECONDS * shipped.size)


def _balance_flow(
    choices: Choices, problem: Transportation, flow: Flow, most_paths: float
) -> Flow | None:
    """Remove every excess, or return None if that takes more than ``most_paths``."""
    least, most, passed, work = problem.least, problem.most, flow.passed, flow.work
    while True:
        done, arcs, paths = _balance(choices, problem, flow, float(most_paths))
        work, most_paths = work + _ARC_NANOSECONDS * arcs, most_paths - paths
        if done:
            break
        if most_paths <= 0:
            return None
        current_run().checkpoint()
    violation = float(np.maximum(np.maximum(passed - most, least - passed), 0.0).sum())
    # A dual has the sign of the limit that binds, and anything else is rounding.
    lowest, highest = np.where(passed <= least, -np.inf, 0.0), np.where(passed >= most, np.inf, 0.0)
    duals = np.clip(flow.duals[:-1] - flow.duals[-1], lowest, highest)
    return Flow(flow.shipped, duals, passed, flow.penalty, violation, work)


@kernel
def _follow(
    choices: Choices, rates: Floats, demands: Floats, shipped: Floats, duals: Floats, loads: Floats
) -> float:
    """Ship each demand to its cheapest choices at the duals, and return the penalty."""
    slots, costs, dearest = choices.slots, choices.costs, 0.0
    for client in range(len(slots)):
        for choice in range(slots.shape[1]):
            if slots[client, choice] >= 0 and rates[client] > 0:
                dearest = max(dearest, costs[client, choice] / rates[client])
    penalty = 4 * len(loads) * (dearest if dearest > 0 else 1.0)
    for slot in range(len(loads)):
        duals[slot] = min(max(duals[slot], -penalty), penalty)
    for client in range(len(slots)):
        best, cheapest, rest = NONE, np.inf, demands[client]
        for choice in range(1 if choices.held[client] else slots.shape[1]):
            if slots[client, choice] >= 0:
                cost = costs[client, choice] + duals[slots[client, choice]] * rates[client]
                if cost < cheapest:
                    best, cheapest = choice, cost
        for choice in range(slots.shape[1]):
            if shipped[client, choice] > 0:
                cost, slot = costs[client, choice], slots[client, choice]
                dual_cost = duals[slot] * rates[client]
                ties = cost + dual_cost <= cheapest + _TIE * (cost + abs(dual_cost))
                if ties and (choice == best or not choices.held[client]):
                    rest -= shipped[client, choice]
                    loads[slot] += shipped[client, choice]
                else:
                    shipped[client, choice] = 0.0
        if best != NONE:
            shipped[client, best] += rest
            loads[slots[client, best]] += rest
    return penalty


@kernel
def _balance(
    choices: Choices, problem: Transportation, flow: Flow, most_paths: float
) -> tuple[bool, int, int]:
    """Augment along shortest paths. Return whether no excess is left, and the arcs and paths."""
    slots, shipped, passed, sink = choices.slots, flow.shipped, flow.passed, len(flow.passed)
    width, size, places = slots.shape[1], 0, np.zeros(sink + 1, dtype=_PLACE)
    starts = np.zeros(sink + 2, dtype=np.intp)
    for client in range(len(slots)):
        count = used = 0
        for choice in range(width):
            slot = slots[client, choice]
            if slot >= 0:
                places[slot].excess += shipped[client, choice]
                starts[slot + 2] += shipped[client, choice] > 0
                count, used = count + 1, used + (shipped[client, choice] > 0)
        size += used * (count - 1)
    for slot in range(sink):
        places[slot].excess -= passed[slot]
        places[sink].excess -= places[slot].excess
        places[slot].first_route, places[slot].route_here, places[slot].rank = NONE, NONE, np.inf
        starts[slot + 2] += starts[slot + 1]
    places[sink].rank = np.inf

    # The moves of one median are added together, so that a search finds them together in memory.
    entries = np.empty(starts[-1], dtype=np.intp)
    for client in range(len(slots)):
        for choice in range(width):
            if shipped[client, choice] > 0:
                entries[starts[slots[client, choice] + 1]] = client * width + choice
                starts[slots[client, choice] + 1] += 1
    room = 2 * size + 4 * (sink + 1) * width
    routes = np.empty(min(room, sink * sink), dtype=_ROUTE)
    moves, queue = np.empty(room, dtype=NODE), np.empty(len(routes) + 3 * sink + 2, dtype=NODE)
    graph = _Graph(places, routes, moves, queue, np.zeros(2, dtype=np.intp))
    for slot in range(sink):
        _add_moves(graph, choices, problem.rates, slot, entries[starts[slot] : starts[slot + 1]])

    work, paths, source, together, lone_arcs, lone_paths = 0, 0, 0, False, 0, 0
    while source <= sink:
        if places[source].excess <= 0:
            source += 1
            continue
        is_full = graph.used[1] + sink * width > room
        if is_full or work > _ARCS_PER_CALL + room or paths >= most_paths:
            return False, work, paths
        stop = sink + 1 if together else source + 1
        sent, arcs = _send(choices, problem, flow, graph, source, stop)
        work, paths = work + arcs, paths + 1
        # A search from all sources at once may visit every arc. It is tried when searches from
        # single ones have taken as long, and kept while it finds more paths for its arcs.
        if not together:
            lone_arcs, lone_paths = lone_arcs + arcs, lone_paths + sent
            together = lone_arcs > graph.used[0] + sink
        elif sent * lone_arcs <= lone_paths * arcs:
            together, lone_arcs, lone_paths = False, 0, 0
    return True, work, paths


@helper
def _send(
    choices: Choices, problem: Transportation, flow: Flow, graph: _Graph, first: int, last: int
) -> tuple[int, int]:
    """Dijkstra's search from the excesses in this range. Return the paths sent, and the arcs seen.

    A single median sends one path. Several, or the sink, go on along all paths that stay open.
    """
    duals, passed, sink, width = flow.duals, flow.passed, len(flow.passed), choices.slots.shape[1]
    shipped, places, routes, moves = flow.shipped.ravel(), graph.places, graph.routes, graph.moves
    rates, least, most, queue = problem.rates, problem.least, problem.most, graph.queue
    root, n_queued, latest, furthest, arcs, sent, wanted = NONE, 0, NONE, 0.0, 0, 0, 0.0
    for node in range(first, last):
        here = places[node]
        if here.excess > 0:
            here.distance, here.rank, here.parent, here.reached_before = 0.0, 0.0, NONE, latest
            root, n_queued, latest = push(queue, root, n_queued, 0.0, node), n_queued + 1, node
            wanted += here.excess
    serves_many = latest == sink or n_queued > 1
    while root != NONE:
        node, root = queue[root].entry, pop(queue, root)
        here = places[node]
        if here.settled:
            continue
        here.settled = True
        if here.excess < 0:
            furthest = here.distance
            wanted += here.excess
            sent += _augment(choices, rates, flow, graph, node) > 0
            if not serves_many or wanted <= 0 or graph.used[1] + sink * width > len(moves):
                break
        arc = sink - 1 if node == sink else NONE - 1  # A median's first arc leads to the sink.
        while arc != NONE:
            move, stop, arcs = NONE, 0.0, arcs + 1
            if node == sink:
                target, arc = arc, arc - 1
                cost, stop = _sink_arc(-passed[target], -most[target], -least[target], flow.penalty)
            elif arc < NONE:
                target, arc = sink, here.first_route
                cost, stop = _sink_arc(passed[node], least[node], most[node], flow.penalty)
            else:
                route = routes[arc]
                target, arc = route.target, route.following
                if places[target].settled:
                    continue
                while route.root != NONE and shipped[moves[route.root].entry // width] == 0:
                    route.root = pop(moves, route.root)  # That client has left.
                if route.root == NONE:
                    continue
                cost, move = moves[route.root].key, moves[route.root].entry
            there = places[target]
            reduced = max(cost + duals[target] - duals[node], 0.0)
            size = here.rank + abs(cost) + abs(duals[node])
            rank = here.rank + reduced + _ARC_EPSILON * size + 1e-300
            if rank < there.rank and not there.settled:
                if there.rank == np.inf:
                    there.reached_before, latest = latest, target
                there.distance, there.rank = here.distance + reduced, rank
                there.parent, there.move, there.stop = node, move, stop
                root, n_queued = push(queue, root, n_queued, rank, target), n_queued + 1
    while latest != NONE:
        here = places[latest]
        duals[latest] += max(furthest - here.distance, 0.0)
        here.rank, here.settled, latest = np.inf, False, here.reached_before
    return sent, arcs


@inlined
def _sink_arc(load: float, least: float, most: float, penalty: float) -> tuple[float, float]:
    """What one more unit costs at the sink, and up to which load. Negate all for one less."""
    return (-penalty, least) if load < least else (0.0, most) if load < most else (penalty, np.inf)


@helper
def _augment(choices: Choices, rates: Floats, flow: Flow, graph: _Graph, target: int) -> float:
    shipped, passed, places = flow.shipped.reshape(-1), flow.passed, graph.places
    sink, width = len(passed), choices.slots.shape[1]
    amount, node = -places[target].excess, target
    while places[node].parent != NONE:
        here = places[node]
        if node == sink:
            amount = min(amount, here.stop - passed[here.parent])
        elif here.parent == sink:
            amount = min(amount, here.stop + passed[node])
        else:
            amount = min(amount, shipped[here.move // width])
        node = here.parent
    amount, source = min(amount, places[node].excess), node
    places[source].excess -= amount
    places[target].excess += amount
    node = target
    while node != source and amount > 0:
        here = places[node]
        if node == sink:
            passed[here.parent] += amount
        elif here.parent == sink:
            passed[node] -= amount
        else:
            left, choice = divmod(here.move, width)
            taken = left - left % width + choice
            shipped[left] -= amount
            shipped[taken] += amount
            if shipped[taken] == amount:
                _add_moves(graph, choices, rates, node, np.full(1, taken))
        node = here.parent
    return amount


@helper
def _add_moves(
    graph: _Graph, choices: Choices, rates: Floats, origin: int, entries: Indices
) -> None:
    """Add the moves that these clients of a median could make, each to the heap of its route."""
    places, routes, moves, used = graph.places, graph.routes, graph.moves, graph.used
    slots, costs, held, width = choices.slots, choices.costs, choices.held, choices.slots.shape[1]
    arc = places[origin].first_route
    while arc != NONE:
        places[routes[arc].target].route_here, arc = arc, routes[arc].following
    for entry in entries:
        client, taken = divmod(entry, width)
        for choice in range(0 if held[client] else width):
            target = slots[client, choice]
            if choice == taken or target < 0:
                continue
            if places[target].route_here == NONE:
                fresh = routes[used[0]]
                fresh.target, fresh.root, fresh.following = target, NONE, places[origin].first_route
                places[origin].first_route, places[target].route_here = used[0], used[0]
                used[0] += 1
            route = routes[places[target].route_here]
            key = (costs[client, choice] - costs[client, taken]) / rates[client]
            route.root = push(moves, route.root, used[1], key, entry * width + choice)
            used[1] += 1
    arc = places[origin].first_route
    while arc != NONE:
        places[routes[arc].target].route_here, arc = NONE, routes[arc].following


# --- The highest duals that prove a flow optimal, by Dijkstra's search on the reversed arcs.
# A flow has many optimal duals, and shortest paths leave those of the medians that they never reach
# far too low. That does no harm on the listed arcs. But when arcs are listed anew at those duals,
# every client prefers the same few medians, and the next transportation problem must undo that.


@kernel
def lift(slots: Array, costs: Floats, used: Array, rates: Floats, duals: Floats) -> None:
    """Raise each negative dual towards 0, until a client would leave a choice that has flow."""
    (n, width), p = slots.shape, len(duals)
    starts = np.zeros(p + 2, dtype=np.intp)
    for client in range(n):
        for taken in range(width):
            for other in range(width if used[client, taken] else 0):
                starts[slots[client, other] + 2] += other != taken and slots[client, other] >= 0
    starts = np.cumsum(starts)
    origins, margins = np.empty(starts[-1], dtype=np.int32), np.empty(starts[-1])
    for client in range(n):
        for taken in range(width):
            for other in range(width if used[client, taken] else 0):
                origin, target = slots[client, taken], slots[client, other]
                if other != taken and target >= 0:
                    dearer = (costs[client, other] - costs[client, taken]) / rates[client]
                    arc = starts[target + 1]
                    origins[arc], starts[target + 1] = origin, arc + 1
                    margins[arc] = max(dearer + duals[target] - duals[origin], 0.0)

    rises, queue, root = np.maximum(-duals, 0.0), np.empty(p + len(origins), dtype=NODE), NONE
    for slot in range(p):
        root = push(queue, root, slot, rises[slot], slot)
    n_queued = p
    while root != NONE:
        rise, target, root = queue[root].key, queue[root].entry, pop(queue, root)
        if rise > rises[target]:
            continue
        for arc in span(starts[target], starts[target + 1]):
            if rise + margins[arc] < rises[origins[arc]]:
                rises[origins[arc]] = rise + margins[arc]
                root = push(queue, root, n_queued, rises[origins[arc]], origins[arc])
                n_queued += 1
    for slot in range(p):
        duals[slot] += rises[slot]


# --- Pairing heaps (Fredman, Sedgewick, Sleator and Tarjan, Algorithmica 1, 1986).
# They share one pool of nodes, and each heap is known by its root.


@inlined
def push(nodes: Records, root: int, fresh: int, key: float, entry: int) -> int:
    """Put an entry into an unused node, and return the new root."""
    node = nodes[fresh]
    node.key, node.entry, node.child = key, entry, NONE
    return _meld(nodes, root, fresh)


@inlined
def pop(nodes: Records, root: int) -> int:
    """Remove the root, and return the new one. Its children meld in twos, then from the last."""
    child, melded, root = nodes[root].child, NONE, NONE
    while child != NONE:
        partner = nodes[child].sibling
        following = partner if partner == NONE else nodes[partner].sibling
        both = _meld(nodes, partner, child)
        nodes[both].sibling, melded, child = melded, both, following
    while melded != NONE:
        following = nodes[melded].sibling
        root, melded = _meld(nodes, root, melded), following
    return root


@inlined
def _meld(nodes: Records, root: int, other: int) -> int:
    if root != NONE:
        if nodes[other].key > nodes[root].key:
            root, other = other, root
        nodes[root].sibling, nodes[other].child = nodes[other].child, root
    return other
