"""The dearest ways to a first answer with given p: a MIP solver, and then ever longer searches."""

import numpy as np

from ..._runtime.run import current_run
from ..limited.limited_solution import LimitedSearch
from ..limited.local_search.limited_core import search_widely
from ..limited.local_search.regions import Guide
from ..limited.mip import ask_milp
from ..limited.transport.assignment import assign_clients

MOST_DOUBLINGS = 6  # The effort of the search is doubled up to this often.


def insist(search: LimitedSearch) -> None:
    instance, guide = search.instance, Guide.blind(search.instance)
    verdict = ask_milp(instance)
    if verdict.answer is not None:
        medians, labels = verdict.answer
        search.keep(assign_clients(instance, medians, np.zeros(instance.p), labels))
    for doubling in range(0 if verdict.is_hopeless else MOST_DOUBLINGS):
        if not search.best.is_feasible:
            current_run().checkpoint()
            search_widely(search, guide, 2.0**doubling)
