"""The record of a search's rounds, which is also where the deadline ends them."""

from collections.abc import Iterator

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._runtime.alerts import warn
from ..._runtime.run import OutOfTime, current_run
from ..._types import Array
from .method import Method


class History:
    """The seconds, the cost and the bound at the end of each round."""

    def __init__(self, method: Method) -> None:
        self._method, self._rows = method, list[tuple[float, float, float]]()

    def __len__(self) -> int:
        return len(self._rows)

    def record(self, rounds: Iterator[None]) -> None:
        """Take all these rounds. One that the deadline cuts short counts too."""
        try:
            with current_run().time_limit():
                for _ in rounds:
                    self._add_row()
        except OutOfTime:
            self._add_row()
            if self._method.branches:
                warn(
                    "max_time ran out before the gap was closed: it stands at "
                    f"{self._method.search.gap:.3%}. Raise max_time, or tol.",
                    ConvergenceWarning,
                )

    def ending_at(self, cost: float, bound: float) -> Array:
        """A table of the rows, made to agree with final figures that were rounded differently."""
        table = np.array(self._rows, [(name, np.float64) for name in ("seconds", "cost", "bound")])
        table["cost"] = np.maximum(table["cost"], cost)
        table["bound"] = np.minimum(table["bound"], bound)
        table["cost"][-1:], table["bound"][-1:] = cost, bound
        return table

    def _add_row(self) -> None:
        search = self._method.search
        self._rows.append((current_run().seconds, search.best.cost, search.bound))
