"""What both branch-and-bound trees share: fixing, branching, the queue, and rounding bounds up."""

import heapq
from abc import ABC, abstractmethod
from fractions import Fraction
from itertools import count
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..._distances.pairs import Pairs
from ..._distances.rounding import EPS
from ..._runtime.jit import kernel, span
from ..._types import Array, Floats, Indices
from .instance import Instance
from .tuning import budgets

OPTIMAL_GAP = 5e-9  # The gap that ``tol=0`` asks for, well above the allowance for rounding.
NEGLIGIBLE_GAP = OPTIMAL_GAP / 5  # A part of a proof is closed this far, so that the whole closes.

FREE, OPEN, CLOSED = 0, 1, 2

# A group reaches this far towards the next open candidate, which balances the branches.
GROUP_WIDTH = 0.5
MOST_OPEN_GROUP = 0.7  # Requiring a group that is already more open would change little.

NODE_OVERHEAD_BYTES = 1000  # A node's Python objects take about this much.
Node = TypeVar("Node")

# The least value has at most this many units. A finer unit would fit by chance.
MOST_UNITS = 10_000
MOST_PAIRS = 1_000_000  # With more, no tree under limits gets within a unit anyway.


class Prover(ABC):
    """What ``method="exact"`` runs after the heuristic, with limits or without."""

    growth = 1.25  # A round enlarges the tree by this factor, which keeps the history short.

    @abstractmethod
    def advance(self) -> bool:
        """Work for a round, and say whether all is proven that can be."""


def fixed_states(savings: Floats, p: int, slack: float) -> Array:
    """Reduced-cost fixing: decide each candidate whose other state costs more than ``slack``.

    Opening an outsider displaces the p-th largest saving, and closing a leader lets in the next.
    """
    if p == len(savings):
        return np.full(p, OPEN, dtype=np.int8)
    runner_up, last = np.partition(savings, [-p - 1, -p])[[-p - 1, -p]]
    states = np.full(len(savings), FREE, dtype=np.int8)
    states[last - savings > slack] = CLOSED
    states[savings - runner_up > slack] = OPEN
    return states


# --- Branching on a *group* of neighbouring candidates: one at least is open, or none is.
# Closing a single candidate gains little where its neighbour is nearly as good.


def group_around(pairs: Pairs, openings: Floats, centre: int) -> Indices:
    """The centre, and the candidates that its nearest client finds almost as near."""
    if (host := _nearest_client(pairs, centre)) < 0:
        return np.array([centre])
    row = slice(pairs.starts[host], pairs.starts[host + 1])
    others = pairs.columns[row] != centre
    columns, costs = pairs.columns[row][others], pairs.costs[row][others]
    own = pairs.costs[row][~others][0]
    room = max(MOST_OPEN_GROUP - openings[centre], budgets().opening_noise)
    count = np.searchsorted(np.cumsum(openings[columns]), room)
    rival = costs[count] if count < len(costs) else costs.max(initial=own)
    near = costs[:count] <= own + GROUP_WIDTH * (rival - own)
    return np.append(columns[:count][near], centre).astype(np.intp)


@kernel
def _nearest_client(pairs: Pairs, candidate: int) -> int:
    starts, columns, costs = pairs.starts, pairs.columns, pairs.costs
    host, least = -1, np.inf
    for client in range(len(starts) - 1):
        for entry in span(starts[client], starts[client + 1]):
            if costs[entry] >= least:
                break
            if columns[entry] == candidate:
                host, least = client, costs[entry]
    return host


class Queue(Generic[Node]):
    """The open nodes of a tree: least bound first, and depth first once memory is short."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Node]] = []
        self._stack: list[tuple[float, int, Node]] = []
        self._order = count()

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    @property
    def bound(self) -> float:
        return min((entry[0] for entry in self._heap[:1] + self._stack), default=np.inf)

    def bytes(self, node_bytes: int) -> int:
        return len(self) * (node_bytes + NODE_OVERHEAD_BYTES)

    def push(self, node: Node, bound: float, bytes_held: int = 0) -> None:
        if bytes_held < budgets().open_node_bytes:
            heapq.heappush(self._heap, (bound, -next(self._order), node))
        else:
            self._stack.append((bound, 0, node))

    def pop_batch(self, cutoff: float, *, singly: bool = False) -> list[Node]:
        """The next nodes. Those on the way whose bound passes ``cutoff`` are dropped."""
        batch: list[Node] = []
        while self and len(batch) < (1 if singly else budgets().nodes_per_batch):
            bound, _, node = self._stack.pop() if self._stack else heapq.heappop(self._heap)
            if bound <= cutoff:
                batch.append(node)
        return batch


# --- Finding a unit of which all costs are multiples, such as a sixth, so that bounds round up.


def are_integers(values: Floats) -> bool:
    return bool(values.max(initial=0) < 2**53 and (values == np.floor(values)).all())


def common_unit(values: Floats, slack: float) -> float | None:
    """A number whose multiples come within that share of each value, if there is one."""
    if are_integers(values):
        return float(np.gcd.reduce(values.astype(np.int64)) or 1)
    values = values[values > 0]
    least, parts = values.min(), 1
    if values.max() * slack > least:
        return None
    while parts <= MOST_UNITS:
        multiples = values / (least / parts)
        astray = multiples[np.abs(multiples - np.round(multiples)) > slack * multiples]
        if not len(astray):
            return float(least / parts)
        fraction = Fraction(astray.min()).limit_denominator(MOST_UNITS // parts)
        if fraction.denominator == 1:
            break
        parts *= fraction.denominator
    return None


def safe_unit(values: Floats, multiples: Floats, unit: float) -> float:
    """``unit``, lowered until none of its multiples exceeds the value that it stands for."""
    counted = multiples > 0
    return float((values[counted] / multiples[counted]).min(initial=unit))


class Unit(NamedTuple):
    """Every solution costs a whole number of units, each of a size between these two."""

    least: float
    most: float

    @classmethod
    def of(cls, instance: Instance, cost: float, slack: float) -> "Unit | None":
        """From all pairs, if they are few, and if solutions up to ``cost`` are summed exactly."""
        costs, weights = instance.costs, instance.weights
        if not costs.sparse and instance.n_clients * instance.n_candidates > MOST_PAIRS:
            return None
        values = costs.nearest(None).costs if costs.sparse else costs.dense().ravel()
        values, least, most = values[np.isfinite(values)], 1.0, 1.0
        for factors, errors in ((values, costs.rounding.up_to(values)), (weights, 0.0)):
            if not (unit := common_unit(factors, slack)):
                return None
            if are_integers(factors):
                least, most = least * unit, most * unit
                continue
            counts = np.round(factors / unit)
            if (errors * (counts == 0)).any():  # What is computed as 0 may not be.
                return None
            least *= safe_unit(factors - errors, counts, unit) * (1 - 4 * EPS)
            most *= -safe_unit(-(factors + errors), counts, -unit) * (1 + 4 * EPS)
        is_exact = cost < 2**40 * least and most <= least * (1 + 8 * slack)
        return cls(least, most) if is_exact else None

    def cutoff(self, goal: float) -> float:
        """The bound above which a solution costs ``goal`` or more."""
        return float(self.most * ((np.ceil(goal / self.least) - 1) * (1 + 8 * EPS) + 1e-9))

    def rounded_up(self, bound: float) -> float:
        return max(bound, self.least * float(np.ceil(bound / self.most * (1 - 2 * EPS))))
