"""The problem with limits, as the solver sees it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._types import Floats, Indices
from ..instance import Instance


@dataclass(frozen=True)
class Limits:
    """Demands and limits are whole numbers, so that every sum of them is exact."""

    demands: Floats
    least: Floats  # For each candidate,
    most: Floats  # and finite.
    n_fixed: int = 0  # So many of the last candidates stay open.
    anchored: bool = False  # Median i serves client i.
    divisible: bool = False  # A client may be split, as one of an aggregate may.

    @cached_property
    def needs_packing(self) -> bool:
        """Whether the best transport may split a client who must go whole."""
        return not self.divisible and bool(self.demands.max() > 1)


@dataclass(frozen=True)
class LimitedInstance(Instance):
    """Fixed sites have limits too, so here they are candidates, and ``p`` counts them."""

    limits: Limits
    free: Instance | None = None  # The same without limits.

    @cached_property
    def rates(self) -> Floats:
        """What a price of 1 adds to each client's costs."""
        return self.limits.demands / self.weights

    @property
    def n_fixed(self) -> int:
        return self.limits.n_fixed

    @property
    def fixed(self) -> Indices:
        return np.arange(self.n_candidates - self.n_fixed, self.n_candidates)

    def merged(
        self, clients: Indices, homes: Indices, members: Indices
    ) -> tuple[Instance, Indices]:
        limits, candidates = self.limits, np.append(np.setdiff1d(homes, self.fixed), self.fixed)
        part = super().merged(clients, candidates, members)[0]
        demands = np.bincount(members + 1, limits.demands)[1:].astype(np.float64)
        least, most = limits.least[candidates], limits.most[candidates]
        small = Limits(demands, least, most, self.n_fixed, divisible=True)
        return LimitedInstance(**vars(part), limits=small), candidates
