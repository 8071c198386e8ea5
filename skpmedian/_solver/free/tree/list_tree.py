"""Best-first branch and bound on the lists of the problem without limits."""

from typing import NamedTuple

import numpy as np

from ...._runtime.run import current_run
from ...._types import Array, Floats, Indices
from ...common.tree.fixing import FREE, OPEN
from ...common.tree.node_queue import Queue
from ..swaps.swap_search import SwapLists, swap_search
from .list_nodes import Node, explore
from .pseudo_costs import PseudoCosts
from .subproblem import Subproblem

# Where the bound is tight but the best medians are hard to find, swaps find them long before the
# tree does. They improve a rounded solution whenever the tree has grown by this factor.
GROWTH_BETWEEN_POLISHES = 1.1


class Found(NamedTuple):
    medians: Indices
    charge: float  # What they cost on the lists.


class Tree:
    """Best bound first, which makes the least bound rise, for as long as the nodes fit.

    Once the root is explored, ``problem`` leaves out what it has fixed, and ``radii`` and
    ``openings`` are where it ended.
    """

    def __init__(
        self, problem: Subproblem, radii: Floats, openings: Array, bound: float = 0.0
    ) -> None:
        """``bound`` must hold for the lists, as one on the true costs need not."""
        self.discarded = np.inf  # No solution outside the open nodes is charged less.
        self.problem, self.radii, self.openings = problem, radii, openings
        self.explored, self._queue, self._history = 0, Queue[Node](), PseudoCosts(len(openings))
        self._next_polish = 0.0
        self._opened, self._candidates = np.empty(0, dtype=np.intp), np.arange(len(openings))
        states = np.full(len(openings), FREE, dtype=np.int8)
        self._queue.push(Node(bound, states, (), radii, openings), bound)

    @property
    def n_open(self) -> int:
        return len(self._queue)

    @property
    def bytes(self) -> int:
        return self._queue.bytes(8 * len(self.radii) + 5 * len(self.openings))

    @property
    def bound(self) -> float:
        """No solution is charged less."""
        least = min(self._queue.bound, self.discarded)
        return float(np.ceil(least)) if self.problem.integral else least

    def medians(self, chosen: Indices) -> Indices:
        """From the candidates of ``problem`` to those that the tree was given."""
        return np.append(self._opened, self._candidates[chosen])

    def grow(self, cutoff: float, other_bytes: int = 0) -> Found | None:
        """Explore a batch of nodes, and return the cheapest solution met.

        If that is cut short, the tree must not be read again.
        """
        batch, problem, found = self._queue.pop_batch(cutoff), self.problem, None
        outcomes = current_run().map(lambda n: explore(problem, n, cutoff, self._history), batch)
        self.explored += len(batch)
        self.discarded = min(self.discarded, problem.above(cutoff))
        if met := [each for each in outcomes if each.cost < np.inf or each.children]:
            cheapest = min(met, key=lambda each: each.cost)
            found = Found(self.medians(cheapest.medians), cheapest.cost)
            if cheapest.children and self.explored >= self._next_polish:
                self._next_polish = GROWTH_BETWEEN_POLISHES * self.explored
                found = min(found, self.polish(cheapest.medians), key=lambda one: one.charge)
            self.discarded = min(self.discarded, problem.at_least(found.charge))
        for node, (children, _, _) in reversed(list(zip(batch, outcomes, strict=True))):
            if node.branch:
                bound = children[0].bound if children else cutoff
                self._history.record(*node.branch, bound - node.bound)
            for child in self._below_root(children) if children and not node.branch else children:
                self._queue.push(child, child.bound, self.bytes + other_bytes)
        return found

    def polish(self, start: Indices) -> Found:
        """Where swap search takes this choice among the candidates of ``problem``."""
        lists = SwapLists.of(self.problem.pairs, self.problem.weights)
        chosen = swap_search(lists, start, np.random.default_rng(self.explored)).medians
        return Found(self.medians(chosen), self.problem.cost(chosen))

    def _below_root(self, children: tuple[Node, ...]) -> tuple[Node, ...]:
        states = np.where(children[0].states == children[1].states, children[0].states, FREE)
        n_clients, free = self.problem.pairs.n_clients, np.flatnonzero(states == FREE)
        self.problem, clients = self.problem.restrict(states)
        self.radii, self.openings = children[0].radii[clients], children[0].openings[free]
        self._opened, self._candidates = np.flatnonzero(states == OPEN), free
        self._history = PseudoCosts(len(free))
        return tuple(
            child._replace(
                states=child.states[free],
                groups=tuple(np.searchsorted(free, group) for group in child.groups),
                radii=np.append(self.radii, child.radii[n_clients:]),
                openings=self.openings,
                branch=child.branch and (int(free.searchsorted(child.branch[0])), child.branch[1]),
            )
            for child in children
        )
