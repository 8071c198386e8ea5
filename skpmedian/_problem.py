"""The one way from the caller's rows and columns into the solver, and back."""

from dataclasses import dataclass, replace

import numpy as np

from ._distances.assignment import assign
from ._distances.costs import Costs
from ._input.distinct import Distinct
from ._input.room import require_room
from ._input.sizes import Sizes
from ._input.space import Space
from ._runtime.alerts import warn
from ._solver.bound.copies import proof_with_copies
from ._solver.instance import Instance
from ._solver.limits.assignment import assigned
from ._solver.limits.improvement import packed
from ._solver.limits.instance import LimitedInstance
from ._solver.limits.search import LimitedSearch
from ._solver.objective import Solution, relative_gap, total_cost
from ._solver.search import Search, Settings
from ._types import Floats, Indices

_NONE = np.empty(0, dtype=np.intp)


@dataclass(frozen=True)
class Answer:
    sites: Indices  # The open columns.
    labels: Indices  # Each row's position among them, or -1.
    paid: Floats
    cost: float
    bound: float
    multipliers: Floats

    @property
    def gap(self) -> float:
        return relative_gap(self.cost, self.bound)


class Problem:
    """The distinct rows of positive weight are the clients, and the free columns the candidates."""

    # How errors speak of the problem.
    _SITES, _CLIENTS, _REMEDY = "sites", "client", "Raise p, or allow more pairs."

    def __init__(
        self,
        costs: Costs,
        weights: Floats,
        distinct: Distinct,
        free: Indices | None = None,
        fixed: Indices = _NONE,
        space: Space | None = None,
        sizes: Sizes | None = None,
    ) -> None:
        """Without ``free`` columns, each client is the candidate of its own number."""
        self.costs, self.weights, self._fixed, self._square = costs, weights, fixed, free is None
        self._space, self._sizes = space, sizes
        self._distinct = distinct.reordered(costs.restrict(distinct.rows).quickest_order())
        clients = self._distinct.rows
        if free is not None and len(free):
            free = free[costs.restrict(candidates=free).quickest_order(of_candidates=True)]
        self.candidates = clients if free is None else free
        # Shared by the instances for all p, so that Dask sends them once.
        self._view = costs.restrict(clients, self.candidates)
        self._summed = self._distinct.summed(weights)
        self._fallback = np.full(len(clients), np.inf)
        self._columns = np.append(self.candidates, fixed)
        if len(fixed):
            self._fallback = assign(costs.restrict(clients, fixed))[1]

    def instance(self, p: int) -> Instance:
        count = min(p - len(self._fixed), len(self.candidates))
        free = Instance(self._view, self._summed, count, self._fallback, self._square)
        if self._sizes is None:
            return free
        require_room(self._sizes, p, self.candidates, self._fixed)
        rows, n_fixed = self._distinct.rows, len(self._fixed)
        return LimitedInstance(
            costs=self.costs.restrict(rows, self._columns) if n_fixed else self._view,
            weights=self._summed,
            p=count + n_fixed,
            fallback=np.full(len(rows), np.inf),
            square=self._square and not n_fixed,
            limits=self._sizes.limits(p, rows, self.candidates, self._fixed),
            free=free,
        )

    def answer(self, search: Search, p: int, medians: Indices | None = None) -> Answer:
        """The search's best solution, with its ``medians`` in this order, or else by column."""
        best, distinct = search.best, self._distinct
        self._require_served(search, p)
        if isinstance(search, LimitedSearch):
            best = self._within_float_limits(search, p)
        chosen = self._columns[best.medians]
        sites = np.union1d(self._fixed, chosen) if medians is None else self.candidates[medians]
        spares = self._spares(sites, p - len(sites))
        sites = np.append(sites, spares)
        places = np.zeros(self.costs.shape[1], dtype=np.intp)
        places[sites] = np.arange(p)
        labels = distinct.per_row(np.append(places[chosen], -1)[best.labels], -1)
        paid = distinct.per_row(best.nearest[0], np.inf)
        # Where the solution does not care, the lowest label wins, as it does in ``predict``.
        free = distinct.per_row(best.indifferent, True) | (len(spares) > 0 and self._sizes is None)
        if len(rows := np.flatnonzero(free)):
            labels[rows], paid[rows] = assign(self.costs.restrict(rows, sites))
        if self._space is not None:
            self._space.warn_of_gaps(sites, labels)
        cost = total_cost(self.weights, paid)
        radii, bound = proof_with_copies(search, distinct.copies())
        bound = min(bound, cost) if len(chosen) else cost  # With no choice, there is no rival.
        return Answer(sites, labels, paid, cost, bound, distinct.per_row(radii, 0.0))

    def _within_float_limits(self, search: LimitedSearch, p: int) -> Solution:
        """Sums such as 0.1 + 0.2 meet a limit of 0.3 only on paper. Avoid them if possible."""
        sizes, instance, best = self._sizes, search.instance, search.best
        assert sizes is not None
        limits, found = instance.limits, best
        strict = sizes.limits(p, self._distinct.rows, self.candidates, self._fixed, strict=True)
        least, most = limits.least.copy(), limits.most.copy()
        while not found.unserved:
            labels = self._distinct.per_row(found.labels, -1)
            broken = found.medians[sizes.broken(p, self._columns[found.medians], labels)]
            if not len(broken):
                break
            tighter = strict.least[broken], strict.most[broken]
            if (
                np.array_equal(tighter, (least[broken], most[broken]))
                or (tighter[0] > tighter[1]).any()
            ):
                return best
            least[broken], most[broken] = tighter
            tightened = replace(instance, limits=replace(limits, least=least, most=most))
            found = packed(
                tightened, assigned(tightened, best.medians, best.prices, found.labels), search.rng
            )
        if found.unserved:
            return best
        if found.cost > best.cost * (1 + Settings.tol):
            warn(
                "Some demands add up to their limit on paper, but pass it in floating point. "
                f"Keeping them apart raises the cost from {best.cost:.6g} to {found.cost:.6g}. To "
                "allow them, give the demands as whole numbers, or widen the limits a little."
            )
        return found

    def _spares(self, sites: Indices, count: int) -> Indices:
        """With too few distinct samples: duplicates, and then rows of weight zero."""
        spare = np.setdiff1d(np.arange(len(self.weights)), sites) if count else _NONE
        return spare[np.argsort(self.weights[spare] == 0, kind="stable")][:count]

    def _require_served(self, search: Search, p: int) -> None:
        sites, clients = f"no {p} {self._SITES}", f"every {self._CLIENTS}"
        if search.is_infeasible:
            raise ValueError(f"It is proven that {sites} reach {clients}. {self._REMEDY}")
        if self._sizes is not None and search.best.unserved:
            raise ValueError(
                f"Found {sites} that serve every row within the limits, which is no proof that "
                f"there are none. Loosen {self._sizes.names}, allow more pairs if some are "
                "forbidden, or raise max_iter or max_time if you set them."
            )
        if len(rows := self._distinct.rows[np.isinf(search.best.nearest[0])]):
            raise ValueError(
                f"Found {sites} that reach {clients}: {len(rows)} are left out, such as row "
                f"{rows.min()}. {self._REMEDY} method='exact' settles whether any do."
            )
