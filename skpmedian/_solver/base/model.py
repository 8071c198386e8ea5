"""The one interface between the methods and the problem, with limits on size or without.

A model assigns clients to medians, lists pairs for the ascent, prices radii, and improves the best
solution. Whatever it finds goes to its ``search``. A method that uses only this interface works
under any limits.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Self

from ..._types import Floats, Indices
from .aggregation import Aggregate
from .branching import Prover
from .core import Effort
from .objective import Certificate, Solution
from .schedule import Schedule
from .search import Search
from .subgradient import Multipliers, WorkingSet


class Model(ABC):
    def __init__(self, search: Search) -> None:
        self.search = search

    @abstractmethod
    def offer(self, medians: Indices, source: Solution | None = None) -> None:
        """Assign the clients to these medians, and keep the solution if it is better.

        If they come from the solution of a smaller instance, that ``source`` speeds this up.
        """

    @abstractmethod
    def solve_outright(self) -> bool:
        """Solve the problem if it is a trivial one, and say whether it was."""

    @abstractmethod
    def first_multipliers(self) -> Multipliers:
        """Multipliers that suit the best solution, for the first ascent to start from."""

    @abstractmethod
    def lift(self, small: Aggregate, solution: Solution, found: Multipliers) -> Multipliers:
        """Carry over the multipliers that were found for an aggregate with this solution."""

    @abstractmethod
    def list_pairs(self, multipliers: Multipliers, savings: Floats | None) -> WorkingSet:
        """Generate the columns for the next ascent. ``savings`` rank the candidates, if known."""

    @abstractmethod
    def price(self, radii: Floats, savings: Floats | None) -> Certificate:
        """Find every candidate's saving over all clients. ``savings`` are earlier estimates."""

    @abstractmethod
    def improve_on_core(self, multipliers: Multipliers, savings: Floats, effort: Effort) -> None:
        """Seek better medians among the candidates that the last ascent favours."""

    @abstractmethod
    def improve_at_once(self) -> None:
        """Make a poor start good as soon as possible, since time may run out."""

    @abstractmethod
    def descend(self) -> None:
        """Run one local search from the best solution, without multipliers."""

    @abstractmethod
    def swap(self) -> bool:
        """Run a round of ``method="pam"``, and say whether another could not gain."""

    @abstractmethod
    def schedule(self, tol: float) -> Schedule:
        """The rule that orders and ends the rounds of the Lagrangean loop."""

    @abstractmethod
    def prover(self, start: Multipliers | None) -> Prover:
        """The branch and bound that closes the gap, from the loop's multipliers if it has any."""

    def list_all(self, multipliers: Multipliers) -> bool:
        """List all pairs near these multipliers if they fit, which spares all later passes."""
        return False

    def tighten(self, certificate: Certificate, multipliers: Multipliers) -> Certificate:
        """Raise the bound of a pricing pass without another one, if this model has a way."""
        return certificate

    def finish_round(self) -> None:  # noqa: B027
        """Make the best solution fit to be the answer, since this round may be the last."""

    def finish_bound(self) -> None:  # noqa: B027
        """Raise the bound in a way that pays only once, after the last round of the heuristic."""

    @abstractmethod
    def release(self) -> None:
        """Give back the memory of the listed pairs."""


class Method(ABC):
    """What ``solve`` asks of a method."""

    proves = False  # Whether it makes pricing passes.
    branches = False  # Whether a tree follows its rounds, until the gap is closed.
    swaps = True  # Whether swaps may improve its start.
    needs_square = False  # Whether each client must be a candidate.
    multipliers: Multipliers | None = None

    def __init__(self, model: Model) -> None:
        self.model, self.search = model, model.search

    def begin(self) -> None:  # noqa: B027
        """Find good medians quickly. The first round does that itself, unless this has."""

    @abstractmethod
    def rounds(self) -> Iterator[bool]:
        """Improve the search round by round. After each, yield whether it is to be the last."""

    def take_over(self, previous: Self) -> None:
        """Start from what was learnt for a smaller p on the same costs."""
        if previous.search.certificate is not None:
            self.search.certify(previous.search.certificate)
