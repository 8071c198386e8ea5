"""Switching off one part of the solver. ``contender.py`` imports this file on its own."""

from collections.abc import Iterator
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


_LOCAL = "limited.local_search"
# For each part, the names in the solver that are replaced, and what takes their place.
_STAND_INS: dict[str, dict[str, Any]] = {
    "aggregation": {"driver.aggregate_start.aggregate": _nothing},
    "core": {"free.free_model.FreeModel.improve_on_core": lambda model, *_: model.descend()},
    "swap search": {
        "free.swaps.reduced_problem.swap_search": (
            lambda lists, medians, *_: Assignment.of(lists, medians)
        )
    },
    "bisection": {f"{_LOCAL}.first_solution.bisect_clients": _nothing},
    "further ascents": {"driver.lagrangean.MOST_REFILLS": 0},
    "shorter steps": {"limited.limited_schedule.MOST_DAMPING": 1.0},
    "pivotal rounding": {
        f"{_LOCAL}.limited_core.round_openings": (
            lambda _, __, openings, count: lowest(-openings, count)
        )
    },
    "swaps in regions": {f"{_LOCAL}.relocation._best_swaps": _nothing},
    "long-range swaps": {f"{_LOCAL}.improvement.transfer_medians": _unchanged},
    "kicks": {f"{_LOCAL}.improvement.RegionSearch.kick": _unchanged},
    "crossover": {
        f"{_LOCAL}.{name}.combine_solutions": _better for name in ("limited_core", "improvement")
    },
    "annealing of dives": {f"{_LOCAL}.limited_core.BRIEF_ANNEALING_SHARE": 0.0},
    "patience": {"limited.limited_schedule.PATIENT_WORK": 0},
    "annealing": {f"{_LOCAL}.improvement.RegionSearch.anneal": _unchanged},
    "0-1 knapsacks": {"limited.limited_instance.LimitedInstance.has_knapsacks": False},
    "cuts": {"limited.cuts.relaxation.Relaxation.separate": _nothing},
    "cuts from an aggregate": {"limited.cuts.coarse.aggregate": _nothing},
    "regions": {"free.tree.borders.Borders.draw": lambda _: []},
    "symmetry": {"free.tree.list_nodes.MOST_PAIRS_FOR_SYMMETRY": 0},
    "row weighting": {"feasibility.covers.row_weighting.RowWeighting.search": _nothing},
    "dropping": {"feasibility.count.LimitedCountSearch._drop_medians": _nothing},
    "capacities in the bound": {"feasibility.count.LimitedCountSearch._prove": _nothing},
}


@contextmanager
def switched_off(part: str | None) -> Iterator[None]:
    with ExitStack() as stack:
        for name, stand_in in (_STAND_INS[part] if part else {}).items():
            stack.enter_context(patch(f"skpmedian._solver.{name}", stand_in))
        yield
