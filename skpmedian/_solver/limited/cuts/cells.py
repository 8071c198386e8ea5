"""Cells: small groups of neighbouring clients and sites, of which the set of each cut is a union.

An instance and a solution go in. Any partition gives valid cuts, so it is only a matter of strength
that neighbours share a cell.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...._types import Floats, Indices
from ...common.budgets import budgets
from ...common.seeding import plus_plus
from ..limited_instance import LimitedInstance
from ..limited_solution import LimitedSearch

MOST_CELLS = 1500  # All cuts share a square table of the cells.


@dataclass(frozen=True)
class Cells:
    of_clients: Indices
    of_sites: Indices
    demands: Floats
    least: Floats  # The lowest lower limit of any site in the cell; infinite if it has no site.
    most: Floats  # The highest upper limit, or 0.
    # No coefficient of a unit of the cell's demand need pass this, since its clients go whole.
    ceilings: Floats
    p: int

    @property
    def count(self) -> int:
        return len(self.demands)

    @classmethod
    def of(cls, search: LimitedSearch) -> "Cells":
        """Voronoi cells around seeds of k-medoids++, which leaves no remote group without one."""
        instance = search.instance
        count = max(budgets().cells_per_median * instance.p, budgets().fewest_cells)
        if count > MOST_CELLS or (instance.has_knapsacks and instance.n_clients <= MOST_CELLS):
            count = MOST_CELLS
        clients, sites = np.arange(instance.n_clients), instance.anchors
        if count < instance.n_clients:
            seeded = replace(instance, p=min(count, instance.n_candidates))
            centres = np.sort(plus_plus(seeded, search.rng))
            nearest = instance.costs.restrict(candidates=centres).nearest(1).ranked(0)[0]
            # In a sparse graph, a client that reaches no centre goes with its cluster.
            astray = len(centres) + np.maximum(search.best.labels, 0) % count
            clients = np.unique(np.where(nearest >= 0, nearest, astray), return_inverse=True)[1]
            sites = clients[instance.anchors]
        return cls.labelled(instance, clients, sites)

    @classmethod
    def labelled(cls, instance: LimitedInstance, clients: Indices, sites: Indices) -> "Cells":
        limits = instance.limits
        demands = np.bincount(clients, limits.demands).astype(np.float64)
        least, most = np.full(len(demands), np.inf), np.zeros(len(demands))
        np.minimum.at(least, sites, limits.least)
        np.maximum.at(most, sites, limits.most)
        ceilings = np.ones(len(demands))
        smallest = limits.least.min(where=limits.least > 0, initial=np.inf)
        if limits.needs_packing and limits.demands.max() <= min(limits.most.min(), smallest):
            ceilings[:] = 0.0
            np.maximum.at(ceilings, clients, (limits.demands > 0) / np.maximum(limits.demands, 1.0))
        return cls(clients, sites, demands, least, most, ceilings, instance.p)
