"""The working set: the pairs that column generation has listed, and that the ascent steps on.

Without limits they are listed by client, and with limits by candidate. The ascent and the dives see
only this interface. Neither is a proof, since a working set may lack the candidates that save most.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

from ...._types import Floats, Indices
from ..search import Search
from .multipliers import Multipliers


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
        """The number of fixed sites, which are the last candidates."""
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
