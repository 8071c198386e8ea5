"""The first medians of a search, and the model that suits it."""

from collections.abc import Iterator

import numpy as np

from ..._runtime.progress import Phase
from ..._runtime.run import current_run
from ..._types import Indices
from ..common.effort import LEAST_GAIN
from ..common.instance import Instance
from ..common.model import Model
from ..common.objective import Solution, evaluate
from ..common.search import Search, Settings
from ..common.seeding import seed
from ..free.free_model import FreeModel
from ..limited.limited_instance import LimitedInstance
from ..limited.limited_model import LimitedModel
from ..limited.limited_solution import LimitedSearch
from ..limited.local_search.first_solution import first_solution
from ..limited.tight_model import TightModel
from .means_start import start_from_means, suits_means

STEEPEST_DECLINE = 0.2  # A round of swaps is expected to gain at least this share of the last one.


def first_medians(
    instance: Instance, settings: Settings, rng: np.random.Generator, *, may_improve: bool
) -> Indices:
    """For a search that is given none. Unless it ``may_improve`` them, they are those of init."""
    if may_improve and suits_means(instance):
        return start_from_means(instance, settings, rng)
    return seed(instance, settings.init, rng)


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


def swap_rounds(model: Model) -> Iterator[bool]:
    """Swap search on a new shortlist each round, until the next is expected to save too little."""
    search, gain = model.search, 0.0
    while True:
        current_run().progress.phase(Phase.IMPROVING)
        before, last_gain = search.best, gain
        is_settled = model.swap()
        gain = search.gain_over(before)
        expected = gain * (max(gain / last_gain, STEEPEST_DECLINE) if last_gain > gain else 1.0)
        yield expected <= LEAST_GAIN or is_settled or search.gap == 0
