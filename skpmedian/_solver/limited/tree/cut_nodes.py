"""Bounding one node under limits, by rounds of relax and cut with reduced-cost fixing.

A node goes in. Its bound comes out, with the medians that it suggests, and its children if any.
"""

from typing import NamedTuple

import numpy as np

from ...._types import Array, Indices
from ...common.budgets import budgets
from ...common.sampling import lowest
from ...common.tree.fixing import CLOSED, FREE, OPEN, fixed_states
from ..cuts.inequalities import Cuts
from ..cuts.relaxation import Point, Relaxation, Root
from ..limited_solution import LimitedSolution
from ..transport.assignment import assign_clients


class Patience(NamedTuple):
    """The rounds end once the last ``rounds`` have closed under ``share`` of the node's gap."""

    rounds: int
    share: float
    bursts: int  # The number of bursts of steps in a round.


NODE_PATIENCE = Patience(1, 0.25, 2)
MEDIANS_PER_EXTRA_ROUND = 12  # With more medians a tree gains less, so the root gets more rounds.


class Node(NamedTuple):
    bound: float
    states: Array  # Each candidate is free, open or closed.
    start: Point  # Its cuts include the branches that lead here.
    seed: int


class Bounding:
    """The work on one node. The root's is spread over many calls of ``round``."""

    def __init__(self, root: Root, node: Node, patience: Patience, *, distribute: bool) -> None:
        self.rng, self.bound = np.random.default_rng(node.seed), node.bound
        self.relaxation = Relaxation(root, node.states, node.start, self.rng)
        self.highest = -np.inf  # The best bound of its own rounds.
        self.flow: LimitedSolution | None = None  # For the latest medians that were assigned.
        self._patience, self._distribute, self._bounds = patience, distribute, list[float]()

    @property
    def is_decided(self) -> bool:
        relaxation = self.relaxation
        return not 0 < relaxation.places_left < np.count_nonzero(relaxation.states == FREE)

    def round(self, cutoff: float) -> bool:
        """Raise the bound, and say whether that was the last round worth taking."""
        relaxation, (rounds, share, bursts) = self.relaxation, self._patience
        if self.is_decided:  # No branch can follow, so the node gets the patience of a root.
            rounds, share, _ = budgets().root_patience
            if self._settle(cutoff):
                return True
        bound = relaxation.round(cutoff, bursts, distribute=self._distribute)
        self.highest, self.bound = max(self.highest, bound), max(self.bound, bound)
        if self.bound > cutoff:
            return True
        if not self.is_decided:
            free = np.flatnonzero(relaxation.states == FREE)
            savings = relaxation.point.savings[free]
            relaxation.states[free] = fixed_states(savings, relaxation.places_left, cutoff - bound)
            if self.is_decided:
                return False
        relaxation.separate()
        self._bounds.append(self.highest)
        if len(self._bounds) <= rounds:
            return False
        return not self.highest - self._bounds[-rounds - 1] > share * (cutoff - self.highest)

    def assign_if_whole(self) -> None:
        openings = self.relaxation.point.openings
        if self.flow is None and openings @ (1 - openings) < budgets().nearly_whole_doubt:
            self.flow = self._assign(lowest(-openings, self.relaxation.root.search.instance.p))

    def _settle(self, cutoff: float) -> bool:
        """Bound a node with no free site by its flow, and say whether that is the last word."""
        relaxation, instance = self.relaxation, self.relaxation.root.search.instance
        if self.flow is not None:
            return False
        states = relaxation.states
        states[states == FREE] = OPEN if relaxation.places_left > 0 else CLOSED
        opened = np.flatnonzero(states == OPEN)
        if relaxation.places_left or not (flow := self._assign(opened)).is_feasible:
            self.bound = np.inf
            return True
        self.flow, point, radii = flow, relaxation.point, flow.radii(instance)
        if instance.limits.anchored:  # A median serves itself, so no other may gain from it.
            radii[flow.medians] = flow.duals.min() * instance.rates[flow.medians]
        duals = point.duals.copy()
        duals[flow.medians] = flow.duals
        no_cuts = Cuts.none(relaxation.root.cells)
        relaxation.point = point._replace(radii=radii, duals=duals, cuts=no_cuts)
        bound = relaxation.price(relaxation.prices(), distribute=self._distribute)
        self.bound = max(self.bound, bound)
        return self.bound > cutoff or not instance.has_knapsacks

    def _assign(self, medians: Indices) -> LimitedSolution:
        instance, duals = self.relaxation.root.search.instance, self.relaxation.point.duals
        return assign_clients(instance.relaxed, medians, duals[medians], exact=True)
