"""Switching off one part of the solver. ``contender.py`` imports this file on its own."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

from skpmedian._solver.sampling import lowest
from skpmedian._solver.swaps import Assignment


def _nothing(*_: Any) -> None:
    return None


def _unchanged(instance: Any, solution: Any, *_: Any) -> Any:
    return solution


def _better(instance: Any, one: Any, other: Any) -> Any:
    return other if other.beats(one) else one


# For each part, the names in the solver that are replaced, and what takes their place.
_STAND_INS: dict[str, dict[str, Any]] = {
    "aggregation": {"methods.aggregate_start.aggregate": _nothing},
    "core": {"models.free.FreeModel.improve_on_core": lambda model, *_: model.descend()},
    "swap search": {
        "medians.reduced.swap_search": lambda lists, medians, *_: Assignment.of(lists, medians)
    },
    "bisection": {"limits.medians.starts.bisected": _nothing},
    "further ascents": {"methods.lagrangean.Params.refills": 0},
    "shorter steps": {"schedules.limited.Params.most_damping": 1.0},
    "pivotal rounding": {
        "limits.medians.core.rounded": lambda _, __, openings, count: lowest(-openings, count)
    },
    "swaps in regions": {"limits.medians.relocation._best_swaps": _nothing},
    "long-range swaps": {"limits.medians.improvement.transferred": _unchanged},
    "kicks": {"limits.medians.core.kicked": _unchanged},
    "crossover": {f"limits.medians.{name}.combined": _better for name in ("core", "improvement")},
    "annealing of dives": {"limits.medians.core.Params.dive_annealing": 0.0},
    "patience": {"schedules.limited.Params.patient_rounds": 0},
    "annealing": {"limits.medians.core.annealed": _unchanged},
    "0-1 knapsacks": {"limits.instance.LimitedInstance.has_knapsacks": False},
}


@contextmanager
def switched_off(part: str | None) -> Iterator[None]:
    with ExitStack() as stack:
        for name, stand_in in (_STAND_INS[part] if part else {}).items():
            stack.enter_context(patch(f"skpmedian._solver.{name}", stand_in))
        yield
