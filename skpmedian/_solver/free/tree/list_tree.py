"""Best-first branch and bound on the lists of the problem without limits."""

from typing import NamedTuple

import numpy as np

from ...._runtime.run import current_run
from ...._types import Array, Floats, Indices
from ...common.budgets import budgets
from ...common.tree.fixing import FREE, OPEN
from ...common.tree.group_branching import PseudoCosts
from ...common.tree.node_queue import Queue
from ..swaps.swap_search import SwapLists, swap_search
from .list_nodes import Explored, Node, explore
from .subproblem import Subproblem


class Found(NamedTuple):
    medians: Indices
    charge: float  # What they cost on the lists.


# Rounded solutions are polished whenever the tree has grown by this factor.
GROWTH_BETWEEN_POLISHES = 1.2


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
        self.explored, self._next_polish = 0, 0.0
        self._opened, self._candidates = np.empty(0, dtype=np.intp), np.arange(len(openings))
        root = Node(bound, np.full(len(openings), FREE, dtype=np.int8), (), radii, openings)
        self._queue = Queue[Node]()
        self._queue.push(root)
        self._history = PseudoCosts(len(openings))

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

    def grow(self, cutoff: float, other_bytes: int = 0) -> list[Found]:
        """Explore a batch of nodes, and return the solutions met, cheapest first.

        If that is cut short, the tree must not be read again.
        """
        batch, problem, history = self._queue.pop_batch(cutoff), self.problem, self._history
        outcomes = current_run().map(lambda node: explore(problem, node, cutoff, history), batch)
        self.explored += len(batch)
        found = self._solutions(outcomes)
        cheapest = problem.at_least(found[0].charge) if found else np.inf
        self.discarded = min(self.discarded, problem.above(cutoff), cheapest)
        for node, outcome in reversed(list(zip(batch, outcomes, strict=True))):
            children = outcome.children
            if node.branch:
                history.record(
                    *node.branch, (children[0].bound if children else cutoff) - node.bound
                )
            elif children:
                children = self._below_root(children)
            for child in children:
                self._queue.push(child, self.bytes + other_bytes)
        return found

    def polish(self, starts: list[Indices]) -> list[Found]:
        """Where swap search takes these choices among the candidates of ``problem``."""
        lists = SwapLists.of(self.problem.pairs, self.problem.weights)
        jobs = list(
            zip(starts, np.random.default_rng(self.explored).spawn(len(starts)), strict=True)
        )
        ends = current_run().map(lambda job: swap_search(lists, *job).medians, jobs)
        return [Found(self.medians(medians), self.problem.cost(medians)) for medians in ends]

    def _solutions(self, outcomes: list[Explored]) -> list[Found]:
        met = sorted(
            (each for each in outcomes if each.cost < np.inf or each.children), key=lambda e: e.cost
        )
        found = [Found(self.medians(each.medians), each.cost) for each in met]
        rounded = [each.medians for each in met if each.children][: budgets().polished_per_batch]
        if rounded and self.explored >= self._next_polish:
            self._next_polish = GROWTH_BETWEEN_POLISHES * self.explored
            found += self.polish(rounded)
        return sorted(found, key=lambda solution: solution.charge)

    def _below_root(self, children: tuple[Node, ...]) -> tuple[Node, ...]:
        states = np.where(children[0].states == children[1].states, children[0].states, FREE)
        n_clients, free = self.problem.pairs.n_clients, np.flatnonzero(states == FREE)
        self.problem, clients = self.problem.restrict(states)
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
                child.symmetric,
            )
            for child in children
            if child.branch
        )
