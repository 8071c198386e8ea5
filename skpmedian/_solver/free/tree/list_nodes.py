"""Bounding one node of the tree, by subgradient steps and reduced-cost fixing.

A node goes in, and its two children come out, or none, with a rounded solution.
"""

from typing import NamedTuple

import numpy as np

from ...._types import Array, Floats, Indices
from ...common.bound.multipliers import Multipliers
from ...common.budgets import budgets
from ...common.effort import MOST_FAILURES
from ...common.plan import MOST_DAMPING
from ...common.sampling import lowest
from ...common.tree.fixing import CLOSED, FREE, OPEN, fixed_states
from ...common.tree.group_branching import group_around
from ..bound.client_steps import take_steps
from .pseudo_costs import PseudoCosts
from .subproblem import Subproblem
from .symmetry import Symmetries

_NONE = np.empty(0, dtype=np.intp)
LEAST_PROGRESS = 0.1  # A burst makes progress if it closes this share of the node's gap.
LEAST_ROOT_PROGRESS = 0.01  # At the root, this share is enough.
WORTH_RESTRICTING = 0.1  # New lists pay once this share of the candidates has been decided.
# With more clients times candidates, seeking symmetry outlasts a node.
MOST_PAIRS_FOR_SYMMETRY = 50_000
GROUP_SCALE = 0.3  # A group's multiplier has this share of a cluster's weighted scales.


class Node(NamedTuple):
    bound: float
    states: Array  # Each candidate is free, open or closed.
    groups: tuple[Indices, ...]  # Each must hold an open candidate.
    radii: Floats  # The ascent starts from these, which are the clients' and then the groups'.
    openings: Array
    branch: tuple[int, int] | None = None  # The centre of the last split, and the side of it.
    symmetric: bool = True  # False once an ancestor had no two candidates alike.


class Explored(NamedTuple):
    children: tuple[Node, ...] = ()
    medians: Indices = _NONE  # A solution that may beat the incumbent.
    cost: float = np.inf  # What the lists charge for it.


def explore(root: Subproblem, node: Node, cutoff: float, history: PseudoCosts) -> Explored:
    """Raise the node's bound and fix candidates. Split it, unless the bound passes ``cutoff``."""
    relaxation, best, idle = _Relaxation(root, node), -np.inf, 0
    least = LEAST_PROGRESS if node.branch else LEAST_ROOT_PROGRESS
    bursts = budgets().node_bursts if node.branch else budgets().root_bursts
    while True:
        problem, n_free = relaxation.problem, len(relaxation.free)
        if not 0 <= problem.p <= n_free or problem.settled == np.inf:
            return Explored()
        if problem.is_trivial:
            return relaxation.rounded(np.arange(problem.p))
        if not bursts:
            break
        value, savings = relaxation.burst()
        if value > cutoff:
            return Explored()
        idle = idle + 1 if value - best < least * (cutoff - value) else 0
        bursts, best = bursts - 1 if idle < MOST_FAILURES else 0, max(best, value)
        if not relaxation.decide(fixed_states(savings, problem.p, cutoff - value)):
            return Explored()
        undecided = relaxation.states[relaxation.free] == FREE
        if 1 - undecided.mean() > (WORTH_RESTRICTING if bursts else 0):
            savings = savings[undecided]
            relaxation.restrict()

    rounded = relaxation.rounded(lowest(-relaxation.moved.openings, problem.p))
    centre = history.best_centre(relaxation.free, relaxation.moved.openings, savings)
    return rounded._replace(children=_split(relaxation, node, centre, max(node.bound, best)))


def _split(relaxation: "_Relaxation", node: Node, centre: int, bound: float) -> tuple[Node, Node]:
    """One child opens a candidate of a group; the other closes it, or all that are like it."""
    problem, free, openings = relaxation.problem, relaxation.free, relaxation.moved.openings
    group = shut = free[group_around(problem.pairs, openings, centre)]
    outside = relaxation.states != CLOSED
    outside[group] = False
    if not all(outside[required].any() for required in node.groups):
        group = shut = free[[centre]]  # Requiring it again would change nothing, for ever.
    symmetric = node.symmetric and problem.integral
    if symmetric and problem.pairs.n_clients * len(free) <= MOST_PAIRS_FOR_SYMMETRY:
        symmetries = Symmetries(problem.charges())
        if (symmetric := symmetries.may_exist) and len(orbit := symmetries.orbit(centre)) > 1:
            group, shut = free[[centre]], free[orbit]

    start = node.groups, relaxation.radii, relaxation.openings.astype(np.float32)
    opened = Node(bound, relaxation.states.copy(), *start, (int(free[centre]), 0), symmetric)
    closed = opened._replace(states=relaxation.states.copy(), branch=(int(free[centre]), 1))
    closed.states[shut] = CLOSED
    if len(group) > 1:
        longer = np.append(relaxation.radii, 0.0)
        return opened._replace(groups=(*node.groups, group), radii=longer), closed
    opened.states[group] = OPEN
    return opened, closed


class _Relaxation:
    """A node's subproblem with its multipliers, restricted anew as candidates are decided."""

    def __init__(self, root: Subproblem, node: Node) -> None:
        scale = GROUP_SCALE * float(root.weights @ root.scales) / max(root.p, 1)
        self._unrestricted = root.requiring(node.groups, scale or 1.0)
        self.states, self.radii = node.states.copy(), node.radii.copy()
        self.openings = node.openings.astype(np.float64)
        # In larger clusters the openings move slowly, so bursts are longer.
        crowding = root.pairs.n_clients / max(root.p, 1) / budgets().small_cluster_size
        self._steps = int(budgets().node_steps_per_burst * np.clip(crowding**0.5, 1, MOST_DAMPING))
        self.restrict()

    def restrict(self) -> None:
        self.problem, self._clients = self._unrestricted.restrict(self.states)
        self.free = np.flatnonzero(self.states == FREE)
        radii = np.minimum(self.radii[self._clients], self.problem.pairs.caps)
        self.moved = Multipliers(radii, self.openings[self.free], self.problem.scales)

    def burst(self) -> tuple[float, Floats]:
        problem = self.problem
        mean = take_steps(problem.pairs, problem.weights, problem.p, self.moved, self._steps)
        # Going on from the averages damps the swings of the openings.
        self.moved = mean._replace(radii=np.minimum(mean.radii, problem.pairs.caps))
        self.radii[self._clients], self.openings[self.free] = self.moved.radii, self.moved.openings
        return problem.bound(self.moved.radii)

    def decide(self, states: Array) -> bool:
        """False if these contradict an earlier decision, so that either way is ruled out."""
        candidates, states = self.free[states != FREE], states[states != FREE]
        earlier, self.states[candidates] = self.states[candidates], states
        return bool(((earlier == FREE) | (earlier == states)).all())

    def rounded(self, chosen: Indices) -> Explored:
        medians = np.append(np.flatnonzero(self.states == OPEN), self.free[chosen])
        return Explored((), medians, self.problem.cost(chosen))
