"""What every method shares: its settings, and the best answer so far."""

from dataclasses import dataclass, field

import numpy as np

from .._distances.neighbors import NeighborSearch
from .._types import Floats, Indices
from .bound import Certificate
from .dual import Dual
from .instance import Instance, Solution


@dataclass(frozen=True)
class Settings:
    method: str = "lagrangean"
    max_iter: int = 300
    tol: float = 1e-4
    neighbors: NeighborSearch = field(default_factory=NeighborSearch)
    in_path: bool = False  # Neighbouring values of p share the work.


class Search:
    """Holds a complete answer at every moment, so that a method may be cut short anywhere."""

    def __init__(
        self, instance: Instance, start: Indices, settings: Settings, rng: np.random.Generator
    ) -> None:
        self.instance, self.settings, self.rng = instance, settings, rng
        self.best: Solution = instance.evaluate(start)
        self.radii: Floats = np.zeros(instance.n_clients)
        self.bound = 0.0
        self.certificate: Certificate | None = None
        self.dual: Dual | None = None
        self.saved: Floats | None = None  # The latest savings, for ranking candidates.
        self.reach = np.zeros(instance.n_clients)  # How far reduced problems had to look.

    @property
    def gap(self) -> float:
        return np.inf if self.best.unserved else relative_gap(self.best.cost, self.bound)

    def consider(self, rival: Solution) -> None:
        if rival.beats(self.best):
            self.best = rival

    def gain_over(self, before: Solution) -> float:
        """The share of an earlier cost that is saved; all of it if more clients are served."""
        if self.best.unserved < before.unserved:
            return 1.0
        return relative_gap(before.cost, self.best.cost)

    def offer(self, medians: Indices) -> float:
        """Keep these medians if they are better, and return the gain."""
        before = self.best
        self.consider(self.instance.evaluate(medians))
        return self.gain_over(before)

    def certify(self, certificate: Certificate) -> None:
        bound = certificate.bound(self.instance.weights, self.instance.p)
        if bound > self.bound:
            self.bound, self.radii, self.certificate = bound, certificate.radii, certificate


def relative_gap(cost: float, bound: float) -> float:
    return 1 - bound / cost if cost > 0 else 0.0
