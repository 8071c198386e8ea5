"""Lagrangean branch and bound (Land and Doig, Econometrica 28, 1960), on lists of pairs.

Each node of the tree has some candidates fixed open or closed, and subgradient steps bound what
its solutions can cost. A node that cannot beat the best solution is dropped, and any other is
split in two. ``Tree``, at the end, is that loop. ``proof.py`` says what it proves.
"""

from typing import NamedTuple

import numpy as np

from ..._distances.pairs import Pairs
from ..._runtime.jit import kernel, span, unsigned
from ..._runtime.run import current_run
from ..._types import Array, Floats, Indices
from ..base.branching import CLOSED, FREE, OPEN, Queue, fixed_states, group_around
from ..base.instance import MOST_DAMPING
from ..base.objective import at_least, largest_sum, largest_sums, proven_value
from ..base.sampling import lowest
from ..base.subgradient import Multipliers, take_steps
from ..base.swap_search import SwapLists, swap_search
from ..base.tuning import MOST_FAILURES, budgets

OPTIMISM = 1.5  # Untried candidates are expected to beat the mean, so that they get a try.
PRIOR_WEIGHT = 0.3  # That expectation counts as this share of one observation.

MOST_SINGLED_OUT = 10  # Up to this many candidates are singled out to pin one symmetry down.

_NONE = np.empty(0, dtype=np.intp)
LEAST_PROGRESS = 0.1  # A burst makes progress if it closes this share of the node's gap.
LEAST_ROOT_PROGRESS = 0.01  # At the root, this share is enough.
WORTH_RESTRICTING = 0.1  # New lists pay once this share of the candidates has been decided.
# With more clients times candidates, seeking symmetry outlasts a node.
MOST_PAIRS_FOR_SYMMETRY = 50_000
GROUP_SCALE = 0.3  # A group's multiplier has this share of a cluster's weighted scales.

# Where the bound is tight but the best medians are hard to find, swaps find them long before the
# tree does. They improve a rounded solution whenever the tree has grown by this factor.
GROWTH_BETWEEN_POLISHES = 1.1


class Subproblem(NamedTuple):
    """Choose ``p`` more candidates. No listed cost and no cap exceeds the true cost it stands for.

    So no solution costs less here than in truth, and any radii under the caps prove a bound.
    """

    pairs: Pairs
    weights: Floats
    scales: Floats
    p: int
    integral: bool  # Whether every solution is charged an integer.
    n_terms: int  # The most that any sum of costs or savings has.
    settled: float = 0.0  # What the clients pay that have no choice left.

    @property
    def is_trivial(self) -> bool:
        """Whether all choices are charged alike."""
        return self.p in (0, self.pairs.n_candidates) or not self.pairs.size

    def restrict(self, states: Array) -> tuple["Subproblem", Indices]:
        """The problem on the free candidates, and the clients that are still in it."""
        pairs, n, free = self.pairs, self.pairs.n_clients, np.flatnonzero(states == FREE)
        places = np.where(states == OPEN, -1, -2).astype(np.int32)
        places[free] = np.arange(len(free))
        starts, columns = np.empty(n + 1, np.intp), np.empty_like(pairs.columns)
        costs, caps, clients = np.empty(pairs.size), np.empty(n), np.empty(n, dtype=np.intp)
        target = Pairs(starts, columns, costs, caps, len(free))
        count, settled = _restrict(pairs, self.weights, places, target, clients)
        size, clients = starts[count], clients[:count]
        pairs = Pairs(starts[: count + 1], columns[:size], costs[:size], caps[:count], len(free))
        p = self.p - int(np.count_nonzero(states == OPEN))
        return self._on(pairs, clients, p, self.settled + settled), clients

    def part(self, clients: Indices, candidates: Indices, caps: Floats) -> "Subproblem":
        return self._on(self.pairs.select(candidates, caps, clients), clients, self.p, 0.0)

    def _on(self, pairs: Pairs, clients: Indices, p: int, settled: float) -> "Subproblem":
        weights, scales = self.weights[clients], self.scales[clients]
        return self._replace(pairs=pairs, weights=weights, scales=scales, p=p, settled=settled)

    def requiring(self, groups: tuple[Indices, ...], scale: float) -> "Subproblem":
        """With one more client for each group, which only a candidate of that group may serve."""
        if not groups:
            return self
        pairs, ends, count = self.pairs, np.cumsum([len(group) for group in groups]), len(groups)
        longer = Pairs(
            np.append(pairs.starts, pairs.size + ends),
            np.concatenate([pairs.columns, *groups], dtype=np.uint32, casting="unsafe"),
            np.append(pairs.costs, np.zeros(ends[-1])),
            np.append(pairs.caps, np.full(count, np.inf)),
            pairs.n_candidates,
        )
        weights = np.append(self.weights, [1.0] * count)
        scales = np.append(self.scales, [scale] * count)
        return self._replace(pairs=longer, weights=weights, scales=scales)

    def bound(self, radii: Floats) -> tuple[float, Floats]:
        """``L(radii)``, and the savings."""
        savings = self.pairs.savings(radii, self.weights)
        saved = largest_sum(savings, self.p)
        return float(proven_value(self.weights, radii, saved, self.n_terms, self.settled)), savings

    def bounds_by_count(self, radii: Floats) -> Floats:
        """``L(radii)`` for every p from 0 on."""
        radii = np.minimum(radii, self.pairs.caps)
        saved = largest_sums(self.pairs.savings(radii, self.weights))
        bounds = proven_value(self.weights, radii, saved, self.n_terms, self.settled)
        return np.maximum(np.ceil(bounds) if self.integral else bounds, 0.0)

    def at_least(self, total: float, refund: float = 0.0) -> float:
        """What a computed sum of charges or of their bounds, less another, is at least."""
        if self.integral or total == np.inf:
            return total - refund
        return at_least(total, 2 * self.n_terms, refund)

    def cutoff(self, cost: float, tol: float) -> float:
        """The bound above which a node holds nothing that beats ``cost`` by that share."""
        goal = cost * (1 - tol)
        return float(np.ceil(goal) - 1 if self.integral or cost == 0 else goal)

    def above(self, cutoff: float) -> float:
        """What a charge above ``cutoff`` is at least."""
        return float(np.floor(cutoff) + 1 if self.integral else cutoff)

    def charges(self) -> Floats:
        """What each client, as a column, is charged with only one candidate open."""
        pairs, rows = self.pairs, self.pairs.rows()
        costs = np.tile(pairs.caps, (pairs.n_candidates, 1))
        costs[pairs.columns, rows] = pairs.costs
        return costs * self.weights

    def cost(self, chosen: Indices) -> float:
        """Of opening these candidates, if clients pay their cap at most."""
        is_open = np.zeros(self.pairs.n_candidates)
        is_open[chosen] = 1.0
        return self.settled + self.pairs.cost_of(is_open, self.weights, self.pairs.caps)


@kernel
def _restrict(
    pairs: Pairs, weights: Floats, places: Array, target: Pairs, clients: Indices
) -> tuple[int, float]:
    """An open candidate, at place -1, ends a list and becomes its cap."""
    starts, columns, costs, caps = pairs.starts, pairs.columns, pairs.costs, pairs.caps
    new_starts, new_columns, new_costs = target.starts, target.columns, target.costs
    count, slot, settled, new_starts[0] = 0, 0, 0.0, 0
    for client in range(len(caps)):
        cap = caps[client]
        for entry in span(starts[client], starts[client + 1]):
            place = places[columns[entry]]
            if place == -1:
                cap = costs[entry]
                break
            new_columns[unsigned(slot)], new_costs[unsigned(slot)] = place, costs[entry]
            slot += place >= 0
        while slot > new_starts[count] and new_costs[slot - 1] >= cap:
            slot -= 1
        if slot == new_starts[count]:
            settled += weights[client] * cap
        else:
            clients[count], target.caps[count], new_starts[count + 1] = client, cap, slot
            count += 1
    return count, settled


# --- Pseudo-costs (Benichou and others, Mathematical Programming 1, 1971) choose where to branch.


class PseudoCosts:
    """How much the two branches around each candidate have raised the bound so far."""

    def __init__(self, n_candidates: int) -> None:
        self._sums, self._counts = np.zeros((2, 2, n_candidates))

    def record(self, centre: int, side: int, gain: float) -> None:
        self._sums[side, centre] += gain
        self._counts[side, centre] += 1

    def best_centre(self, candidates: Indices, openings: Floats, savings: Floats) -> int:
        """The position of a candidate that is in doubt, and promises most in both branches."""
        doubt, noise = openings * (1 - openings), budgets().opening_noise
        if doubt.max() < noise:
            return int((savings * (openings + noise)).argmax())
        mean = self._sums.sum(axis=1) / (self._counts.sum(axis=1) + 1)
        mean, at_stake = np.where(mean > 0, mean, 1.0)[:, None], np.maximum(doubt * savings, 0.0)
        expected = OPTIMISM * np.sqrt(at_stake / (at_stake.max() or 1.0))
        observed, counts = self._sums[:, candidates] / mean, self._counts[:, candidates]
        gains = (observed + PRIOR_WEIGHT * expected) / (counts + PRIOR_WEIGHT)
        return int((gains[0] * gains[1] * doubt * (doubt > doubt.max() / 2)).argmax())


# --- Orbital branching, for symmetric lists such as those of grids and full factorial designs.
# If a candidate is open in a solution, an equally cheap solution opens any other in its orbit. So
# the branch that closes one may close them all (Ostrowski, Linderoth, Rossi and Smriglio,
# Mathematical Programming 126, 2011). Colour refinement guesses the symmetries, and each is then
# checked entry by entry, so a wrong guess only finds too few.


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


# --- Bounding one node of the tree, by subgradient steps and reduced-cost fixing.


class Node(NamedTuple):
    bound: float
    states: Array  # Each candidate is free, open or closed.
    groups: tuple[Indices, ...]  # Each must hold an open candidate.
    radii: Floats  # The ascent starts from these, which are the clients' and then the groups'.
    openings: Array
    branch: tuple[int, int] | None = None  # The centre of the last split, and the side of it.
    symmetric: bool = True  # False once an ancestor had no two candidates alike.


class Explored(NamedTuple):
    children: tuple[Node, ...] = ()
    medians: Indices = _NONE  # A solution that may beat the incumbent.
    cost: float = np.inf  # What the lists charge for it.


def explore(root: Subproblem, node: Node, cutoff: float, history: PseudoCosts) -> Explored:
    """Raise the node's bound and fix candidates. Split it, unless the bound passes ``cutoff``."""
    relaxation, best, idle = _Relaxation(root, node), -np.inf, 0
    least = LEAST_PROGRESS if node.branch else LEAST_ROOT_PROGRESS
    bursts = budgets().node_bursts if node.branch else budgets().root_bursts
    while True:
        problem, n_free = relaxation.problem, len(relaxation.free)
        if not 0 <= problem.p <= n_free or problem.settled == np.inf:
            return Explored()
        if problem.is_trivial:
            return relaxation.rounded(np.arange(problem.p))
        if not bursts:
            break
        value, savings = relaxation.burst()
        if value > cutoff:
            return Explored()
        idle = idle + 1 if value - best < least * (cutoff - value) else 0
        bursts, best = bursts - 1 if idle < MOST_FAILURES else 0, max(best, value)
        if not relaxation.decide(fixed_states(savings, problem.p, cutoff - value)):
            return Explored()
        undecided = relaxation.states[relaxation.free] == FREE
        if 1 - undecided.mean() > (WORTH_RESTRICTING if bursts else 0):
            savings = savings[undecided]
            relaxation.restrict()

    rounded = relaxation.rounded(lowest(-relaxation.moved.openings, problem.p))
    centre = history.best_centre(relaxation.free, relaxation.moved.openings, savings)
    return rounded._replace(children=_split(relaxation, node, centre, max(node.bound, best)))


def _split(relaxation: "_Relaxation", node: Node, centre: int, bound: float) -> tuple[Node, Node]:
    """One child opens a candidate of a group; the other closes it, or all that are like it."""
    problem, free, openings = relaxation.problem, relaxation.free, relaxation.moved.openings
    group = shut = free[group_around(problem.pairs, openings, centre)]
    outside = relaxation.states != CLOSED
    outside[group] = False
    if not all(outside[required].any() for required in node.groups):
        group = shut = free[[centre]]  # Requiring it again would change nothing, for ever.
    symmetric = node.symmetric and problem.integral
    if symmetric and problem.pairs.n_clients * len(free) <= MOST_PAIRS_FOR_SYMMETRY:
        symmetries = Symmetries(problem.charges())
        if (symmetric := symmetries.may_exist) and len(orbit := symmetries.orbit(centre)) > 1:
            group, shut = free[[centre]], free[orbit]

    start = node.groups, relaxation.radii, relaxation.openings.astype(np.float32)
    opened = Node(bound, relaxation.states.copy(), *start, (int(free[centre]), 0), symmetric)
    closed = opened._replace(states=relaxation.states.copy(), branch=(int(free[centre]), 1))
    closed.states[shut] = CLOSED
    if len(group) > 1:
        longer = np.append(relaxation.radii, 0.0)
        return opened._replace(groups=(*node.groups, group), radii=longer), closed
    opened.states[group] = OPEN
    return opened, closed


class _Relaxation:
    """A node's subproblem with its multipliers, restricted anew as candidates are decided."""

    def __init__(self, root: Subproblem, node: Node) -> None:
        scale = GROUP_SCALE * float(root.weights @ root.scales) / max(root.p, 1)
        self._unrestricted = root.requiring(node.groups, scale or 1.0)
        self.states, self.radii = node.states.copy(), node.radii.copy()
        self.openings = node.openings.astype(np.float64)
        # In larger clusters the openings move slowly, so bursts are longer.
        crowding = root.pairs.n_clients / max(root.p, 1) / budgets().small_cluster_size
        self._steps = int(budgets().node_steps_per_burst * np.clip(crowding**0.5, 1, MOST_DAMPING))
        self.restrict()

    def restrict(self) -> None:
        self.problem, self._clients = self._unrestricted.restrict(self.states)
        self.free = np.flatnonzero(self.states == FREE)
        radii = np.minimum(self.radii[self._clients], self.problem.pairs.caps)
        self.moved = Multipliers(radii, self.openings[self.free], self.problem.scales)

    def burst(self) -> tuple[float, Floats]:
        problem = self.problem
        mean = take_steps(problem.pairs, problem.weights, problem.p, self.moved, self._steps)
        # Going on from the averages damps the swings of the openings.
        self.moved = mean._replace(radii=np.minimum(mean.radii, problem.pairs.caps))
        self.radii[self._clients], self.openings[self.free] = self.moved.radii, self.moved.openings
        return problem.bound(self.moved.radii)

    def decide(self, states: Array) -> bool:
        """False if these contradict an earlier decision, so that either way is ruled out."""
        candidates, states = self.free[states != FREE], states[states != FREE]
        earlier, self.states[candidates] = self.states[candidates], states
        return bool(((earlier == FREE) | (earlier == states)).all())

    def rounded(self, chosen: Indices) -> Explored:
        medians = np.append(np.flatnonzero(self.states == OPEN), self.free[chosen])
        return Explored((), medians, self.problem.cost(chosen))


class Found(NamedTuple):
    medians: Indices
    charge: float  # What they cost on the lists.


class Tree:
    """Best bound first, which makes the least bound rise, for as long as the nodes fit.

    Once the root is explored, ``problem`` leaves out what it has fixed, and ``radii`` and
    ``openings`` are where it ended.
    """

    def __init__(
        self, problem: Subproblem, radii: Floats, openings: Array, bound: float = 0.0
    ) -> None:
        """``bound`` must hold for the lists, as one on the true costs need not."""
        self.discarded = np.inf  # No solution outside the open nodes is charged less.
        self.problem, self.radii, self.openings = problem, radii, openings
        self.explored, self._queue, self._history = 0, Queue[Node](), PseudoCosts(len(openings))
        self._next_polish = 0.0
        self._opened, self._candidates = np.empty(0, dtype=np.intp), np.arange(len(openings))
        states = np.full(len(openings), FREE, dtype=np.int8)
        self._queue.push(Node(bound, states, (), radii, openings), bound)

    @property
    def n_open(self) -> int:
        return len(self._queue)

    @property
    def bytes(self) -> int:
        return self._queue.bytes(8 * len(self.radii) + 5 * len(self.openings))

    @property
    def bound(self) -> float:
        """No solution is charged less."""
        least = min(self._queue.bound, self.discarded)
        return float(np.ceil(least)) if self.problem.integral else least

    def medians(self, chosen: Indices) -> Indices:
        """From the candidates of ``problem`` to those that the tree was given."""
        return np.append(self._opened, self._candidates[chosen])

    def grow(self, cutoff: float, other_bytes: int = 0) -> Found | None:
        """Explore a batch of nodes, and return the cheapest solution met.

        If that is cut short, the tree must not be read again.
        """
        batch, problem, found = self._queue.pop_batch(cutoff), self.problem, None
        outcomes = current_run().map(lambda n: explore(problem, n, cutoff, self._history), batch)
        self.explored += len(batch)
        self.discarded = min(self.discarded, problem.above(cutoff))
        if met := [each for each in outcomes if each.cost < np.inf or each.children]:
            cheapest = min(met, key=lambda each: each.cost)
            found = Found(self.medians(cheapest.medians), cheapest.cost)
            if cheapest.children and self.explored >= self._next_polish:
                self._next_polish = GROWTH_BETWEEN_POLISHES * self.explored
                found = min(found, self.polish(cheapest.medians), key=lambda one: one.charge)
            self.discarded = min(self.discarded, problem.at_least(found.charge))
        for node, (children, _, _) in reversed(list(zip(batch, outcomes, strict=True))):
            if node.branch:
                bound = children[0].bound if children else cutoff
                self._history.record(*node.branch, bound - node.bound)
            for child in self._below_root(children) if children and not node.branch else children:
                self._queue.push(child, child.bound, self.bytes + other_bytes)
        return found

    def polish(self, start: Indices) -> Found:
        """Where swap search takes this choice among the candidates of ``problem``."""
        lists = SwapLists.of(self.problem.pairs, self.problem.weights)
        chosen = swap_search(lists, start, np.random.default_rng(self.explored)).medians
        return Found(self.medians(chosen), self.problem.cost(chosen))

    def _below_root(self, children: tuple[Node, ...]) -> tuple[Node, ...]:
        states = np.where(children[0].states == children[1].states, children[0].states, FREE)
        n_clients, free = self.problem.pairs.n_clients, np.flatnonzero(states == FREE)
        self.problem, clients = self.problem.restrict(states)
        self.radii, self.openings = children[0].radii[clients], children[0].openings[free]
        self._opened, self._candidates = np.flatnonzero(states == OPEN), free
        self._history = PseudoCosts(len(free))
        return tuple(
            child._replace(
                states=child.states[free],
                groups=tuple(np.searchsorted(free, group) for group in child.groups),
                radii=np.append(self.radii, child.radii[n_clients:]),
                openings=self.openings,
                branch=child.branch and (int(free.searchsorted(child.branch[0])), child.branch[1]),
            )
            for child in children
        )
