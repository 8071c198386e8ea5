"""The 0-1 knapsack problem, by depth-first branch and bound around the continuous solution.

A cluster of whole clients saves Dantzig's bound less its *loss*. The loss has the reduced gain of
each client that it *flips*, in or out against the continuous solution, and the dual value of the
room that it leaves. Gains, demands and the best dual go in, and the least loss comes out.

Where the dual is high, all clients gain much the same for a unit of demand, and bounds prune
little. If loads are small numbers, a dynamic programme over them then takes over.
"""

import numpy as np

from ...._runtime.kernels import helper, inlined, record
from ...._types import Floats, Records
from .continuous_knapsack import above

SIDE = 31  # The number of places for flips in, and for flips out. The last is spare.
_MOST_LOADS, _NODES_BEFORE_LOADS, _NODE_NANOSECONDS = 1024, 300, 10
FLIP = record(client=int, loss=float, rate=float, load=float)
LEVEL = record(loss=float, load=float, next_in=int, next_out=int, bits=int)
Terms = tuple[float, float, float, float]  # These are the two limits, the dual and the floor.


@helper
def least_loss(
    gains: Floats,
    demands: Floats,
    count: int,
    terms: Terms,
    nodes: int,
    flips: Records,
    levels: Records,
) -> tuple[float, float, int, int]:
    """Return a loss that no cluster avoids, the best one found, its flips as bits, and the work."""
    dual = terms[2]
    load = above(gains, demands, count, dual)[1]
    best, ins, outs, left_out = _idle(load, terms), 0, SIDE, np.inf
    for client in range(count):
        # The same test as in ``above``: a fused product could give the difference another sign.
        inside = gains[client] > dual * demands[client]
        loss = abs(gains[client] - dual * demands[client])
        if loss >= min(best, left_out) or demands[client] == 0:
            continue
        first, place, rate = SIDE if inside else 0, outs if inside else ins, loss / demands[client]
        is_full = place == first + SIDE - 1
        while place > first and flips[place - 1].rate > rate:
            flips[place] = flips[place - 1]
            place -= 1
        flip = flips[place]
        flip.client, flip.loss, flip.rate = client, loss, rate
        flip.load = -demands[client] if inside else demands[client]
        if is_full:
            left_out = min(left_out, flips[first + SIDE - 1].loss)
        else:
            ins, outs = ins + (not inside), outs + inside
    root = levels[0]
    root.loss, root.load, root.next_in, root.next_out, root.bits = 0.0, load, 0, SIDE, 0
    has_few_loads = nodes >= _NODES_BEFORE_LOADS and max(terms[1], load) <= _MOST_LOADS
    nodes = _NODES_BEFORE_LOADS if has_few_loads else nodes
    done, best, bits, unused = _search(flips, levels, ins, outs, terms, nodes, best)
    work = _NODE_NANOSECONDS * (nodes - unused)
    if has_few_loads and not done:
        done, (best, bits) = True, _by_load(flips, ins, outs, terms, int(load), best, bits)
        work += (ins + outs - SIDE) * int(terms[1])
    return min(best, left_out) if done else 0.0, best, bits, work


@inlined
def _idle(load: float, terms: Terms) -> float:
    """The loss from unused room. Unlisted clients may fill it, but gain at most the floor."""
    least, most, dual, floor = terms
    if load > most:
        return np.inf
    filled = most - load if floor > 0 else max(least - load, 0.0)
    return max(dual * ((most if dual > 0 else least) - load) - floor * filled, 0.0)


@inlined
def _search(
    flips: Records, levels: Records, ins: int, outs: int, terms: Terms, nodes: int, best: float
) -> tuple[bool, float, int, int]:
    """Branch depth first: flip a client in while the load is too low, and out while it is too high.

    For the bound, each unit that is missing or in excess costs at least the next flip's loss for a
    unit, or else what it costs to leave it so.
    """
    least, most, dual, _ = terms
    low, high = most if dual > 0 else least, least if dual < 0 else most
    short_rate, over_rate, depth, best_bits = _idle(low - 1, terms), _idle(high + 1, terms), 0, 0
    while nodes and depth >= 0:
        level = levels[depth]
        short = level.load < low
        place, last = (level.next_in, ins) if short else (level.next_out, outs)
        off = low - level.load if short else level.load - high
        flip, stay = flips[place], short_rate if short else over_rate
        if off <= 0 or place == last or level.loss + off * min(flip.rate, stay) >= best:
            depth -= 1
            continue
        level.next_in += short
        level.next_out += not short
        nodes -= 1
        if level.loss + flip.loss < best:
            depth += 1
            levels[depth] = level
            level = levels[depth]
            level.loss += flip.loss
            level.load += flip.load
            level.bits |= 1 << place
            total = level.loss + _idle(level.load, terms)
            if total < best:
                best, best_bits = total, level.bits
    return depth < 0, best, best_bits, nodes


@helper
def _by_load(
    flips: Records, ins: int, outs: int, terms: Terms, load: int, best: float, best_bits: int
) -> tuple[float, int]:
    """The least loss for each load. Flips out come first, so that no load passes the limit."""
    top = max(int(terms[1]), load)
    losses, bits = np.full(top + 1, np.inf), np.zeros(top + 1, dtype=np.int64)
    losses[load], lowest = 0.0, load
    for rank in range(outs - SIDE + ins):
        place = SIDE + rank if SIDE + rank < outs else SIDE + rank - outs
        change, loss = int(flips[place].load), flips[place].loss
        if loss >= best:
            continue
        first, last = (max(lowest, -change), load) if change < 0 else (top - change, lowest)
        for before in range(first, last + (1 if change < 0 else -1), 1 if change < 0 else -1):
            if losses[before] + loss < losses[before + change]:
                losses[before + change] = losses[before] + loss
                bits[before + change] = bits[before] | 1 << place
        lowest = max(lowest + min(change, 0), 0)
    for final in range(lowest, top + 1):
        total = losses[final] + _idle(float(final), terms)
        if total < best:
            best, best_bits = total, bits[final]
    return best, best_bits
