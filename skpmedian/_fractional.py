"""Keeping fractional demands within their limits when they are added up in floating point.

The solver counts demand in whole units, and widens each limit by what that rounding can add, so
that its bound holds for every answer that fits on paper. Its answer can therefore pass a limit, as
0.1 + 0.2 passes 0.3, and is mended here.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ._runtime.alerts import warn
from ._solver.limits.instance import Limits
from ._solver.limits.medians.improvement import packed
from ._solver.limits.mip import ask_milp, is_tiny
from ._solver.limits.solution import LimitedSearch, LimitedSolution
from ._solver.limits.transport.assignment import assigned
from ._solver.search import Settings
from ._types import Floats, Indices

# For medians and labels, the share by which each load is over its limit, or if negative under it.
Breaches = Callable[[Indices, Indices], Floats]

_ROUNDING = 1e-9  # A smaller breach can come from adding up alone.


def within_given_limits(
    search: LimitedSearch, strict: Limits, breaches: Breaches
) -> LimitedSolution:
    """The search's answer or a mended one. No rounding can pass the ``strict`` limits."""
    instance, best = search.instance, search.best
    if not (worst := np.abs(breaches(best.medians, best.labels)).max()):
        return best
    found = _repacked(search, strict, breaches)
    may_ask = found is None and (is_tiny(instance) or worst > _ROUNDING)
    if may_ask and (answer := ask_milp(instance, breaches).answer):
        found = LimitedSolution.as_labelled(instance, answer[0], best.duals, answer[1])
    if found is None and worst > _ROUNDING:
        raise ValueError(
            "Found no answer within the limits, since some demands are too small to be counted "
            "beside the sum of all. Round the demands to about 12 digits of that sum, or solve "
            "the small ones apart from the large ones."
        )
    if found is not None and found.cost > best.cost * (1 + Settings.tol):
        warn(
            "Some demands add up to their limit but for rounding, and pass it in floating point. "
            f"Keeping them apart raises the cost from {best.cost:.6g} to {found.cost:.6g}. To "
            "allow them, give the demands as whole numbers, or widen the limits a little."
        )
    return found or best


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
        moved = assigned(tightened, best.medians, best.duals, found.labels, exact=True)
        if not (found := packed(tightened, moved, search.rng)).is_feasible:
            return None
    return found
