"""First radii for an instance in which nearly every client has a median to itself.

The few clusters of two are then the closest pairs. In the optimal dual, every candidate saves as
much as the dearest of those pairs costs. The clients of a pair share that saving, and any other
client makes it alone. This is exact if no two of the pairs share a client. Subgradient steps would
take very long to get there, since each raises that level by only (n - p) / n of its length.
"""

import numpy as np

from ...._distances.costs import largest_finite
from ...._types import Floats
from ...common.instance import Instance

_NEARLY_ALL = 0.98  # With a smaller share of the candidates open, the steps find the level.


def radii_for_close_pairs(instance: Instance) -> Floats | None:
    """None unless nearly all candidates open, and no two clients have the same nearest one."""
    if instance.p < _NEARLY_ALL * max(instance.costs.shape):
        return None
    clients, nearest = np.arange(instance.n_clients), instance.costs.nearest(2, instance.fallback)
    (homes, at_home), (seconds, at_second) = nearest.ranked(0), nearest.ranked(1)
    has_home = homes >= 0
    is_shared = len(np.unique(homes[has_home])) < np.count_nonzero(has_home)
    if is_shared or np.isinf(instance.fallback[~has_home]).any():
        return None
    owners = np.full(instance.n_candidates + 1, -1)
    owners[homes[has_home]] = clients[has_home]
    partners, at_home = owners[seconds], np.where(has_home, at_home, 0.0)
    # This is what it costs to close each client's own median.
    moving = instance.weights * (np.minimum(at_second, instance.fallback) - at_home)
    # Of two clients that would move to each other, only the cheaper move counts.
    is_dearer = (moving > moving[partners]) | ((moving == moving[partners]) & (clients > partners))
    counts = has_home & ~((partners >= 0) & (partners[partners] == clients) & is_dearer)
    level = largest_finite(np.sort(moving[counts])[: max(has_home.sum() - instance.p, 0)])
    cheapest = np.minimum(moving, level)
    np.minimum.at(cheapest, partners[partners >= 0], moving[partners >= 0])
    # A client that would move to a fixed site shares its saving with nobody.
    saved = np.where(partners >= 0, (level + cheapest) / 2, level)
    radii = np.where(has_home, at_home + saved / instance.weights, np.inf)
    return np.minimum(radii, instance.fallback) if level else None
