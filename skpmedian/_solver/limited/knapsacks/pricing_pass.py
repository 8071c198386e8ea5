"""The pricing pass under limits: each candidate's best allowed cluster among all clients.

Radii and estimates of the duals go in, and savings that are never too low come out. Any dual
bounds a saving, so only candidates that may be among the p best need their best dual.
"""

import numpy as np

from ...._distances.pricing import savings
from ...._runtime.run import current_run
from ...._types import Floats, Indices
from ...common.budgets import budgets
from ...common.objective import summing_error
from ...common.sampling import lowest
from ..limited_instance import LimitedInstance
from .candidate_pricing import price_candidates
from .listing import DualEstimates, Prices

DUAL_BANDS = 24  # Candidates are screened in this many bands, each at one dual.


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
    """An upper bound on every saving, which is tight for the ``opened`` candidates and the best.

    ``ranking`` guesses which save most, and finite entries of ``known`` are proven already. The
    ``estimates`` are updated.
    """
    saved, rest = known.copy(), known == np.inf
    others = np.delete(np.arange(instance.n_candidates), opened)

    def price(places: Indices, threshold: float) -> None:
        if len(places):
            asked = estimates.of(places)
            found = price_candidates(instance, prices, asked, threshold, distribute=distribute)
            saved[places] = np.minimum(saved[places], found.savings)
            estimates.duals[places], rest[places] = found.duals, False

    best = lowest(-ranking[others], budgets().leaders_per_median * instance.p)
    leaders = np.append(others[best], opened)
    price(leaders[rest[leaders]], -np.inf)
    if rest.any():
        threshold = np.sort(saved[others][~rest[others]])[-max(instance.p - len(opened), 1)]
        # Subsidies differ from site to site, so no common pass can bound their savings.
        for group in [] if prices.subsidies else _alike(instance, estimates, np.flatnonzero(rest)):
            dual = float(np.median(estimates.duals[group if instance.costs.prunes else leaders]))
            at_common = _savings_at(instance, prices.radii, dual, group)
            saved[group] = np.minimum(saved[group], at_common)
        price(np.flatnonzero(rest & (saved > threshold)), threshold)
    return saved


def _alike(
    instance: LimitedInstance, estimates: DualEstimates, candidates: Indices
) -> list[Indices]:
    """Group the candidates so that one dual for a group rules out most of it, if that is likely."""
    if not instance.costs.prunes:
        is_most = 2 * len(candidates) > instance.n_candidates  # Then half the pairs are mirrored.
        return [np.arange(instance.n_candidates) if is_most else candidates]
    if instance.n_clients < budgets().crowded_cluster_size * instance.p:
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
    allowance = summing_error(0) * (np.abs(radii) + np.abs(dual_costs))
    shifted = np.maximum(radii - dual_costs + allowance, 0.0)
    current_run().count(share * instance.pass_work / 2)
    view = costs if share == 1 else costs.restrict(candidates=candidates)
    saved = savings(view, shifted, instance.weights, distribute=share == 1)
    income = dual * (limits.most if dual > 0 else limits.least)[candidates]
    return saved + income + error * (saved + np.abs(income))
