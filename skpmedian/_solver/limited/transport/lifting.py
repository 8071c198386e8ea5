"""The highest duals that prove a flow optimal, by Dijkstra's search on the reversed arcs.

A flow has many optimal duals, and shortest paths leave those of the medians that they never reach
far too low. That does no harm on the listed arcs. But when arcs are listed anew at those duals,
every client prefers the same few medians, and the next transportation problem must undo that.
"""

import numpy as np

from ...._runtime.kernels import kernel, span
from ...._types import Array, Floats
from .heaps import NODE, NONE, pop, push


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
