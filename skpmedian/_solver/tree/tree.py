"""The open nodes, and the order in which they are explored."""

import heapq
from collections.abc import Callable
from itertools import count
from typing import TypeAlias

import numpy as np

from ..._runtime.run import current_run
from ..._types import Array, Floats, Indices
from ..medians.swap import Core, swap_search
from .branching import PseudoCosts
from .nodes import Explored, Node, explore
from .subproblem import FREE, OPEN, Subproblem

# Takes medians, with what they cost on the lists.
Offer: TypeAlias = Callable[[Indices, float], None]


class Params:
    batch = 8  # Nodes explored at once; fixed, so that the tree does not depend on the threads.
    memory = 256 * 2**20  # Bytes of open nodes, beyond which the search goes depth first.
    node_overhead = 1000  # Bytes for a node's Python objects.
    polished = 4  # The best rounded solutions of a batch that get a swap search,
    polish_growth = 1.2  # whenever the tree has grown by this factor.


class Tree:
    """Best bound first, which makes the least bound rise, for as long as the nodes fit.

    Once the root is explored, ``problem`` leaves out what it has fixed, and ``radii`` and
    ``openings`` are where it ended.
    """

    def __init__(self, problem: Subproblem, radii: Floats, openings: Array, bound: float) -> None:
        self.problem, self.radii, self.openings = problem, radii, openings
        self.explored, self._next_polish, self._order = 0, 0.0, count()
        self._opened, self._candidates = np.empty(0, dtype=np.intp), np.arange(len(openings))
        root = Node(bound, np.full(len(openings), FREE, dtype=np.int8), (), radii, openings)
        self._queue: list[tuple[float, int, Node]] = [(bound, 0, root)]
        self._stack: list[Node] = []
        self._history = PseudoCosts(len(openings))

    @property
    def n_open(self) -> int:
        return len(self._queue) + len(self._stack)

    @property
    def bytes(self) -> int:
        return self.n_open * (8 * len(self.radii) + 5 * len(self.openings) + Params.node_overhead)

    @property
    def bound(self) -> float:
        """The least of any open node."""
        first = self._queue[0][0] if self._queue else np.inf
        return min([first, *(node.bound for node in self._stack)])

    def medians(self, chosen: Indices) -> Indices:
        """From the candidates of ``problem`` to those that the tree was given."""
        return np.append(self._opened, self._candidates[chosen])

    def grow(self, cutoff: float, offer: Offer, other_bytes: int = 0) -> None:
        """Explore a batch of nodes. If that is cut short, the tree must not be read again."""
        batch: list[Node] = []
        while self.n_open and len(batch) < Params.batch:
            node = self._stack.pop() if self._stack else heapq.heappop(self._queue)[2]
            if node.bound <= cutoff:
                batch.append(node)
        problem, history = self.problem, self._history
        outcomes = current_run().map(lambda node: explore(problem, node, cutoff, history), batch)
        self.explored += len(batch)
        self._offer(sorted(outcomes, key=lambda outcome: outcome.cost), offer)
        for node, (children, _, _) in reversed(list(zip(batch, outcomes, strict=True))):
            if node.branch:
                history.record(
                    *node.branch, (children[0].bound if children else cutoff) - node.bound
                )
            elif children:
                children = self._below_root(children)
            for child in children:
                if self.bytes + other_bytes < Params.memory:
                    heapq.heappush(self._queue, (child.bound, -next(self._order), child))
                else:
                    self._stack.append(child)

    def _offer(self, outcomes: list[Explored], offer: Offer) -> None:
        found = [(medians, cost) for _, medians, cost in outcomes if medians is not None]
        if found and self.explored >= self._next_polish and self.problem.pairs.size:
            self._next_polish = Params.polish_growth * self.explored
            core = Core.of(self.problem.pairs, self.problem.weights)
            rngs = np.random.default_rng(self.explored).spawn(Params.polished)
            starts = [(medians, rng) for (medians, _), rng in zip(found, rngs, strict=False)]
            polished = current_run().map(lambda start: swap_search(core, *start).medians, starts)
            found += [(medians, self.problem.cost(medians)) for medians in polished]
        for medians, cost in sorted(found, key=lambda solution: solution[1]):
            offer(self.medians(medians), cost)

    def _below_root(self, children: tuple[Node, ...]) -> tuple[Node, ...]:
        states = np.where(children[0].states == children[1].states, children[0].states, FREE)
        n_clients, free = self.problem.pairs.n_clients, np.flatnonzero(states == FREE)
        self.problem, clients = self.problem.restricted(states)
        self.radii, self.openings = children[0].radii[clients], children[0].openings[free]
        self._opened, self._candidates = np.flatnonzero(states == OPEN), free
        self._history = PseudoCosts(len(free))
        return tuple(
            Node(
                child.bound,
                child.states[free],
                tuple(np.searchsorted(free, group) for group in child.groups),
                np.append(self.radii, child.radii[n_clients:]),
                self.openings,
                (int(np.searchsorted(free, child.branch[0])), child.branch[1]),
            )
            for child in children
            if child.branch
        )
