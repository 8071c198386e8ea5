"""Filling columns from a source of costs, a group of candidates at a time.

Candidates, the clients' caps and the candidates' floors go in, and ``Columns`` come out.
"""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...._distances.pairs import Pairs, offsets
from ...._distances.rounding import EPS
from ...._runtime.kernels import kernel, span
from ...._runtime.run import current_run, slices
from ...._types import Array, Floats, Indices
from ...common.budgets import budgets
from ..limited_instance import LimitedInstance
from .columns import Columns, copy_columns

MOST_PAIRS_PER_GROUP = 16_000_000
FEWEST_BATCHES = 4  # This keeps the threads busy.
KNAPSACK_SLACK = 0.7  # A 0-1 knapsack is listed these scales deeper, for clients to fill its room.
FIRST_STRIDE = 0.3  # A dual's first stride is this share of its distance to the floor.


class DualEstimates(NamedTuple):
    """The duals of some candidates, as guessed or as last found."""

    candidates: Indices
    duals: Floats
    scales: Floats  # How far each dual is expected to move.

    def of(self, places: Indices | slice) -> "DualEstimates":
        return DualEstimates(self.candidates[places], self.duals[places], self.scales[places])

    def floors(self, instance: LimitedInstance, slack: Floats | float) -> Floats:
        """The duals less ``slack`` scales, but none is negative without a lower limit."""
        lowest_duals = instance.limits.lowest_duals[self.candidates]
        slack = slack + KNAPSACK_SLACK * instance.has_knapsacks
        return np.maximum(self.duals - slack * self.scales, lowest_duals)


class Subsidies(NamedTuple):
    """What dualised cuts add to the savings, by the cells of a client and of a site."""

    client_cells: Indices
    site_cells: Indices
    pairs: Floats  # A unit of demand gains this. The rows are the sites' cells.
    openings: Floats  # An open site gains this.


class Prices(NamedTuple):
    """The multipliers at which candidates are priced. Only cuts bring subsidies."""

    radii: Floats
    subsidies: Subsidies | None = None


def batches(instance: LimitedInstance, floors: Floats) -> list[Indices]:
    """Group the candidates that are listed well together: neighbours, or those of like floors."""
    order = np.arange(len(floors)) if instance.costs.prunes else np.argsort(floors, kind="stable")
    size = max(-(-len(order) // FEWEST_BATCHES), budgets().candidates_per_group)
    return [order[part] for part in slices(len(order), min(size, budgets().candidates_per_batch))]


def list_columns(
    instance: LimitedInstance, asked: DualEstimates, floors: Floats, prices: Prices
) -> Columns:
    """List the columns of all these candidates, for radii up to those of the ``prices``."""

    def list_batch(batch: Indices) -> list[tuple[Indices, Columns]]:
        groups = list_in_groups(instance, asked.of(batch), floors[batch], prices)
        return [(batch[part], columns) for part, columns in groups]

    groups = list(chain(*current_run().map(list_batch, batches(instance, floors))))
    lengths = np.empty(len(floors), dtype=np.intp)
    for places, columns in groups:
        lengths[places] = columns.column_lengths()
    whole = _empty(instance, asked, floors, prices.radii, lengths)
    while groups:
        places, part = groups.pop()
        copy_columns(part, np.arange(len(places)), whole, places)
    return whole


def list_in_groups(
    instance: LimitedInstance, asked: DualEstimates, floors: Floats, prices: Prices
) -> Iterator[tuple[slice, Columns]]:
    """Yield the columns of one batch. No charge is too high, and rounding hides no pair.

    Subsidies decide which pairs are listed, but are left out of the charges.
    """
    costs, rounding, rates = instance.costs, instance.costs.rounding, instance.rates
    size = budgets().candidates_per_group if costs.prunes else budgets().candidates_per_batch
    clients, candidates, (caps, subsidies) = np.arange(instance.n_clients), asked.candidates, prices
    cells = np.zeros(instance.n_clients, dtype=np.intp)
    # A unit of demand must gain this much to be listed, with a row for each cell of clients.
    hurdles = floors[None, :]
    if subsidies is not None:
        added = subsidies.pairs[subsidies.site_cells[candidates]].T
        cells = subsidies.client_cells
        hurdles = floors - added * (1 + 4 * EPS) - 4 * EPS * np.abs(floors)

    def reach_of(part: slice) -> tuple[Floats, Floats]:
        """How far each client is listed, and how much too high its costs can be up to there."""
        dual_costs = hurdles[:, part].min(axis=1)[cells[clients]] * rates[clients]
        reach = np.maximum(caps[clients] - dual_costs, 0.0)
        error = rounding.up_to(reach) + 8 * EPS * (np.abs(caps[clients]) + np.abs(dual_costs))
        return reach + error, error

    if costs.prunes and len(candidates) > size:
        near = costs.restrict(candidates=candidates).nearest(1, reach_of(slice(None))[0])
        clients = np.union1d(np.flatnonzero(np.diff(near.starts)), [0])
    for part in slices(len(candidates), min(size, MOST_PAIRS_PER_GROUP // len(clients))):
        group, (reach, error) = candidates[part], reach_of(part)
        pairs = costs.restrict(clients, group).nearest(None, reach)
        owners = group if instance.limits.anchored else np.full(len(group), -1)
        wanted = hurdles[:, part].copy(), cells, owners
        source = (pairs, clients, error, caps, rates, instance.weights, *wanted)
        lengths = (owners >= 0).astype(np.intp)
        _transpose(*source, lengths, np.empty(0, dtype=np.uint32), np.empty(0))
        columns = _empty(instance, asked.of(part), floors[part], caps, lengths)
        if instance.limits.anchored:
            own, firsts = costs.paired(group, group), columns.starts[:-1]
            own = np.maximum(own - rounding.up_to(own), 0.0)
            columns.clients[firsts], columns.charges[firsts] = group, instance.weights[group] * own
        _transpose(*source, columns.starts[:-1] + (owners >= 0), columns.clients, columns.charges)
        yield part, columns


def _empty(
    instance: LimitedInstance, asked: DualEstimates, floors: Floats, caps: Floats, lengths: Indices
) -> Columns:
    limits, starts, (candidates, duals, _) = instance.limits, offsets(lengths), asked
    return Columns(
        starts=starts,
        clients=np.empty(starts[-1], dtype=np.uint32),
        charges=np.empty(starts[-1]),
        least=limits.least[candidates],
        most=limits.most[candidates],
        floors=floors.copy(),
        duals=duals.copy(),
        strides=FIRST_STRIDE * np.abs(duals - floors),
        demands=limits.demands,
        caps=caps,
        n_fixed=int(np.count_nonzero(candidates >= instance.n_candidates - instance.n_fixed)),
        anchored=limits.anchored,
        whole=instance.has_knapsacks,
    )


@kernel
def _transpose(
    pairs: Pairs,
    rows: Indices,
    error: Floats,
    caps: Floats,
    rates: Floats,
    weights: Floats,
    hurdles: Floats,
    cells: Indices,
    owners: Indices,
    filled: Indices,
    clients: Array,
    charges: Floats,
) -> None:
    """Count the pairs over their hurdles in ``filled``, and write them there if there is room."""
    starts, columns, costs = pairs.starts, pairs.columns, pairs.costs
    for row in range(len(rows)):
        client = rows[row]
        cap, rate, weight, cell = caps[client], rates[client], weights[client], cells[client]
        for entry in span(starts[row], starts[row + 1]):
            column, cost = columns[entry], costs[entry] - error[row]
            if cost <= cap - hurdles[cell, column] * rate and owners[column] != client:
                if len(clients):
                    clients[filled[column]] = client
                    charges[filled[column]] = weight * max(cost, 0.0)
                filled[column] += 1
