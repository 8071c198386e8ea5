"""Solving for one p after another, each from the state that the last one left."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .dual import Dual
from .instance import Instance
from .search import Search, Settings
from .seeding import seed, spread_out
from .solve import solve

# Radii are a fair start only for a p that is less than this many times theirs.
_LONGEST_JUMP = 1.6


def solve_path(
    instances: list[Instance], init: str, settings: Settings, rng: np.random.Generator
) -> Iterator[Search]:
    """Yield the finished search of each instance; they differ in p alone, which ascends."""
    last = None
    for instance in instances:
        if last is None:
            search = Search(instance, seed(instance, init, rng), settings, rng)
        else:
            start = spread_out(instance, last.best.medians, rng)
            search = Search(instance, start, replace(settings, in_path=True), rng)
            _inherit(search, last)
        solve(search).warn_if_cut_short()
        yield search
        last = search


def _inherit(search: Search, last: Search) -> None:
    if last.certificate is not None:
        search.certify(last.certificate)
    if last.dual is not None and search.instance.p < _LONGEST_JUMP * last.instance.p:
        search.dual = Dual.around(search.instance, search.best)
        search.dual.radii, search.dual.openings = last.dual.radii, last.dual.openings
        search.saved = last.saved
