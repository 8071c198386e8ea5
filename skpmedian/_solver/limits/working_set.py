"""Column generation with limits: the working set is always filled by candidate."""

import numpy as np

from ..._types import Floats
from ..bound.column_generation import ColumnGenerator, WorkingSet
from ..bound.column_generation import Params as Columnwise
from ..bound.multipliers import Multipliers
from ..objective import Certificate, Solution
from ..sampling import lowest
from .columns import Columns
from .instance import LimitedInstance
from .listing import listed
from .pricing import Quotes, priced, verify
from .search import LimitedSearch
from .steps import take_steps


class Params:
    price_margin = 0.15  # Lists go this far below a price, on its scale; at the floor it doubles.
    clusters_per_list = 2.5  # What a column takes in, with its margins.
    price_share = 0.5  # Of a price's scale, which no radius's falls below.
    steadying, most_damping = 2.0, 8.0  # Divide the steps after each ascent that stalls.


class LimitedColumnGenerator(ColumnGenerator):
    """Also keeps each candidate's latest price."""

    _search: LimitedSearch
    working: WorkingSet | None = None
    _quotes: Quotes | None = None
    _damping = 1.0

    def __init__(self, search: LimitedSearch) -> None:
        super().__init__(search)
        self._price_margins = np.full(search.instance.n_candidates, Params.price_margin)
        self._lengths = np.full(
            search.instance.n_candidates, -1
        )  # Of columns whose price is fresh.

    def refill(self, multipliers: Multipliers, savings: Floats | None) -> WorkingSet:
        search, instance = self._search, self._search.instance
        quotes, budget = self.quote(multipliers), search.plan.pair_budget
        self.working, caps = None, self._next_caps(multipliers)
        count = int(budget * instance.p / (Params.clusters_per_list * instance.n_clients))
        if savings is None:  # Plain savings favour the middle of each cluster only at such radii.
            radii = Multipliers.around(instance, search.best).radii
            savings = instance.estimate_savings(radii, search.plan.ranking_share, search.rng)
        priority = self._priorities(multipliers, savings)
        needed = int(np.count_nonzero(priority < 0))
        wanted = lowest(
            priority, max(min(count, search.plan.working_set_size), needed + 2 * instance.p)
        )
        if len(stale := wanted[self._lengths[wanted] < 0]):
            found = priced(instance, multipliers.radii, quotes.of(stale))
            quotes.prices[stale], self._lengths[stale] = found.prices, found.lengths
        order = np.argsort(priority[wanted], kind="stable")
        fitting = np.searchsorted(np.cumsum(self._lengths[wanted][order]), budget)
        candidates = np.sort(wanted[order[: max(fitting, needed + instance.p)]])
        asked = quotes.of(candidates)
        floors = asked.floors(instance, self._price_margins[candidates])
        columns = listed(instance, candidates, caps, floors, asked.prices)
        self.working = WorkingSet(
            candidates, columns, search.clusters[candidates], self._take_steps
        )
        return self.working

    def steady(self, *, stalled: bool) -> None:
        """Steps jump over kinks and so circle around the best radii: shorten them near there."""
        self._damping = (
            min(Params.steadying * self._damping, Params.most_damping) if stalled else 1.0
        )

    def _take_steps(
        self,
        columns: Columns,
        instance: LimitedInstance,
        moved: Multipliers,
        count: int,
        damping: float,
    ) -> tuple[Floats, float]:
        # A radius that keeps running into its cap has far to go, so its steps grow with its margin.
        moved = moved._replace(scales=moved.scales * np.maximum(self._margins, 1.0))
        stepped = take_steps(columns, instance, moved, count, damping * self._damping)
        # Far from the best radii the guess at the cost can fall below what is proven.
        return stepped.radii, max(stepped.cost, self._search.bound)

    def held_back(self, multipliers: Multipliers) -> float:
        """About how much the value could rise if the radii that press on their caps were let go."""
        search, radii = self._search, multipliers.radii
        pressing = (radii >= self._caps) & (self._margins >= Columnwise.first_margin)
        paid = np.where(np.isinf(search.best.nearest[0]), 0.0, search.best.nearest[0])
        further = np.maximum(paid - radii, self._margins * multipliers.scales)
        return float(search.instance.weights @ (pressing * further))

    def verify(self, radii: Floats, ranking: Floats) -> Certificate:
        assert self._quotes is not None
        instance = self._search.instance
        known = np.full(instance.n_candidates, np.inf)
        if self.working is not None:  # Its columns hold all the pairs that can count.
            columns: Columns = self.working.pairs
            radii = np.minimum(radii, columns.caps)
            saved = columns.proven_savings(radii, instance.weights)
            known[self.working.candidates] = np.where(columns.at_floor(), np.inf, saved)
        self._note_prices()
        return verify(instance, radii, self._quotes, ranking, known)

    def _note_prices(self) -> None:
        if self.working is None or self._quotes is None:
            return
        known, prices = self.working.candidates, self.working.pairs.prices
        if self._search.instance.costs.prunes and not self._search.instance.costs.sparse:
            # Consecutive candidates are neighbours then, and a good guess keeps a list short.
            self._quotes.prices[:] = np.interp(self._quotes.candidates, known, prices)
        self._quotes.prices[known] = prices

    def quote(self, multipliers: Multipliers) -> Quotes:
        """Bring the prices up to date, and widen the margins of those that met their floors."""
        self._note_prices()
        if self.working is not None:
            columns: Columns = self.working.pairs
            margins = self._price_margins[self.working.candidates]
            stuck = columns.at_floor()
            narrowed = np.maximum(margins / 2, Params.price_margin)
            self._price_margins[self.working.candidates] = np.where(stuck, 2 * margins, narrowed)
            self._lengths[:] = -1
            self._lengths[self.working.candidates] = np.where(stuck, -1, columns.column_lengths())
        if self._quotes is None:
            self._quotes = first_quotes(self._search, multipliers)
        return self._quotes


def first_quotes(search: LimitedSearch, multipliers: Multipliers) -> Quotes:
    """As far as the radii of each candidate's cluster are from those that ignore the limits."""
    instance, best = search.instance, search.best
    demands, labels = instance.limits.demands, np.maximum(best.labels, 0)
    loads = np.maximum(np.bincount(labels, demands, instance.p), demands.mean())

    def per_unit(values: Floats) -> Floats:
        return (np.bincount(labels, instance.weights * values, instance.p) / loads)[search.clusters]

    moved = per_unit(multipliers.radii - Multipliers.around(instance, best).radii)
    least_scale = 0.01 * (instance.weights @ multipliers.scales) / demands.sum()
    scales = np.maximum(per_unit(multipliers.scales), least_scale)
    return Quotes(np.arange(instance.n_candidates), moved, scales)


def with_price_scales(instance: LimitedInstance, best: Solution, start: Multipliers) -> Multipliers:
    """A light client's radius must follow its median's price, which heavier clients set."""
    labels, p = np.maximum(best.labels, 0), instance.p
    loads = np.maximum(np.bincount(labels, instance.limits.demands, p), 1.0)
    per_unit = np.bincount(labels, instance.weights * start.scales, p) / loads
    least = Params.price_share * per_unit[labels] * instance.rates
    return start._replace(scales=np.maximum(start.scales, least))
