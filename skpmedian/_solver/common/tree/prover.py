"""The interface of both trees."""

from abc import ABC, abstractmethod

OPTIMAL_GAP = 5e-9  # The gap that ``tol=0`` asks for, well above the allowance for rounding.
NEGLIGIBLE_GAP = OPTIMAL_GAP / 5  # A part of a proof is closed this far, so that the whole closes.


class Prover(ABC):
    """What ``method="exact"`` runs after the heuristic, with limits or without."""

    growth = 1.25  # A round enlarges the tree by this factor, which keeps the history short.

    @abstractmethod
    def advance(self) -> bool:
        """Work for a round, and say whether all is proven that can be."""
