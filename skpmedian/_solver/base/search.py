"""The state that every method shares: its settings, the best solution and the best bound."""

from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..._distances.knn_graph import NeighborSearch
from ..._runtime.progress import Figures
from ..._runtime.run import current_run
from ..._types import Floats, Indices
from .instance import Instance, Plan
from .objective import Certificate, Solution, evaluate, relative_gap

Rival = TypeVar("Rival", bound=Solution)


class Cause(Enum):
    OUT_OF_REACH = auto()  # Some clients reach no candidate.
    TOO_FEW_IN_REACH = auto()  # Some clients reach none that could meet its lower limit.
    WHOLE_CLIENTS = auto()  # Clients that must go whole do not fit into p medians.
    COUNT_BOUND = auto()  # The bound on the number of medians is above p.
    TREE = auto()  # Branch and bound has ruled out every choice of p medians.


@dataclass(frozen=True)
class Obstacle:
    cause: Cause
    clients: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))


class Infeasible(Exception):
    """No number of medians can serve some clients, so a search for that number is pointless."""

    def __init__(self, cause: Cause, clients: Indices) -> None:
        super().__init__(cause, clients)
        self.obstacle = Obstacle(cause, clients)


@dataclass(frozen=True)
class Settings:
    method: str = "lagrangean"
    init: str = "k-medoids++"
    max_iter: int = 300
    tol: float = 1e-4
    neighbors: NeighborSearch = field(default_factory=NeighborSearch)
    # Whether the caller chose the start, so that no bisection may replace it.
    keeps_start: bool = False

    @property
    def pruning_tol(self) -> float:
        """A tree prunes a little inside ``tol``, so that rounding leaves the gap within it."""
        return 0.999 * min(self.tol, 1.0)


class Status(Enum):
    NO_ANSWER = auto()  # The best solution so far leaves a client out, or breaks a limit.
    FEASIBLE = auto()
    INFEASIBLE = auto()  # That is proven, and the search's ``obstacle`` says how.


class Search:
    """Holds a complete solution at every moment, so that a method may be cut short anywhere."""

    def __init__(
        self, instance: Instance, first: Solution, settings: Settings, rng: np.random.Generator
    ) -> None:
        self.instance, self.best, self.settings, self.rng = instance, first, settings, rng
        self.radii: Floats = np.zeros(instance.n_clients)
        self.bound = 0.0
        self.certificate: Certificate | None = None
        self.obstacle: Obstacle | None = None

    @cached_property
    def plan(self) -> Plan:
        return Plan.of(self.instance)

    @property
    def clusters(self) -> Indices | None:
        """The cluster that each candidate lies in, if that is known."""
        return self.best.clusters(self.instance)

    @property
    def gap(self) -> float:
        return relative_gap(self.best.cost, self.bound) if self.best.is_feasible else np.inf

    @property
    def status(self) -> Status:
        if self.obstacle is not None:
            return Status.INFEASIBLE
        return Status.FEASIBLE if self.best.is_feasible else Status.NO_ANSWER

    def figures(self) -> Figures:
        return Figures(self.best.cost if self.best.is_feasible else np.inf, self.bound, self.gap)

    def gain_over(self, before: Solution) -> float:
        """The share of an earlier cost that is saved, or 1 if less is infeasible now."""
        if self.best.infeasibility < before.infeasibility:
            return 1.0
        return relative_gap(before.cost, self.best.cost)

    def keep(self, rival: Rival) -> Rival:
        """Make this solution the best one if it is better."""
        assert isinstance(rival, type(self.best)), "A solution that ignores the limits."
        if rival.beats(self.best):
            self.best = rival
        return rival

    def certify(self, certificate: Certificate) -> float:
        """Keep the certificate if it is the best so far, and return the bound that it proves."""
        bound = certificate.bound(self.instance.p)
        if bound > self.bound:
            self.bound, self.radii, self.certificate = bound, certificate.radii, certificate
        return bound

    def raise_bound(self, bound: float) -> None:
        """Take a bound that the tree has proven, beyond what the radii do."""
        self.bound = max(self.bound, bound)

    def rule_out(self, obstacle: Obstacle) -> None:
        """Take a proof that no p medians serve every client within the limits."""
        self.obstacle = obstacle

    def settle(self, optimum: Solution, radii: Floats, bound: float) -> None:
        """Take an answer that was proven by enumeration."""
        self.best, self.radii, self.bound = optimum, radii, bound


def offer_nearest(search: Search, medians: Indices) -> Solution:
    """Assign each client to the nearest of these medians, and keep the solution if it is better."""
    with current_run().time_limit(enforced=False):  # Stopping here would lose the medians.
        return search.keep(evaluate(search.instance, medians, search.best.near))
