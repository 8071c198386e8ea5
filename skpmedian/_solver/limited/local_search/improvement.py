"""Local search under limits: descent, iterated descent and annealing, each region by region.

Every function takes a solution and returns another, for the caller to compare.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...._runtime.run import current_run
from ...common.budgets import budgets
from ...common.effort import LEAST_GAIN, MOST_FAILED_REPAIRS, MOST_PACKING_WORK, WORK_PER_CLIENT
from ..limited_instance import LimitedInstance
from ..limited_solution import LimitedSolution
from ..transport.assignment import assign_clients
from .layout_crossover import Layout, crossover
from .packing import Annealing, pack, step_work
from .regions import FEWEST_SITES_PER_CLUSTER, Guide, Improver, Shape, sweep
from .relocation import relocate
from .transfer import transfer_medians

DESCENT_REGION = Shape(clusters=60, sites=32)
MOST_DESCENT_SWEEPS = 6
FEWEST_KICKED_CLIENTS = 1000  # A region for kicks holds at least this many clients,
FEWEST_KICKED_CLUSTERS = 14  # and this many clusters.
MOST_KICK_WORK = 1.5e9  # In nanoseconds, for one sweep.
PACKING_REGION = Shape(clusters=400, sites=1)  # It is wide, since an overload may have far to go.
PACKING = Annealing(steps=6, heat=0.1)
ANNEALING_REGION = Shape(clusters=50, sites=64)
ANNEALING = Annealing(steps=1000, heat=0.25, moving=0.3)
BRIEF_ANNEALING_SHARE = 0.1  # A dive, or a leaf of the tree, gets this share of those steps.
# Annealing is shorter where whole clients add a smaller share to the cost.
FULL_PACKING_LOSS = 0.02
FEWEST_STEPS = 500_000  # Even a small problem gets these in all, which take half a second.
MOST_STEPS_PER_ITEM_PAIR = 120  # But a tiny one gets fewer.
# Large clusters get this share of the steps, as descents place their medians.
LARGE_CLUSTER_SHARE = 0.3
# Annealing breaks limits on its way, and under tight ones only a few clusters all recover at once.
TIGHT_REGION = Shape(clusters=5, sites=64)
TIGHT_ANNEALING = Annealing(steps=40, heat=0.6, moving=0.3, temperatures=4)


class RegionSearch(NamedTuple):
    instance: LimitedInstance
    guide: Guide
    rng: np.random.Generator

    @classmethod
    def blind(cls, instance: LimitedInstance, rng: np.random.Generator) -> "RegionSearch":
        return cls(instance, Guide.blind(instance), rng)

    def descend(self, solution: LimitedSolution, haste: float, rival: float) -> LimitedSolution:
        """Descend to a local optimum with split clients, unless a ``rival`` is out of reach."""
        relaxed = self.instance.relaxed
        for count in range(MOST_DESCENT_SWEEPS):
            before = solution
            solution = sweep(relaxed, before, self.guide, relocate, DESCENT_REGION, self.rng)
            # Before the first sweep, a high dual may only mean a median that is off centre.
            if count == 0:
                solution = transfer_medians(relaxed, solution)
            if not solution.beats(before):
                return before
            gain = np.inf if not before.is_feasible else before.cost - solution.cost
            if gain < haste * LEAST_GAIN * before.cost or solution.cost - gain > rival:
                break
        return solution

    def kick(self, solution: LimitedSolution, effort: float) -> LimitedSolution:
        """Iterated local search: move a median to another site, near or far, and descend again."""
        relaxed = self.instance.relaxed
        clusters = FEWEST_KICKED_CLIENTS * relaxed.p // relaxed.n_clients
        shape = DESCENT_REGION._replace(clusters=max(clusters, FEWEST_KICKED_CLUSTERS))
        work = effort * min(WORK_PER_CLIENT, MOST_KICK_WORK / relaxed.n_clients)
        improve = partial(relocate, work=work / (1 + shape.is_whole(relaxed)))
        return self._replace(instance=relaxed)._sweep_on_two_cores(solution, improve, shape)

    def anneal(self, solution: LimitedSolution, effort: float, loss: float) -> LimitedSolution:
        """Anneal with whole clients. A larger ``packing_loss`` gets more steps to win it back."""
        instance = self.instance
        items = min(instance.n_clients, (budgets().movable_per_cluster + 1) * instance.p)
        small = min(MOST_STEPS_PER_ITEM_PAIR * items, FEWEST_STEPS / items)
        steps = max(ANNEALING.steps * min(loss / FULL_PACKING_LOSS, 1.0), small)
        most = MOST_PACKING_WORK / (items * step_work(items / instance.p))
        steps = min(effort * steps, min(effort, 1.0) * most)
        plan, shape = ANNEALING._replace(steps=steps), ANNEALING_REGION
        if not instance.has_small_clusters:
            plan = plan._replace(steps=LARGE_CLUSTER_SHARE * steps, moving=0.0)
            shape = shape._replace(sites=FEWEST_SITES_PER_CLUSTER)
        return self._sweep_on_two_cores(solution, partial(pack, plan=plan), shape)

    def anneal_tightly(self, solution: LimitedSolution) -> LimitedSolution:
        """Anneal a few clusters at a time, so that a feasible solution stays feasible."""
        improve = partial(pack, plan=TIGHT_ANNEALING)
        return sweep(self.instance, solution, self.guide, improve, TIGHT_REGION, self.rng)

    def _sweep_on_two_cores(
        self, start: LimitedSolution, improve: Improver, shape: Shape
    ) -> LimitedSolution:
        """Sweep the regions. If there is only one, search it twice and combine the results."""
        sweep_with = partial(sweep, self.instance, start, self.guide, improve, shape)
        if not shape.is_whole(self.instance):
            return sweep_with(self.rng)
        return combine_solutions(self.instance, *current_run().map(sweep_with, self.rng.spawn(2)))


def pack_clients(
    instance: LimitedInstance, solution: LimitedSolution, rng: np.random.Generator
) -> LimitedSolution:
    """Keep the medians, and send every client whole to one of them."""
    if not instance.limits.needs_packing:
        return solution
    solution, guide = solution.with_labels(instance, solution.labels), Guide.blind(instance)
    if solution.is_feasible and not solution.duals.any():
        return solution  # No limit binds.
    for doubling in range(1 + MOST_FAILED_REPAIRS):  # Each try takes twice as long.
        plan = PACKING._replace(steps=PACKING.steps * 2**doubling)
        solution = sweep(instance, solution, guide, partial(pack, plan=plan), PACKING_REGION, rng)
        if solution.is_feasible or current_run().is_overdue:
            break
    return solution


def packing_loss(split: LimitedSolution, whole: LimitedSolution) -> float:
    """The share of the cost that comes from keeping clients whole; 1 while a limit is broken."""
    return 1.0 if not whole.is_feasible else 1 - split.cost / (whole.cost or 1.0)


def combine_solutions(
    instance: LimitedInstance, base: LimitedSolution, other: LimitedSolution
) -> LimitedSolution:
    """Take the best regions of both solutions."""
    better, limits = other if other.beats(base) else base, instance.limits
    if limits.divisible or np.isinf([base.nearest[0], other.nearest[0]]).any():
        return better
    if current_run().is_out_of_time:  # A mixture needs an assignment, which may take seconds.
        return better
    gained = instance.weights * (base.nearest[0] - other.nearest[0])
    first, second = (Layout(one.medians, one.duals, one.labels) for one in (base, other))
    mixed = crossover(first, second, gained, limits.demands, limits.least, limits.most)
    served = mixed.sites[mixed.labels]
    if any(np.array_equal(served, one.medians[one.labels]) for one in (base, other)):
        return better
    with current_run().time_limit(enforced=False):
        rival = assign_clients(instance, *mixed)
    return rival if rival.beats(better) else better
