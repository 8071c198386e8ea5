"""Running a method, round by round, until it is done or out of rounds or time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._runtime.alerts import warn
from .._runtime.run import OutOfTime, current_run
from .._types import Array
from .alternate import alternate_rounds
from .lagrangean import lagrangean_rounds
from .pam import pam_rounds
from .search import Search

METHODS: dict[str, Callable[[Search], Iterator[bool]]] = {
    "lagrangean": lagrangean_rounds,
    "pam": pam_rounds,
    "alternate": alternate_rounds,
}
HISTORY_FIELDS = [("seconds", np.float64), ("cost", np.float64), ("bound", np.float64)]


@dataclass(frozen=True)
class Course:
    history: Array
    cut_short: bool  # ``max_iter`` ran out in a round that still improved.

    def warn_if_cut_short(self) -> None:
        if self.cut_short:
            warn(
                f"max_iter={len(self.history)} ran out while the result was still improving. "
                "Raise max_iter.",
                ConvergenceWarning,
            )

    def ending_at(self, cost: float, bound: float) -> Array:
        """The history, made to agree with final figures that were rounded differently."""
        history = self.history.copy()
        history["cost"] = np.maximum(history["cost"], cost)
        history["bound"] = np.minimum(history["bound"], bound)
        history["cost"][-1:], history["bound"][-1:] = cost, bound
        return history


def solve(search: Search) -> Course:
    """Improve ``search`` in place."""
    run, improved = current_run(), False
    rows: list[tuple[float, float, float]] = []
    rounds = METHODS[search.settings.method](search)
    trivial = search.gap == 0
    done = False
    while not done and len(rows) < search.settings.max_iter:
        best, bound = search.best, search.bound
        run.progress.bounds(best.cost, bound, search.gap)
        try:
            with run.time_limit():
                done = trivial or next(rounds)
        except OutOfTime:
            done = True
        improved = search.best is not best or search.bound > bound
        cost = np.inf if search.best.unserved else search.best.cost
        rows.append((run.seconds, cost, search.bound))
    run.progress.bounds(search.best.cost, search.bound, search.gap)
    return Course(np.array(rows, dtype=HISTORY_FIELDS), improved and not done)
