"""Choosing the model that suits an instance."""

import numpy as np

from ..._types import Indices
from ..common.instance import Instance
from ..common.model import Model
from ..common.objective import Solution
from ..common.search import Search, Settings
from ..free.free_model import FreeModel
from ..limited.limited_instance import LimitedInstance
from ..limited.limited_model import LimitedModel
from ..limited.limited_solution import LimitedSearch


def model_for(
    instance: Instance, start: Indices, settings: Settings, rng: np.random.Generator
) -> Model:
    if isinstance(instance, LimitedInstance):
        return LimitedModel.starting_at(instance, start, settings, rng)
    return FreeModel.starting_at(instance, start, settings, rng)


def model_with(
    instance: Instance, first: Solution, settings: Settings, rng: np.random.Generator
) -> Model:
    """The same from a whole solution, whose packing could not be found again from its medians."""
    if isinstance(instance, LimitedInstance):
        return LimitedModel(LimitedSearch(instance, first, settings, rng))
    return FreeModel(Search(instance, first, settings, rng))
