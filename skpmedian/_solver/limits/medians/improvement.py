"""Improving a solution with limits, by sweeps over its regions."""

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
    sweeps = 6  # Of descents, while each saves
    least_gain = 1e-3  # this share of the cost.
    kicked_clients, kicked_clusters = 1000, 14  # In a region, at least.
    kick_work = 200_000  # Nanoseconds for each client,
    most_kick_work = 1.5e9  # and in all.
    packed = Shape(clusters=400, sites=1)  # Wide, since an overload may have far to go.
    packing = Annealing(steps=6, heat=0.1)
    repackings = 4  # Each is twice as long, while limits are broken.
    annealed = Shape(clusters=50, sites=64)
    annealing = Annealing(steps=1000, heat=0.25, moving=0.3)
    full_loss = 0.02  # Where whole clients add less to the cost, it takes fewer steps.
    free_steps = 500_000  # Few items get more steps each, within half a second,
    steps_per_pair = 120  # and up to so many for each pair of them.
    most_work = 5e9  # Nanoseconds of annealing, in a sweep.
    large_share = 0.3  # Of those steps for large clusters, whose medians the transport places,
    large_sites = 8  # so that they need few sites.


def descended(
    instance: LimitedInstance,
    solution: LimitedSolution,
    guide: Guide,
    rng: np.random.Generator,
    rival: float = np.inf,
    haste: float = 1.0,
) -> LimitedSolution:
    """A local optimum of the transport problem, unless a ``rival`` cost is plainly out of reach."""
    for count in range(Params.sweeps):
        before = solution
        solution = sweep(instance.relaxed, before, guide, relocate, Params.descent, rng)
        if count == 0:  # Before that, the prices show medians that are only off centre.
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
    """The same after moves of medians to other sites, near and far."""
    clusters = Params.kicked_clients * instance.p // instance.n_clients
    shape = Params.descent._replace(clusters=max(clusters, Params.kicked_clusters))
    work = effort * min(Params.kick_work, Params.most_kick_work / instance.n_clients)
    improve = partial(relocate, work=work / (1 + shape.is_whole(instance)))
    return _on_two_cores(instance.relaxed, solution, guide, improve, shape, rng)


def packed(
    instance: LimitedInstance, solution: LimitedSolution, rng: np.random.Generator
) -> LimitedSolution:
    """The same medians, with every client whole."""
    if not instance.limits.needs_packing:
        return solution
    solution, guide = solution.whole(instance, solution.labels), Guide.blind(instance)
    if not (not solution.is_feasible or solution.duals.any()):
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
    """For longer, the larger the ``packing_loss``, since that is what annealing can win back."""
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
    """The best regions of both."""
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
    """Where there is only one region, it is searched twice."""
    if not shape.is_whole(instance):
        return sweep(instance, start, guide, improve, shape, rng)
    both = current_run().map(
        lambda noise: sweep(instance, start, guide, improve, shape, noise), rng.spawn(2)
    )
    return combined(instance, *both)
