"""The one way from the caller's rows and columns into the solver, and back."""

from dataclasses import replace

import numpy as np

from .._distances.costs import Costs
from .._distances.max_distance import ListedInReach, MaxDistance, pairs_in_reach
from .._distances.nearest import assign
from .._distances.passes import seconds_for_pass, warn_of_slow_pass
from .._runtime.progress import Phase
from .._runtime.run import current_run
from .._solver.base.instance import Instance
from .._solver.base.objective import total_cost
from .._solver.base.search import Search
from .._solver.base.special_cases import proof_with_copies
from .._solver.base.tuning import budgets
from .._solver.capacitated.local_search import pack_clients
from .._solver.capacitated.mip import Breaches, ask_milp
from .._solver.capacitated.state import LimitedInstance, LimitedSearch, LimitedSolution, Limits
from .._solver.capacitated.transport import assign_clients
from .._solver.feasibility.cover_bound import Coverage
from .._solver.feasibility.crowds import Crowds, find_crowds
from .._types import Array, Floats, Indices
from .._validation.limits import OF_SITES, Sizes, out_of_reach, require_reach, require_room
from .._validation.space import Distinct, Space
from .answer import Answer, Request, check_answer, check_separation

_NONE = np.empty(0, dtype=np.intp)

_MOST_RENUMBERINGS = 100  # Each moves weight to earlier clusters, so few are ever needed.

_REMEDY = "Pass a sparse graph of near pairs with metric='precomputed', or use fewer rows."


class Problem:
    """The distinct rows of positive weight are the clients, and the free columns the candidates."""

    # How errors speak of the problem.
    words = OF_SITES
    SITES, CLIENTS, REMEDY = "sites", "client", "Raise p, or allow more pairs."
    _has_instances = False
    may_thin = False  # Whether a sample may stand for a crowd, until ``restore_crowds``.
    _crowds: Crowds | None = None
    is_separated = False  # Whether no site may be in reach of another.

    def __init__(
        self,
        costs: Costs,
        weights: Floats,
        distinct: Distinct,
        free: Indices | None = None,
        fixed: Indices = _NONE,
        space: Space | None = None,
        sizes: Sizes | None = None,
        reach: float = np.inf,
    ) -> None:
        """Without ``free`` columns, each client is the candidate of its own number.

        Then a fixed row stays a candidate unless there are limits on size. It saves nothing, and
        the solver is quicker if clients and candidates are the same.
        """
        self.costs, self.weights, self._fixed = costs, weights, fixed
        self._space, self.sizes = space, sizes
        self.is_blank = space.is_blank if space else np.zeros(len(weights), dtype=bool)
        # Rows of weight zero get their labels from ``costs``, however far.
        self.allowed = MaxDistance(costs, reach) if reach < np.inf else costs
        self._distinct = distinct.reordered(costs.restrict(distinct.rows).quickest_order())
        if free is None:
            free = self._choose_own_candidates()
            self._square = len(free) == len(self._distinct.rows)
        else:
            self._square = False
            if len(free):
                free = free[costs.restrict(candidates=free).quickest_order(of_candidates=True)]
        clients, self.candidates = self._distinct.rows, free
        self._summed = self._distinct.summed(weights)
        self._fallback = np.full(len(clients), np.inf)
        is_plain = self._square and sizes is None
        self._columns = self.candidates if is_plain else np.append(self.candidates, fixed)
        self._use_costs(self.allowed.restrict(clients, self._columns))
        if len(fixed):
            self._fallback = assign(self.allowed.restrict(clients, fixed))[1]

    def _use_costs(self, costs: Costs) -> None:
        """The instances for all p share these views, so that Dask sends them once."""
        self._view = self._view_with_fixed = costs
        if len(self._columns) > len(self.candidates):
            self._view = costs.restrict(candidates=np.arange(len(self.candidates)))

    def _choose_own_candidates(self) -> Indices:
        """The clients that may open. If that is not all of them, they become the first clients."""
        return self._distinct.rows

    @property
    def n_fixed(self) -> int:
        return len(self._fixed)

    @property
    def n_implied(self) -> int:
        """The fixed sites that an instance's p leaves out, since its fallback stands for them."""
        return self.n_fixed if self.sizes is None else 0

    @property
    def has_lower_limits(self) -> bool:
        return self.sizes is not None and bool(self.sizes.least.any() or self.limits_depend_on_p)

    @property
    def has_upper_limits(self) -> bool:
        return self.sizes is not None and bool(np.isfinite(self.sizes.most).any())

    @property
    def limits_depend_on_p(self) -> bool:
        return self.sizes is not None and self.sizes.imbalance is not None

    def instance(self, p: int, *, is_fewest: bool = False) -> Instance:
        if self.sizes is not None:
            require_room(self.sizes, p, self.candidates, self._fixed, is_fewest=is_fewest)
        if not self._has_instances:  # So the first one should have the largest p.
            self._has_instances = True
            self._list_if_few_in_reach(None if is_fewest else p)
        # Given costs are quick to read once more.
        if not self._square and (self._space is None or self.allowed.reach < np.inf):
            rows, listed = self._distinct.rows, self._view_with_fixed
            require_reach(self.allowed, rows, self._columns, self.sizes, listed)
        return self.unchecked_instance(p)

    def _list_if_few_in_reach(self, p: int | None) -> None:
        """Read the costs from lists where that is quicker. A source that prunes needs none."""
        costs, run, share = self._view_with_fixed, current_run(), budgets().most_share_in_reach
        n, m = costs.shape
        # A few medians can serve all clients only if many pairs are in reach.
        if costs.reach == np.inf or costs.prunes or (m if p is None else p) * share < 1:
            return
        # A given p can do without these pairs. For the fewest medians, ``is_rushed`` decides that.
        allowed = np.inf if p is None else (run.max_time - run.seconds) / 2
        if allowed < np.inf and seconds_for_pass(costs, allowed, costs.reach) >= allowed:
            return
        coverage, crowds = Coverage(costs, np.arange(n)), None
        is_few = coverage.fits and coverage.degree <= share * m
        # A sample tells well what covers a crowd, but poorly what further medians gain in it.
        may_thin = self.may_thin and self._square and self.sizes is None and not (p and is_few)
        if may_thin and coverage.rough_cover_size >= share * m and (found := find_crowds(coverage)):
            crowds = Crowds(self.unchecked_instance(self.n_fixed), found)
            is_few = (p or 0) <= len(crowds.clients) and Coverage(costs, crowds.clients).fits
        if not is_few or (p is None and coverage.is_rushed):
            return
        warn_of_slow_pass(costs, 1.0, "max_distance", _REMEDY)
        run.progress.phase(Phase.DISTANCES)
        # The probes may have missed a crowd, so the room is checked again.
        if crowds is not None:
            self._crowds = crowds if crowds.list_pairs(2 * coverage.room) else None
        elif (pairs := pairs_in_reach(costs, 2 * coverage.room)) is not None:
            self._use_costs(ListedInReach(costs, pairs))

    def restore_crowds(self, search: Search) -> Search | None:
        """The search with all clients, or None if the next instance has more that it must serve."""
        if self._crowds is None:
            return search
        if (restored := self._crowds.restore(search)) is None:
            return None
        self._use_costs(restored[1])
        return restored[0]

    def unchecked_instance(self, p: int) -> Instance:
        count = min(p - len(self._fixed), len(self.candidates))
        if self._crowds is not None:
            return self._crowds.thinned(count)
        free = Instance(self._view, self._summed, count, self._fallback, self._square)
        rows, n_fixed = self._distinct.rows, len(self._fixed)
        if self.sizes is None:
            return free
        return LimitedInstance(
            costs=self._view_with_fixed,
            weights=self._summed,
            p=count + n_fixed,
            fallback=np.full(len(rows), np.inf),
            square=self._square and not n_fixed,
            limits=self.sizes.limits(p, rows, self.candidates, self._fixed),
            free=free,
        )

    def answer(self, search: Search, p: int, start: Indices | None = None) -> Answer:
        """The search's best solution, checked. Its clusters are numbered after a ``start``."""
        if isinstance(search, LimitedSearch):
            search.best = self._within_given_limits(search, p)
        best, distinct = search.best, self._distinct
        chosen, sites = self._columns[best.medians], self._sites_in_order(best.medians, start)
        spares = self._spares(sites, p - len(sites))
        sites = np.append(sites, spares)
        places = np.zeros(self.costs.shape[1], dtype=np.intp)
        places[sites] = np.arange(p)
        labels = distinct.per_row(np.append(places[chosen], -1)[best.labels], -1)
        paid = distinct.per_row(best.nearest[0], np.inf)
        # Where the solution does not care, the lowest label wins, as it does in ``predict``.
        free = distinct.per_row(best.indifferent, True) | (len(spares) > 0 and self.sizes is None)
        rows, is_counted = np.flatnonzero(free & ~self.is_blank), self.weights > 0
        labels[self.is_blank], paid[self.is_blank] = -1, 0.0
        for renumberings_left in range(_MOST_RENUMBERINGS, -1, -1):
            if len(rows):
                labels[rows], paid[rows] = assign(self.costs.restrict(rows, sites))
            n_needed = p if paid[is_counted].any() else len(np.unique(labels[is_counted]))
            self._keep_sites_at_home(sites, labels, paid)
            order = self._renumbering(labels, p) if start is None else np.arange(p)
            if not renumberings_left or (np.diff(order) > 0).all():
                break
            # Ties then go to other clusters, so the weights may change again.
            sites, labels = sites[order], np.append(np.argsort(order), -1)[labels]
        cost = total_cost(self.weights, paid)
        radii, bound = proof_with_copies(search, distinct.copies())
        if not len(chosen):  # With no choice, there is no rival.
            bound = cost
        elif len(spares):  # The solver's bound is for the sites that it chose from.
            bound = min(bound, cost)
        answer = Answer(sites, labels, paid, cost, bound, distinct.per_row(radii, 0.0), n_needed)
        request = Request(self.costs, self.weights, self.allowed.reach, self.sizes, self._fixed)
        check_answer(answer, p, request)
        if self.is_separated:
            # The lists of the pairs in reach, if there are any, spare another pass.
            clients = np.sort(distinct.owners[sites])
            check_separation(self._view.restrict(clients, clients), distinct.rows[clients])
        return replace(answer, bound=min(bound, cost))

    def _sites_in_order(self, medians: Indices, start: Indices | None) -> Indices:
        return np.union1d(self._fixed, self._columns[medians])

    def _keep_sites_at_home(self, sites: Indices, labels: Indices, paid: Floats) -> None:
        """Sites that are no clients have no home."""

    def _renumbering(self, labels: Indices, p: int) -> Indices:
        """The old number of each new cluster."""
        return np.arange(p)

    def _within_given_limits(self, search: LimitedSearch, p: int) -> LimitedSolution:
        sizes, distinct, best = self.sizes, self._distinct, search.best
        assert sizes is not None

        def breaches(medians: Indices, labels: Indices) -> Floats:
            return sizes.breaches(p, self._columns[medians], distinct.per_row(labels, -1))

        if not (sizes.demands.grain and breaches(best.medians, best.labels).any()):
            return best
        strict = sizes.limits(p, distinct.rows, self.candidates, self._fixed, strict=True)
        return within_given_limits(search, strict, breaches)

    def _spares(self, sites: Indices, count: int) -> Indices:
        """With too few distinct samples: duplicates, and then rows of weight zero."""
        spare = np.setdiff1d(np.flatnonzero(~self.is_blank), sites) if count else _NONE
        return spare[np.argsort(self.weights[spare] == 0, kind="stable")][:count]

    def may_open_apart(self) -> Array:
        """Which clients reach themselves, and are in reach of no fixed row, either way."""
        rows, fixed = self._distinct.rows, self._fixed
        may_open = np.isfinite(self.allowed.paired(rows, rows)) & np.isinf(self._fallback)
        if len(fixed):
            pairs = self.allowed.restrict(fixed, fixed).nearest(None)
            if len(close := np.flatnonzero(pairs.rows() != pairs.columns)):
                one, other = fixed[[pairs.rows()[close[0]], pairs.columns[close[0]]]]
                raise ValueError(
                    f"Rows {one} and {other} are both fixed, but within max_distance of each "
                    "other. Take one out of fixed, or pass separated=False."
                )
            may_open[self.allowed.restrict(fixed, rows).nearest(None).columns] = False
        return may_open

    def rows_of(self, clients: Indices) -> Indices:
        return self._distinct.rows[clients]

    def out_of_reach(self, clients: Indices) -> ValueError:
        return out_of_reach(self.allowed, self.rows_of(clients))

    def require_reach_of(self, clients: Indices) -> Indices:
        """The rows of these clients, unless one of them reaches no site that could hold it."""
        if len(rows := self.rows_of(clients)):
            require_reach(self.allowed, rows, self._columns, self.sizes)
        return rows


# --- Keeping the limits when some demands are too small to be counted beside the sum of all.
# The solver counts demand in up to 2**50 whole units, and widens each limit by what that rounding
# can add, so that its bound holds. Its answer can therefore pass a limit by a few units, and is
# then mended here. Whole numbers and decimals are counted exactly, and never need that.


def within_given_limits(
    search: LimitedSearch, strict: Limits, breaches: Breaches
) -> LimitedSolution:
    """A mended answer, perhaps with other medians. No rounding can pass the ``strict`` limits."""
    if (repacked := _repacked(search, strict, breaches)) is not None:
        return repacked
    if answer := ask_milp(search.instance, breaches).answer:
        return LimitedSolution.as_labelled(search.instance, answer[0], search.best.duals, answer[1])
    raise ValueError(
        "Found no answer within the limits, since some demands are too small to be counted "
        "beside the sum of all. Round the demands to about 12 digits of that sum, or solve "
        "the small ones apart from the large ones."
    )


def _repacked(search: LimitedSearch, strict: Limits, breaches: Breaches) -> LimitedSolution | None:
    """With the same medians, and strict limits for those whose own are broken."""
    instance, best, found = search.instance, search.best, search.best
    least, most = instance.limits.least.copy(), instance.limits.most.copy()
    while len(broken := found.medians[breaches(found.medians, found.labels) != 0]):
        tighter = strict.least[broken], strict.most[broken]
        if np.array_equal(tighter, (least[broken], most[broken])) or np.greater(*tighter).any():
            return None
        least[broken], most[broken] = tighter
        tightened = replace(instance, limits=replace(instance.limits, least=least, most=most))
        moved = assign_clients(tightened, best.medians, best.duals, found.labels, exact=True)
        if not (found := pack_clients(tightened, moved, search.rng)).is_feasible:
            return None
    return found
