"""A certificate for the caller's rows, in which merged duplicates count as candidates again."""

from dataclasses import replace

import numpy as np

from ...._distances.pricing import savings
from ...._types import Floats, Indices
from ..instance import Instance
from ..objective import Certificate
from ..sampling import lowest
from ..search import Search


def proof_with_copies(search: Search, copies: Indices) -> tuple[Floats, float]:
    """The radii, and the bound that they prove if each candidate counts with its ``copies``."""
    instance, found = search.instance, search.certificate
    if found is None or copies.max() == 1 or search.best.cost == 0:
        return search.radii, search.bound
    shrunk = _shrink_radii(instance, found, copies)
    beyond_radii = search.bound > found.bound(instance.p)
    return shrunk.radii, search.bound if beyond_radii else shrunk.bound(instance.p, copies)


def _shrink_radii(instance: Instance, certificate: Certificate, copies: Indices) -> Certificate:
    """Shrink radii so that the copies of the best candidates do not lower the bound.

    A copy would repeat its original's saving. So the radii around it shrink until it saves no more
    than the p-th best, which lowers the savings by as much as it takes from the radii.
    """
    radii, saved = certificate.radii.copy(), certificate.savings.copy()
    leaders = lowest(-saved, instance.p)
    threshold = saved[leaders].min()
    leaders = leaders[(copies[leaders] > 1) & (saved[leaders] > threshold)]
    if len(leaders):
        costs = instance.costs.restrict(candidates=leaders)
        pairs = costs.nearest(len(leaders), radii)
        rows, kept = pairs.rows(), (threshold / saved[leaders])[pairs.columns]
        np.minimum.at(radii, rows, pairs.costs + (radii[rows] - pairs.costs) * kept)
        # No radius grew, so the other candidates' old savings still err on the safe side.
        saved[leaders] = savings(costs, radii, instance.weights)
    return replace(certificate, radii=radii, savings=saved)
