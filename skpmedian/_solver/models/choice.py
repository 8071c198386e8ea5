"""Choosing the model that suits an instance."""

import numpy as np

from ..._types import Indices
from ..instance import Instance
from ..limits.instance import LimitedInstance
from ..limits.solution import LimitedSearch
from ..objective import Solution
from ..search import Search, Settings
from .free import FreeModel
from .limited import LimitedModel
from .model import Model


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
