"""Local search under limits: descent, iterated descent and annealing, each region by region.

Every function takes a solution and returns another, for the caller to compare.
"""

from functools import partial

import numpy as np

from ...._runtime.run import current_run
from ..instance import LimitedInstance
from ..solution import LimitedSolution
from ..transport.assignment import assigned
from .crossover import Layout, crossover
from .packing import Annealing, pack, step_work
from .packing import Params as Packing
from .regions import Guide, Improver, Shape, sweep
from .relocation import relocate
from .transfer import transferred


class Params:
    descent = Shape(clusters=60, sites=32)
    sweeps = 6  # A descent sweeps the regions up to so many times.
    least_gain = 1e-3  # It ends once a sweep saves less than this share of the cost.
    # A region for kicks holds at least so many clients, and so many clusters.
    kicked_clients, kicked_clusters = 1000, 14
    kick_work = 200_000  # Kicks may take so many nanoseconds for each client.
    most_kick_work = 1.5e9  # They may take so many nanoseconds in all.
    # Regions for packing are wide, since an overload may have far to go.
    packed = Shape(clusters=400, sites=1)
    packing = Annealing(steps=6, heat=0.1)
    repackings = 4  # While a limit is broken, packing is repeated, each time for twice as long.
    annealed = Shape(clusters=50, sites=64)
    annealing = Annealing(steps=1000, heat=0.25, moving=0.3)
    # Annealing is shorter where whole clients add less than this share to the cost.
    full_loss = 0.02
    free_steps = 500_000  # A small problem gets so many steps in all, which take half a second.
    steps_per_pair = 120  # But it gets no more than so many for each pair of items.
    most_work = 5e9  # A sweep of annealing may take so many nanoseconds.
    # Large clusters get this share of the steps, as descents place their medians.
    large_share = 0.3
    large_sites = 8  # For the same reason they need few sites.


def descended(
    instance: LimitedInstance,
    solution: LimitedSolution,
    guide: Guide,
    rng: np.random.Generator,
    rival: float = np.inf,
    haste: float = 1.0,
) -> LimitedSolution:
    """Descend to a local optimum with split clients, unless a ``rival`` cost is out of reach."""
    for count in range(Params.sweeps):
        before = solution
        solution = sweep(instance.relaxed, before, guide, relocate, Params.descent, rng)
        # Before the first sweep, a high dual may only mean a median that is off centre.
        if count == 0:
            solution = transferred(instance.relaxed, solution)
        if not solution.beats(before):
            return before
        gain = np.inf if not before.is_feasible else before.cost - solution.cost
        if gain < haste * Params.least_gain * before.cost or solution.cost - gain > rival:
            break
    return solution


def kicked(
    instance: LimitedInstance,
    solution: LimitedSolution,
    guide: Guide,
    rng: np.random.Generator,
    effort: float,
) -> LimitedSolution:
    """Iterated local search: move a median to another site, near or far, and descend again."""
    clusters = Params.kicked_clients * instance.p // instance.n_clients
    shape = Params.descent._replace(clusters=max(clusters, Params.kicked_clusters))
    work = effort * min(Params.kick_work, Params.most_kick_work / instance.n_clients)
    improve = partial(relocate, work=work / (1 + shape.is_whole(instance)))
    return _on_two_cores(instance.relaxed, solution, guide, improve, shape, rng)


def packed(
    instance: LimitedInstance, solution: LimitedSolution, rng: np.random.Generator
) -> LimitedSolution:
    """Keep the medians, and send every client whole to one of them."""
    if not instance.limits.needs_packing:
        return solution
    solution, guide = solution.whole(instance, solution.labels), Guide.blind(instance)
    if solution.is_feasible and not solution.duals.any():
        return solution  # No limit binds.
    for doubling in range(1 + Params.repackings):
        plan = Params.packing._replace(steps=Params.packing.steps * 2**doubling)
        solution = sweep(instance, solution, guide, partial(pack, plan=plan), Params.packed, rng)
        if solution.is_feasible:
            break
    return solution


def packing_loss(split: LimitedSolution, whole: LimitedSolution) -> float:
    """The share of the cost that comes from keeping clients whole; 1 while a limit is broken."""
    return 1.0 if not whole.is_feasible else 1 - split.cost / (whole.cost or 1.0)


def annealed(
    instance: LimitedInstance,
    solution: LimitedSolution,
    guide: Guide,
    rng: np.random.Generator,
    effort: float,
    loss: float,
) -> LimitedSolution:
    """Anneal with whole clients. A larger ``packing_loss`` gets more steps to win it back."""
    items = min(instance.n_clients, (Packing.movable + 1) * instance.p)
    small = min(Params.steps_per_pair * items, Params.free_steps / items)
    steps = max(Params.annealing.steps * min(loss / Params.full_loss, 1.0), small)
    most = Params.most_work / (items * step_work(items / instance.p))
    steps = min(effort * steps, min(effort, 1.0) * most)
    plan, shape = Params.annealing._replace(steps=steps), Params.annealed
    if not instance.has_small_clusters:
        plan = plan._replace(steps=Params.large_share * steps, moving=0.0)
        shape = shape._replace(sites=Params.large_sites)
    return _on_two_cores(instance, solution, guide, partial(pack, plan=plan), shape, rng)


def combined(
    instance: LimitedInstance, base: LimitedSolution, other: LimitedSolution
) -> LimitedSolution:
    """Take the best regions of both solutions."""
    better, limits = other if other.beats(base) else base, instance.limits
    if limits.divisible or np.isinf([base.nearest[0], other.nearest[0]]).any():
        return better
    gained = instance.weights * (base.nearest[0] - other.nearest[0])
    first, second = (Layout(one.medians, one.duals, one.labels) for one in (base, other))
    mixed = crossover(first, second, gained, limits.demands, limits.least, limits.most)
    served = mixed.sites[mixed.labels]
    if any(np.array_equal(served, one.medians[one.labels]) for one in (base, other)):
        return better
    with current_run().time_limit(enforced=False):
        rival = assigned(instance, *mixed)
    return rival if rival.beats(better) else better


def _on_two_cores(
    instance: LimitedInstance,
    start: LimitedSolution,
    guide: Guide,
    improve: Improver,
    shape: Shape,
    rng: np.random.Generator,
) -> LimitedSolution:
    """Sweep the regions. If there is only one, search it twice and combine the results."""
    if not shape.is_whole(instance):
        return sweep(instance, start, guide, improve, shape, rng)
    both = current_run().map(
        lambda noise: sweep(instance, start, guide, improve, shape, noise), rng.spawn(2)
    )
    return combined(instance, *both)
