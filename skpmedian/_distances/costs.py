"""The protocol through which the solver sees costs, whatever their source."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from .._runtime.run import current_run, slices
from .._types import Array, Floats, Indices
from .pairs import Pairs, Triples
from .rounding import Rounding
from .screen import Screen

_LISTING_EFFORT = 50  # Nanoseconds to find, sort and store a pair.
_PAIRS_PER_CHUNK = 1 << 22


class Block(NamedTuple):
    """An independent piece of a pricing pass."""

    clients: slice
    candidates: slice
    mirrored: bool = False  # Whether it also stands for the block with the two sides exchanged.


class Costs(ABC):
    """Non-negative costs from clients to candidates, infinite where a pair is forbidden.

    ``clients`` and ``candidates`` say which rows of the underlying data take part. Every method
    speaks of positions in those two arrays.
    """

    # Whether ``nearest`` and ``price`` may see a cost a little too low. Too high breaks proofs.
    underestimates = False
    # Whether a query costs in proportion to the pairs that it finds, rather than to all pairs.
    prunes = False
    # Whether both sides are the same samples, and each pair costs the same both ways.
    symmetric = False
    # Whether only a few pairs are allowed, as in a neighbour graph.
    sparse = False
    # Whether each pair is so slow, as under a Python function, that none should be wasted.
    costly_pairs = False
    # Whether scattered pairs take far longer than as many in a few large blocks.
    needs_blocks = False
    # Whether the samples are vectors, whose means tell where their clusters are.
    has_coordinates = False
    # Rough nanoseconds for each pair of a pass that does not prune; it steers plans, not results.
    effort = 1.0
    rounding = Rounding()
    reach = np.inf  # ``max_distance``, widened for rounding. Every dearer pair is forbidden.

    def __init__(self, n_clients: int, n_candidates: int) -> None:
        self.clients: Indices = np.arange(n_clients)
        self.candidates: Indices = np.arange(n_candidates)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.clients), len(self.candidates)

    @property
    def is_mirrored(self) -> bool:
        """Whether a pass needs only half of the pairs."""
        return self.symmetric and np.array_equal(self.clients, self.candidates)

    def restrict(self, clients: Indices | None = None, candidates: Indices | None = None) -> Self:
        """A view on some of the clients and some distinct candidates; the data is shared."""
        view = copy.copy(self)
        if clients is not None:
            view.clients = self.clients[clients]
        if candidates is not None:
            view.candidates = self.candidates[candidates]
        return view

    def piece(self, clients: slice, candidates: slice) -> Self:
        """A view on consecutive clients and candidates."""
        rows, columns = (np.arange(part.start, part.stop) for part in (clients, candidates))
        return self.restrict(rows, columns)

    def chunks(self) -> Iterator[tuple[slice, Self]]:
        """Views on consecutive clients, each small enough to list all of its pairs."""
        n, m = self.shape
        for part in slices(n, n if self.sparse else _PAIRS_PER_CHUNK // m):
            yield part, self.restrict(np.arange(part.start, part.stop))

    def unbounded(self) -> "Costs":
        """The same view, with the pairs beyond its ``reach`` allowed again."""
        return self

    def exact_at(self, boundary: float) -> Self:
        """The same view, but exact for pairs whose estimate could put them on the wrong side."""
        return self

    def with_exact_lists(self) -> Self:
        """The same view, in which lists without a limit hold exact costs, not low estimates."""
        return self

    def with_quick_dense(self) -> Self:
        """The same view, in which ``dense`` may be off in the ninth digit if that is quicker."""
        return self

    def without_memory(self) -> Self:
        """The same view, for a caller that asks for each pair once, so that none need be kept."""
        return self

    def screen_for(self, caps: Floats, limit: int | None = None) -> Screen | None:
        """What would speed up a pass that needs only the pairs under these caps, if anything."""
        return None

    def behind(self, screen: Screen | None) -> Self:
        """The same view, whose blocks are priced and listed through its own screen."""
        return self

    @property
    def lacks_pairs(self) -> bool:
        """Whether this is a view of a sparse graph in which some pair is missing."""
        return self.sparse and self.nearest(None).size < self.shape[0] * self.shape[1]

    @property
    def forbids_pairs(self) -> bool:
        """Whether some cost may be infinite."""
        return self.sparse or self.reach < np.inf

    @property
    def noise(self) -> float:
        """How far two computations of one cost may differ, beyond their ``rounding``."""
        return 0.0

    def quickest_order(self, *, of_candidates: bool = False) -> Indices:
        """The order of the clients, or of the candidates, in which queries are quickest."""
        return np.arange(self.shape[of_candidates])

    def coordinates(self, clients: Indices) -> Array:
        """Points whose Euclidean distances order the pairs as the costs do, if it has any."""
        raise NotImplementedError

    def prepare_for_passes(self) -> None:  # noqa: B027
        """Called if all pairs will be needed. A source that keeps them lowers its ``effort``."""

    def nearest(self, limit: int | None, caps: Floats | None = None) -> Pairs:
        """For each client, up to ``limit`` of its cheapest candidates that cost under its cap.

        Without a limit it gets all of those, in any order, which spares the sorting.
        """
        n, m = self.shape
        pairs = self._nearest(limit, np.full(n, np.inf) if caps is None else caps)
        current_run().count(
            _LISTING_EFFORT * pairs.size + (0 if self.prunes else self.effort * n * m)
        )
        return pairs

    @abstractmethod
    def _nearest(self, limit: int | None, caps: Floats) -> Pairs: ...

    @abstractmethod
    def paired(self, clients: Indices, candidates: Indices) -> Floats:
        """The exact cost of each listed pair."""

    @abstractmethod
    def dense(self) -> Floats:
        """All the exact costs, for views that are small on one side."""

    def low_estimates(self) -> Floats:
        """Like ``dense``, but quicker and a little too low if the source ``underestimates``."""
        return self.dense()

    @abstractmethod
    def blocks(self) -> list[Block]:
        """Pieces that cover every pair once."""

    @abstractmethod
    def price(self, block: Block, radii: Floats, weights: Floats) -> list[tuple[slice, Floats]]:
        """One block's share of the savings, as ranges of candidates with what they save."""

    def list_block(self, block: Block, caps: Floats) -> Triples:
        """One block's pairs under their clients' caps, from a source that does not prune."""
        raise NotImplementedError


def largest_finite(costs: Array) -> float:
    """The largest finite cost, or 0. A mask makes this six times slower, and is seldom needed."""
    highest = costs.max(initial=0)
    return float(highest if highest < np.inf else costs.max(where=np.isfinite(costs), initial=0))
