"""The residual capacity inequalities (Leung and Magnanti, Mathematical Programming 44, 1989).

Take a set of cells with demand D, whose sites have limits between L and U. Let Y be the number of
its open sites, *out* the demand that it sends to other sites, and *in* the demand that its sites
take from other clients. Since ``L Y - in <= D <= U Y + out``, and Y is whole, every k gives

    out / r + Y >= k + 1      if r = D - k U lies in (0, U],
    in / s - Y >= -k          if s = (k + 1) L - D lies in (0, L].

Where one k suits both, their sum ``out / r + in / s >= 1`` is a third cut. It follows from the two,
but its multiplier moves no opening, and so gets far in fewer steps.

A client goes whole. If no demand passes a limit, mixed-integer rounding therefore lets each
client's coefficient be cut to 1. Without that, a sliver of a heavy client would meet the cut.

Sets go in, and ``Cuts`` come out. All demands and limits are whole numbers, so k, r and s are
exact.
"""

from typing import NamedTuple

import numpy as np

from ...._runtime.kernels import inlined, matrix_product
from ...._types import Array, Floats
from ...common.objective import summing_error
from ..knapsacks.listing import Subsidies
from .cells import Cells

# A cut's terms are its coefficients of out, in and Y, and the least that their sum may be.
OUT, IN, OPEN, LEAST = range(4)
Terms = tuple[float, float, float, float]
LEAST_VIOLATION = 0.025  # A smaller one is noise. In a cut's own terms, none is much over 1.


class Cuts(NamedTuple):
    """Inequalities with their Lagrangean multipliers, one in each row."""

    members: Array  # Whether each cell is in the set.
    terms: Floats
    is_branch: Array  # Whether it holds only in a part of the tree, which it defines.
    multipliers: Floats
    boosts: Floats  # They lengthen the steps of a multiplier that keeps moving one way.
    trends: Floats  # How far each multiplier moved in the last round, if that raised the bound.

    @classmethod
    def of(cls, members: Array, terms: Floats, *, is_branch: bool = False) -> "Cuts":
        zeros = np.zeros(len(terms))
        return cls(members, terms, np.full(len(terms), is_branch), zeros, zeros + 1, zeros.copy())

    @classmethod
    def none(cls, cells: Cells) -> "Cuts":
        return cls.of(np.zeros((0, cells.count), dtype=bool), np.zeros((0, 4)))

    def select(self, rows: Array) -> "Cuts":
        return Cuts(*(field[rows] for field in self))

    def without_trends(self) -> "Cuts":
        return self._replace(trends=np.zeros_like(self.trends))

    def join(self, other: "Cuts") -> "Cuts":
        return Cuts(*(np.concatenate(fields) for fields in zip(self, other, strict=True)))

    def subsidies(self, cells: Cells) -> Subsidies:
        """What the multipliers add to each pair and each opening, never too little."""
        used = self.select(self.multipliers > 0)
        inside, error = used.members.astype(np.float64), summing_error(2 * len(used.terms))
        each = used.terms[:, OPEN] * used.multipliers
        out, into = (np.minimum(used.terms[:, [kind]], cells.ceilings) for kind in (OUT, IN))
        sites = np.vstack([1 - inside, inside]) * np.tile(used.multipliers, 2)[:, None]
        clients = np.vstack([inside * out, (1 - inside) * into])
        pairs = matrix_product((1 + error) * sites.T, clients)
        openings = matrix_product(each + error * np.abs(each), inside)
        return Subsidies(cells.of_clients, cells.of_sites, pairs, openings)


@inlined
def residual_cuts(demand: float, least: float, most: float) -> tuple[Terms, Terms, Terms]:
    """The three cuts of a set. One that does not exist for it has only zeros."""
    sends = takes = both = (0.0, 0.0, 0.0, 0.0)
    if most > 0 and demand > 0:
        full = (demand - 1) // most
        sends = (1 / (demand - full * most), 0.0, 1.0, full + 1)
    if 0 < least < np.inf:
        filled = demand // least
        takes = (0.0, 1 / ((filled + 1) * least - demand), -1.0, -filled)
    if sends[OUT] > 0 and takes[IN] > 0 and sends[LEAST] + takes[LEAST] == 1:
        both = (sends[OUT], takes[IN], 0.0, 1.0)
    return sends, takes, both


@inlined
def on_complement(terms: Terms, p: int) -> Terms:
    """The same cut in terms of the other cells, which hold the rest of the p open sites."""
    return terms[IN], terms[OUT], -terms[OPEN], terms[LEAST] - p * terms[OPEN]


def require_site(cells: Cells, members: Array) -> Cuts:
    """The branch in which a set has an open site. That may force demand to come in."""
    lacking = cells.least[members].min() - cells.demands[members].sum()
    rows = [[0.0, 0.0, 1.0, 1.0], *([[0.0, 1 / lacking, 0.0, 1.0]] if 0 < lacking < np.inf else [])]
    return Cuts.of(np.tile(members, (len(rows), 1)), np.array(rows), is_branch=True)
