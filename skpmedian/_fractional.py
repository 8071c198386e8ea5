"""Keeping demands within their limits when some are too small to be counted beside the sum of all.

The solver counts demand in up to 2**50 whole units, and widens each limit by what that rounding can
add, so that its bound holds. Its answer can therefore pass a limit by a few units, and is then
mended here. Whole numbers and decimals are counted exactly, and never need that.
"""

from dataclasses import replace

import numpy as np

from ._solver.limited.limited_instance import Limits
from ._solver.limited.limited_solution import LimitedSearch, LimitedSolution
from ._solver.limited.local_search.improvement import pack_clients
from ._solver.limited.mip import Breaches, ask_milp
from ._solver.limited.transport.assignment import assign_clients


def within_given_limits(
    search: LimitedSearch, strict: Limits, breaches: Breaches
) -> LimitedSolution:
    """A mended answer, perhaps with other medians. No rounding can pass the ``strict`` limits."""
    if (repacked := _repacked(search, strict, breaches)) is not None:
        return repacked
    if answer := ask_milp(search.instance, breaches).answer:
        return LimitedSolution.as_labelled(search.instance, answer[0], search.best.duals, answer[1])
    raise ValueError(
        "Found no answer within the limits, since some demands are too small to be counted "
        "beside the sum of all. Round the demands to about 12 digits of that sum, or solve "
        "the small ones apart from the large ones."
    )


def _repacked(search: LimitedSearch, strict: Limits, breaches: Breaches) -> LimitedSolution | None:
    """With the same medians, and strict limits for those whose own are broken."""
    instance, best, found = search.instance, search.best, search.best
    least, most = instance.limits.least.copy(), instance.limits.most.copy()
    while len(broken := found.medians[breaches(found.medians, found.labels) != 0]):
        tighter = strict.least[broken], strict.most[broken]
        if np.array_equal(tighter, (least[broken], most[broken])) or np.greater(*tighter).any():
            return None
        least[broken], most[broken] = tighter
        tightened = replace(instance, limits=replace(instance.limits, least=least, most=most))
        moved = assign_clients(tightened, best.medians, best.duals, found.labels, exact=True)
        if not (found := pack_clients(tightened, moved, search.rng)).is_feasible:
            return None
    return found
