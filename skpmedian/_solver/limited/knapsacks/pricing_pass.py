"""The pricing pass under limits: each candidate's best allowed cluster among all clients.

Radii and estimates of the duals go in, and a ``Certificate`` comes out. Any dual gives an upper
bound on a saving, so only candidates that may be among the p best need their best dual.
"""

import numpy as np

from ...._distances.pricing import savings
from ...._runtime.run import current_run
from ...._types import Floats, Indices
from ...common.budgets import budgets
from ...common.objective import Certificate, summing_error
from ...common.sampling import lowest
from ..limited_instance import LimitedInstance
from .candidate_pricing import (
    DualEstimates,
    Priced,
    Prices,
    add_opening_subsidies,
    map_batches,
    price_candidates,
)

DUAL_BANDS = 24  # Candidates are screened in this many bands, each at one dual.


def verify(
    instance: LimitedInstance,
    radii: Floats,
    estimates: DualEstimates,
    ranking: Floats,
    known: Floats,
) -> Certificate:
    """Price all candidates, and update their estimates.

    ``ranking`` guesses which save most. Finite entries of ``known`` are savings that are proven
    already.
    """
    saved = all_savings(instance, Prices(radii), estimates, ranking, known, instance.fixed)
    return Certificate(instance.weights, radii, saved, instance.n_fixed)


def all_savings(
    instance: LimitedInstance,
    prices: Prices,
    estimates: DualEstimates,
    ranking: Floats,
    known: Floats,
    opened: Indices,
    *,
    distribute: bool = True,
) -> Floats:
    """An upper bound on every saving, which is tight for the ``opened`` candidates and the best."""
    saved, rest = known.copy(), known == np.inf
    others = np.delete(np.arange(instance.n_candidates), opened)

    def price(places: Indices, threshold: float) -> None:
        if len(places):
            found = price_candidates(
                instance, prices, estimates.of(places), threshold, distribute=distribute
            )
            saved[places] = np.minimum(saved[places], found.savings)
            estimates.duals[places], rest[places] = found.duals, False

    leaders = np.append(
        others[lowest(-ranking[others], budgets().leaders_per_median * instance.p)], opened
    )
    price(leaders[rest[leaders]], -np.inf)
    if rest.any():
        threshold = np.sort(saved[others][~rest[others]])[-max(instance.p - len(opened), 1)]
        if prices.subsidies is not None:
            _screen_cells(instance, prices, estimates, np.flatnonzero(rest), saved, distribute)
        else:
            for group in _alike(instance, estimates, np.flatnonzero(rest)):
                alike = group if instance.costs.prunes else leaders
                at_common = _savings_at(
                    instance, prices.radii, float(np.median(estimates.duals[alike])), group
                )
                saved[group] = np.minimum(saved[group], at_common)
        price(np.flatnonzero(rest & (saved > threshold)), threshold)
    return saved


def _screen_cells(
    instance: LimitedInstance,
    prices: Prices,
    estimates: DualEstimates,
    candidates: Indices,
    saved: Floats,
    distribute: bool,
) -> None:
    """Bound these savings at one dual for each cell, since its sites share their subsidies."""
    assert prices.subsidies is not None
    if instance.n_clients < budgets().screened_cluster_size * max(instance.p, DUAL_BANDS):
        return
    order = candidates[np.argsort(prices.subsidies.site_cells[candidates], kind="stable")]
    groups = np.split(order, np.flatnonzero(np.diff(prices.subsidies.site_cells[order])) + 1)
    work = [estimates.of(group) for group in groups]
    for group, found in zip(
        groups, map_batches(_screen_cell, instance, prices, work, -np.inf, distribute), strict=True
    ):
        saved[group] = found.savings


def _screen_cell(
    instance: LimitedInstance, prices: Prices, estimates: DualEstimates, threshold: float
) -> Priced:
    (radii, subsidies), group = prices, estimates.candidates
    assert subsidies is not None
    cell = subsidies.site_cells[group[0]]
    added = subsidies.pairs[cell, subsidies.client_cells] * instance.rates
    raised = radii + added + summing_error(0) * (np.abs(radii) + added)
    saved = _savings_at(instance, raised, float(np.median(estimates.duals)), group)
    return Priced(
        add_opening_subsidies(subsidies, group, saved), estimates.duals, np.zeros_like(group)
    )


def _alike(
    instance: LimitedInstance, estimates: DualEstimates, candidates: Indices
) -> list[Indices]:
    """Group the candidates so that one dual for a group rules out most of it, if that is likely."""
    if not instance.costs.prunes:
        is_most = 2 * len(candidates) > instance.n_candidates  # Then half the pairs are mirrored.
        return [np.arange(instance.n_candidates) if is_most else candidates]
    if instance.n_clients < budgets().screened_cluster_size * instance.p:
        return []
    order = candidates[np.argsort(estimates.duals[candidates], kind="stable")]
    count = min(DUAL_BANDS, len(order))
    return [np.sort(band) for band in np.array_split(order, count)]


def _savings_at(
    instance: LimitedInstance, radii: Floats, dual: float, candidates: Indices
) -> Floats:
    """Bound these candidates' savings at one common dual, by a pass that knows no limits."""
    limits, dual_costs, costs = instance.limits, dual * instance.rates, instance.costs
    error, share = summing_error(instance.n_clients), len(candidates) / instance.n_candidates
    shifted = np.maximum(
        radii - dual_costs + summing_error(0) * (np.abs(radii) + np.abs(dual_costs)), 0.0
    )
    current_run().count(share * instance.pass_work / 2)
    view = costs if share == 1 else costs.restrict(candidates=candidates)
    saved = savings(view, shifted, instance.weights, distribute=share == 1)
    income = dual * (limits.most if dual > 0 else limits.least)[candidates]
    return saved + income + error * (saved + np.abs(income))
