"""Branching under limits: a group of neighbouring cells has a median or none, or else one site.

A bounded node goes in, and two children come out. Between them they hold all of its solutions.
"""

import numpy as np

from ...common.dive import LEAST_OPENING
from ...common.tree.fixing import CLOSED, FREE, OPEN
from ...common.tree.group_branching import MOST_OPEN_GROUP, group_around
from ..cuts.inequalities import require_site
from .cut_nodes import Bounding, Node


def split(bounding: Bounding) -> tuple[Node, Node]:
    relaxation, instance = bounding.relaxation, bounding.relaxation.root.search.instance
    cells, states, point = relaxation.root.cells, relaxation.states, relaxation.point
    start = point._replace(cuts=point.cuts.without_trends())
    seeds = bounding.rng.integers(2**62, size=2).tolist()
    more, fewer = (Node(bounding.bound, states.copy(), start, seed) for seed in seeds)
    # The site that is most in doubt is the centre. If none is, an open one wins by a small margin.
    openings = point.openings[free := np.flatnonzero(states == FREE)]
    site = free[centre := int((openings * (1 + LEAST_OPENING - openings)).argmax())]
    nearest = instance.costs.restrict(instance.anchors[[site]], free).nearest(len(free))
    group = free[group_around(nearest, openings, centre)]
    members = np.isin(np.arange(cells.count), cells.of_sites[group])
    inside, opening = members[cells.of_sites], relaxation.cell_openings[members].sum()
    is_open_anyway = opening > MOST_OPEN_GROUP or (states[inside] == OPEN).any()
    # Only a multiplier enforces a branch on a group, so the same one could come again for ever.
    is_repeated = (start.cuts.members[start.cuts.is_branch] == members).all(axis=1).any()
    if len(group) == 1 or is_open_anyway or is_repeated:
        more.states[site], fewer.states[site] = OPEN, CLOSED
        return more, fewer
    fewer.states[inside] = CLOSED
    cuts = start.cuts.join(require_site(cells, members))
    return more._replace(start=start._replace(cuts=cuts)), fewer
