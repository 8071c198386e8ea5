"""What ``solve`` asks of a method."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Self

from ..common.bound.multipliers import Multipliers
from ..common.model import Model


class Method(ABC):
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
