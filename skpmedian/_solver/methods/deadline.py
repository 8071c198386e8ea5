"""Whether ``max_time`` can hold a pricing pass, and what pays soonest if not."""

from functools import cached_property

import numpy as np

from ..._distances.pricing import seconds_for_pass
from ..._runtime.run import current_run
from ..bound.multipliers import Multipliers
from ..search import Search
from .method import Method
from .pam import Pam


class Deadline:
    def __init__(self, search: Search, helper: type[Method]) -> None:
        self._search = search
        self._swaps: Pam | None = Pam(search, helper)

    def allows_pass(self) -> bool:
        run = current_run()
        if run.seconds_left == np.inf or run.cluster or not self._search.plan.slow_passes:
            return True
        return self._pass_seconds <= run.seconds_left

    def swap(self) -> bool:
        """Take a round of swaps, unless those have stopped paying."""
        swaps = self._swaps
        if swaps is not None and swaps.round():
            self._swaps = None
        return swaps is not None

    @cached_property
    def _pass_seconds(self) -> float:
        instance = self._search.instance
        radii = Multipliers.around(instance, self._search.best).radii
        return seconds_for_pass(instance.costs, radii, instance.weights)
