"""Making the most of ``max_time``, and warning of a long wait without it."""

from functools import cached_property

import numpy as np

from ..._distances.costs import Costs
from ..._distances.pricing import seconds_for_pass
from ..._runtime.alerts import warn
from ..._runtime.run import current_run
from ..common.search import Search
from .method import Method

RESERVE = 0.3  # An ascent leaves this share of ``max_time`` for the core, besides time for a pass.
LONG_WAIT = 600.0  # A pass of more seconds draws a warning.
WORK_ERROR = 20  # The counted work of a pass is right within this factor, except under a callable.


def warn_of_slow_pass(costs: Costs, share: float, cause: str, remedy: str) -> None:
    """Announce a pass over this share of all pairs, if it will take long."""
    run, (n, m) = current_run(), costs.shape
    if run.cluster or run.max_time <= LONG_WAIT or costs.sparse:
        return
    if not costs.costly_pairs and WORK_ERROR * share * n * m * costs.effort < 1e9 * LONG_WAIT:
        return
    if (seconds := share * seconds_for_pass(costs, LONG_WAIT / share)) > LONG_WAIT:
        time = f"{seconds / 3600:,.1f} hours" if seconds > 7200 else f"{seconds / 60:.0f} minutes"
        quicker = " It also helps to compile the function or make it blockwise."
        warn(
            f"This will take about {time} or more, since {cause} needs the distances between "
            f"{n:,} and {m:,} samples. {remedy}{quicker if costs.costly_pairs else ''}"
        )


class Deadline:
    """Whether the time left can hold a pricing pass, and what pays soonest if not."""

    def __init__(self, search: Search, swaps: Method) -> None:
        self._search = search
        self._swaps: Method | None = swaps

    def allows_pass(self, count: float = 1.0) -> bool:
        run = current_run()
        return run.seconds_left == np.inf or count * self._seconds <= run.seconds_left

    def hurries_bound(self) -> bool:
        """Whether a first, quick pass should go ahead of a core that may take all the time left."""
        search = self._search
        return current_run().seconds_left < np.inf and search.plan.quick_passes and not search.bound

    def ends_ascent(self) -> bool:
        run = current_run()
        if run.seconds_left == np.inf:
            return False
        return run.seconds_left < RESERVE * run.max_time + self._seconds * self.allows_pass()

    def swap(self) -> bool:
        """Take a round of swaps, unless those have stopped paying."""
        swaps = self._swaps
        if swaps is not None and swaps.round():
            self._swaps = None
        return swaps is not None

    @property
    def _seconds(self) -> float:
        is_quick = current_run().cluster or not self._search.plan.slow_passes
        return 0.0 if is_quick else self._slow_seconds

    @cached_property
    def _slow_seconds(self) -> float:
        instance, share = self._search.instance, self._search.instance.priced_share
        return share * seconds_for_pass(instance.costs, current_run().seconds_left / share)
