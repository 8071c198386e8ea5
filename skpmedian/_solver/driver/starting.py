"""The first medians of a search, and the model that suits it."""

import numpy as np

from ..._types import Indices
from ..common.instance import Instance
from ..common.model import Model
from ..common.objective import Solution, evaluate
from ..common.search import Search, Settings
from ..free.free_model import FreeModel
from ..limited.limited_instance import LimitedInstance
from ..limited.limited_model import LimitedModel
from ..limited.limited_solution import LimitedSearch
from ..limited.local_search.first_solution import first_solution
from ..limited.tight_model import TightModel


def start_search(
    instance: Instance, start: Indices | Solution, settings: Settings, rng: np.random.Generator
) -> Search:
    """From medians, or from a whole solution, whose packing they alone might not give back."""
    if not isinstance(instance, LimitedInstance):
        first = start if isinstance(start, Solution) else evaluate(instance, start)
        return Search(instance, first, settings, rng)
    if not isinstance(start, Solution):
        start = first_solution(instance, start, rng, keeps_start=settings.keeps_start)
    return LimitedSearch(instance, start, settings, rng)


def model_for(search: Search) -> Model:
    if not isinstance(search, LimitedSearch):
        return FreeModel(search)
    is_tight = search.instance.is_tight and search.best.is_feasible
    return TightModel(search) if is_tight else LimitedModel(search)
