"""``method="pam"``: swap search from an aggregate's medians, which proves no bound."""

from collections.abc import Iterator

from .lagrangean import AGGREGATE_FOR_SWAPS, start_from_aggregate
from .method import Method
from .starting import swap_rounds


class Pam(Method):
    _has_begun = False

    def begin(self) -> None:
        if not self._has_begun:
            self._has_begun = True
            start_from_aggregate(self.model, AGGREGATE_FOR_SWAPS)

    def rounds(self) -> Iterator[bool]:
        self.begin()
        yield from swap_rounds(self.model)
