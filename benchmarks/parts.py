"""Switching off one part of the solver."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

from skpmedian._solver.base.sampling import lowest
from skpmedian._solver.base.swap_search import Assignment


def _nothing(*_: Any) -> None:
    return None


def _unchanged(first: Any, solution: Any, *_: Any) -> Any:
    return solution


def _better(instance: Any, one: Any, other: Any) -> Any:
    return other if other.beats(one) else one


def _no_swaps(lists: Any, medians: Any, *_: Any) -> Assignment:
    return Assignment.of(lists, medians)


_LOCAL = "capacitated.local_search"
# For each part, the names in the solver that are replaced, and what takes their place.
STAND_INS: dict[str, dict[str, Any]] = {
    # It runs only where the default builds an aggregate, which it then throws away.
    "aggregation": {"base.aggregation.Aggregate": _nothing},
    "core": {
        "uncapacitated.free_model.FreeModel.improve_on_core": lambda model, *_: model.descend()
    },
    "swap search": {
        f"{module}.swap_search": _no_swaps
        for module in ("base.swap_search", "base.core", "uncapacitated.free_model")
    },
    "bisection": {f"{_LOCAL}.bisect_clients": _nothing},
    "further ascents": {"lagrangean.MOST_REFILLS": 0},
    "shorter steps": {"capacitated.limited_model.MOST_DAMPING": 1.0},
    "pivotal rounding": {
        f"{_LOCAL}.round_openings": lambda _, __, openings, count: lowest(-openings, count)
    },
    "swaps in regions": {"capacitated.regions._best_swaps": _nothing},
    "long-range swaps": {f"{_LOCAL}.transfer_medians": _unchanged},
    "kicks": {f"{_LOCAL}.RegionSearch.kick": _unchanged},
    "crossover": {f"{_LOCAL}.combine_solutions": _better},
    "annealing of dives": {f"{_LOCAL}.BRIEF_ANNEALING_SHARE": 0.0},
    "patience": {"capacitated.limited_model.PATIENT_WORK": 0},
    "annealing": {f"{_LOCAL}.RegionSearch.anneal": _unchanged},
    "0-1 knapsacks": {"capacitated.state.LimitedInstance.has_knapsacks": False},
    "cuts": {"capacitated.branch_and_cut.Relaxation.separate": _nothing},
    "cuts from an aggregate": {"capacitated.branch_and_cut.aggregate": _nothing},
    "regions": {"uncapacitated.decomposition.Borders.draw": lambda _: []},
    "symmetry": {"uncapacitated.branch_and_bound.Symmetries.orbit": lambda _, centre: [centre]},
    "row weighting": {"feasibility.cover_search.RowWeighting.search": _nothing},
    "dropping": {"feasibility.count.LimitedCountSearch._drop_medians": _nothing},
    "capacities in the bound": {"feasibility.count.LimitedCountSearch._prove": _nothing},
}


@contextmanager
def switched_off(part: str | None) -> Iterator[list[str]]:
    """It yields a list, which gets the name of each stand-in as that runs."""
    calls: list[str] = []

    def noting(name: str, stand_in: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *arguments: calls.append(name) or stand_in(*arguments)

    with ExitStack() as stack:
        for name, stand_in in (STAND_INS[part] if part else {}).items():
            noted = noting(name, stand_in) if callable(stand_in) else stand_in
            stack.enter_context(patch(f"skpmedian._solver.{name}", noted))
        yield calls


def require_effect(part: str, *, has_run: bool, has_changed: bool) -> None:
    """A function that stands in must have run, and a constant must have changed some answer."""
    if not (has_run if any(map(callable, STAND_INS[part].values())) else has_changed):
        raise RuntimeError(f"These cases never use the {part}, so their ablation shows nothing.")
