"""The working set: the pairs that column generation has listed, and that the ascent steps on.

Without limits they are listed by client, and with limits by candidate. The ascent and the dives see
only this interface. Neither is a proof, since a working set may lack the candidates that save most.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..._distances.neighbors import Neighbors
from ..._distances.pairs import Pairs
from ..._types import Floats, Indices
from ..search import Search
from .multipliers import Multipliers
from .subgradient import take_steps


class Params:
    furthest_guess = 4.0  # A client's next open candidate is at most so many scales further away.


class Stepped(NamedTuple):
    """The averages over some subgradient steps."""

    radii: Floats
    openings: Floats  # Fixed sites are left out.
    cost: Callable[[], float]  # It estimates what the fractional solution costs.


@dataclass(frozen=True)
class WorkingSet(ABC):
    search: Search
    candidates: Indices  # They ascend, so fixed sites come last.

    @property
    @abstractmethod
    def caps(self) -> Floats:
        """Each client's largest radius for which all of its pairs are listed."""

    @property
    def n_fixed(self) -> int:
        """So many of the last candidates stay open."""
        return 0

    @property
    def step_factors(self) -> Floats | float:
        """The ascent lengthens the steps of the radii by these factors."""
        return 1.0

    @abstractmethod
    def lengths(self) -> Indices:
        """The number of pairs of each candidate."""

    @abstractmethod
    def savings(self, radii: Floats) -> Floats:
        """What each candidate saves over the listed pairs."""

    @abstractmethod
    def select(self, places: Indices) -> Self:
        """A copy that holds only the candidates at these positions."""

    @abstractmethod
    def take_steps(
        self, moved: Multipliers, count: int, damping: float, bonuses: Floats | None = None
    ) -> Stepped:
        """Move the radii and openings in place. ``damping`` divides the steps of the radii."""


@dataclass(frozen=True)
class PairsByClient(WorkingSet):
    pairs: Pairs

    @classmethod
    def from_graph(cls, search: Search, neighbors: Neighbors) -> Self:
        """From a neighbour graph, which may miss pairs."""
        instance = search.instance
        caps = np.minimum(neighbors.reach, instance.fallback)
        pairs = neighbors.graph.nearest(instance.n_candidates, caps)
        return cls(search, np.arange(instance.n_candidates), pairs)

    @property
    def caps(self) -> Floats:
        return self.pairs.caps

    def lengths(self) -> Indices:
        return self.pairs.column_lengths()

    def savings(self, radii: Floats) -> Floats:
        return self.pairs.savings(radii, self.search.instance.weights)

    def select(self, places: Indices) -> Self:
        pairs = self.pairs.select(places, self.caps)
        return replace(self, candidates=self.candidates[places], pairs=pairs)

    def take_steps(
        self, moved: Multipliers, count: int, damping: float, bonuses: Floats | None = None
    ) -> Stepped:
        instance, pairs, (radii, openings, scales) = self.search.instance, self.pairs, moved
        damped = moved._replace(scales=scales / damping)
        mean = take_steps(pairs, instance.weights, instance.p, damped, count, bonuses)

        def cost() -> float:
            beyond = np.clip(pairs.caps, radii + scales, radii + Params.furthest_guess * scales)
            return pairs.cost_of(openings, instance.weights, np.minimum(beyond, instance.fallback))

        return Stepped(np.minimum(mean.radii, pairs.caps), mean.openings, cost)
