"""Choosing the model that suits an instance."""

import numpy as np

from ..._types import Indices
from ..instance import Instance
from ..limits.instance import LimitedInstance
from ..search import Settings
from .free import FreeModel
from .limited import LimitedModel
from .model import Model


def model_for(
    instance: Instance, start: Indices, settings: Settings, rng: np.random.Generator
) -> Model:
    if isinstance(instance, LimitedInstance):
        return LimitedModel.starting_at(instance, start, settings, rng)
    return FreeModel.starting_at(instance, start, settings, rng)
