"""The stages that lower the cost and raise the bound. Each yields at the end of a round."""

from collections.abc import Iterator

from sklearn.exceptions import ConvergenceWarning

from ..._runtime.alerts import warn
from ..._runtime.run import current_run
from ..common.model import Model
from ..common.search import Search
from ..common.tree.prover import OPTIMAL_GAP
from .alternate import Alternate
from .lagrangean import Exact, Lagrangean
from .method import Method
from .pam import Pam

METHODS: dict[str, type[Method]] = {
    "lagrangean": Lagrangean,
    "exact": Exact,
    "pam": Pam,
    "alternate": Alternate,
}


def method_for(model: Model) -> Method:
    return METHODS[model.search.settings.method](model)


def improve_at_once(method: Method) -> None:
    """Under ``max_time``, good medians come before anything that is only for the bound."""
    if current_run().max_time < float("inf") and method.swaps:
        method.model.improve_at_once()


def improve_and_bound(method: Method, most_rounds: int) -> Iterator[None]:
    """Take rounds of the method, until it sees no gain in another."""
    search, rounds, has_improved = method.search, method.rounds(), False
    for _ in range(most_rounds):
        best, bound = search.best, search.bound
        is_last = search.gap == 0 or next(rounds)
        method.model.finish_round()
        has_improved = search.best is not best or search.bound > bound
        if is_last and method.proves and not method.branches:
            method.model.finish_bound()
        yield
        if is_last or (method.branches and _is_closed(search)):
            return
    if has_improved and not method.branches:
        warn(
            f"max_iter={search.settings.max_iter} ran out while the result was still improving. "
            "Raise max_iter.",
            ConvergenceWarning,
        )


def branch(method: Method) -> Iterator[None]:
    """For ``method="exact"``, grow the model's tree until it has proven all that it can."""
    if not method.branches or _is_closed(method.search):
        return
    method.model.release()
    prover, is_last = method.model.prover(method.multipliers), False
    while not (is_last or _is_closed(method.search)):
        is_last = prover.advance()
        method.model.finish_round()
        yield


def _is_closed(search: Search) -> bool:
    # An integral cost may allow a gap of exactly 0, which is for the tree to find out.
    is_near_enough = search.gap <= OPTIMAL_GAP and search.best.cost % 1 != 0
    return search.gap <= search.settings.tol or is_near_enough
