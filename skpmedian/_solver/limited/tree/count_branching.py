"""Branching under limits: on the number of medians in a region, and else on openings.

A bounded node goes in, and two children come out. Between them they hold all of its solutions.
"""

import numpy as np

from ...._runtime.kernels import matrix_product
from ...._types import Array
from ...common.tree.fixing import CLOSED, FREE, OPEN
from ...common.tree.group_branching import PseudoCosts, group_around
from ..cuts.inequalities import branches
from ..cuts.relaxation import Relaxation
from .cut_nodes import Bounding, Node

LEAST_DOUBT = 0.15  # A region is split if the fraction f of its openings has f (1 - f) above this.
MOST_OPEN_GROUP = 0.9  # Requiring a site in a group that is already more open would change little.


def split(bounding: Bounding, history: PseudoCosts) -> tuple[Node, Node]:
    relaxation, instance = bounding.relaxation, bounding.relaxation.root.search.instance
    cells, states, point = relaxation.root.cells, relaxation.states, relaxation.point
    start = point._replace(cuts=point.cuts.without_trends())
    more, fewer = (
        Node(bounding.bound, states.copy(), start, seed)
        for seed in bounding.rng.integers(2**62, size=2).tolist()
    )
    if (members := _doubtful_region(relaxation)) is None:
        free = np.flatnonzero(states == FREE)
        openings = point.openings[free]
        # Subsidies shift the savings, so they do not say how much is at stake at each site.
        centre = history.best_centre(free, openings, np.ones(len(free)))
        more, fewer = (
            child._replace(branch=(int(free[centre]), side))
            for side, child in enumerate((more, fewer))
        )
        nearest = instance.costs.restrict(instance.anchors[free[[centre]]], free).nearest(len(free))
        group = free[group_around(nearest, openings, centre)]
        members = np.isin(np.arange(cells.count), cells.of_sites[group])
        if (
            len(group) == 1
            or not _is_new(relaxation, members)
            or relaxation.cell_openings[members].sum() > MOST_OPEN_GROUP
        ):
            more.states[free[centre]], fewer.states[free[centre]] = OPEN, CLOSED
            return more, fewer
    count = int(relaxation.cell_openings[members].sum())
    above, below = branches(cells, members, count)
    more = more._replace(start=start._replace(cuts=start.cuts.join(above)))
    inside = members[cells.of_sites]
    if count == np.count_nonzero(states[inside] == OPEN):
        fewer.states[inside & (states == FREE)] = CLOSED
        return more, fewer
    return more, fewer._replace(start=start._replace(cuts=start.cuts.join(below)))


def _doubtful_region(relaxation: Relaxation) -> Array | None:
    """The set of a cut whose multiplier is high, although its number of medians is still split."""
    cuts = relaxation.point.cuts
    fractions = matrix_product(cuts.members, relaxation.cell_openings) % 1
    doubt = fractions * (1 - fractions)
    promise = cuts.multipliers * doubt * (doubt > LEAST_DOUBT)
    for cut in np.argsort(-promise, kind="stable")[: np.count_nonzero(promise)]:
        if _is_new(relaxation, cuts.members[cut]):
            return np.asarray(cuts.members[cut])
    return None


def _is_new(relaxation: Relaxation, members: Array) -> bool:
    """Only a multiplier enforces a branch, so the same one could come again for ever."""
    cuts, cells = relaxation.point.cuts, relaxation.root.cells
    has_choice = (relaxation.states[members[cells.of_sites]] == FREE).any()
    return bool(has_choice) and not (cuts.members[cuts.is_branch] == members).all(axis=1).any()
