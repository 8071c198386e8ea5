"""Why it is proven that a problem has no answer. The public layer puts that into words."""

from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from ..._types import Indices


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
