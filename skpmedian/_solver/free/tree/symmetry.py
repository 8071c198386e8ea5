"""Orbital branching, for symmetric lists such as those of grids and full factorial designs.

If a candidate is open in a solution, an equally cheap solution opens any other in its orbit. So the
branch that closes one may close them all (Ostrowski, Linderoth, Rossi and Smriglio, Mathematical
Programming 126, 2011). Colour refinement guesses the symmetries, and each is then checked entry by
entry, so a wrong guess only finds too few.
"""

from typing import NamedTuple

import numpy as np

from ...._types import Array, Floats, Indices
from ...common.effort import MOST_FAILURES

MOST_SINGLED_OUT = 10  # Up to this many candidates are singled out to pin one symmetry down.


class _Colours(NamedTuple):
    """Hashes that are equal for whatever a symmetry can exchange."""

    candidates: Array
    clients: Array


class Symmetries:
    def __init__(self, charges: Floats) -> None:
        """``charges`` has a row for each candidate, and a column for each client."""
        self._charges, self._hashes = charges, _scramble(charges.view(np.uint64)) | np.uint64(1)
        self._colours = self._refine(np.ones(len(charges), dtype=np.uint64))

    @property
    def may_exist(self) -> bool:
        return len(np.unique(self._colours.candidates)) < len(self._charges)

    def orbit(self, centre: int) -> Indices:
        """Candidates to which some symmetry takes this one, which is among them."""
        colours, failures = self._colours.candidates, 0
        reached, found = np.arange(len(colours)) == centre, []
        for other in np.flatnonzero(colours == colours[centre]):
            if reached[other] or failures >= MOST_FAILURES:
                continue
            if (image := self._taking(centre, other)) is None:
                failures += 1
                continue
            found.append(image)
            while not reached[further := np.concatenate([each[reached] for each in found])].all():
                reached[further] = True
        return np.flatnonzero(reached)

    def _taking(self, one: np.intp | int, other: np.intp | int) -> Indices | None:
        """The image of each candidate under a symmetry that takes ``one`` to ``other``."""
        ours = theirs = self._colours
        for _ in range(MOST_SINGLED_OUT):
            ours, theirs = self._singling(ours, one), self._singling(theirs, other)
            source, target = (np.argsort(side.candidates) for side in (ours, theirs))
            colours = ours.candidates[source]
            if not np.array_equal(colours, theirs.candidates[target]):
                break
            before = self._charges[source][:, np.argsort(ours.clients)]
            if np.array_equal(before, self._charges[target][:, np.argsort(theirs.clients)]):
                return target[np.argsort(source)]
            if not len(shared := np.flatnonzero(colours[1:] == colours[:-1])):
                break
            one, other = source[shared[0]], target[shared[0]]
        return None

    def _singling(self, colours: _Colours, candidate: np.intp | int) -> _Colours:
        return self._refine(colours.candidates + (np.arange(len(self._charges)) == candidate))

    def _refine(self, candidates: Array) -> _Colours:
        """Tell candidates apart by their clients' colours and back, until that finds no more."""
        count = 0
        while True:
            clients = _scramble(_scramble(candidates) @ self._hashes)
            candidates = _scramble(candidates + self._hashes @ clients)
            before, count = count, len(np.unique(candidates))
            if count <= before:
                return _Colours(candidates, clients)


def _scramble(values: Array) -> Array:
    for shift in (np.uint64(32), np.uint64(29)):
        values = (values ^ (values >> shift)) * np.uint64(0x9E3779B97F4A7C15)
    return values ^ (values >> np.uint64(32))
