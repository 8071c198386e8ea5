"""Moving a median from where room is plentiful to where it is scarce, however far that is.

Regions are searched with the medians that they have, so none of them can mend a shortage. The duals
of the transport show it: a cluster's price times its load is about what another median near it
would save, and the same, plus its clients' way to their runners-up, is what its own saves.
"""

import numpy as np

from ..._runtime.run import current_run
from ..._types import Floats, Indices
from .assignment import Loading, assigned
from .instance import LimitedInstance


class Params:
    failures = 2  # In a row, after which no more transfers are tried.
    split = 0.3  # The share of a cluster's cost that a second median saves.
    least_gain = 5e-4  # Of the cost. Each try takes a whole transport, and less is not worth that.


def transferred(instance: LimitedInstance, loading: Loading) -> Loading:
    """After the transfers that the prices suggest and that a transport confirms.

    After each success, twice as many are tried at once.
    """
    tried, failures, count = np.zeros(instance.p, dtype=bool), 0, 1
    while failures < Params.failures and not (loading.unserved or current_run().is_out_of_time):
        least = Params.least_gain * loading.cost
        scarce, ample = _best_transfers(instance, loading, np.flatnonzero(~tried), count, least)
        if not len(scarce):
            break
        medians, prices = loading.medians.copy(), loading.prices.copy()
        for target, origin in zip(scarce, ample, strict=True):
            if len(sites := _second_site(instance, loading, target, medians)):
                medians[origin], prices[origin] = sites[0], prices[target]
        rival = assigned(instance, medians, prices, loading.labels)
        has_paid = rival.beats(loading) and rival.cost < loading.cost - least
        if rival.beats(loading) or len(scarce) == 1:
            tried[scarce] = tried[ample] = True
        failures, count = (0, 2 * count) if has_paid else (failures + 1, 1)
        loading = rival if rival.beats(loading) else loading
    return loading


def _best_transfers(
    instance: LimitedInstance, loading: Loading, clusters: Indices, count: int, least: float
) -> tuple[Indices, Indices]:
    """Up to ``count`` of these clusters that should gain a median, and those that give theirs."""
    gains, losses = _stakes(instance, loading)
    order = clusters[np.argsort(-gains[clusters], kind="stable")]
    scarce, rest = np.split(order, [min(count, len(order) // 2)])
    ample = rest[np.argsort(losses[rest], kind="stable")[: len(scarce)]]
    pays = gains[scarce] > losses[ample] + least
    return scarce[pays], ample[pays]


def _stakes(instance: LimitedInstance, loading: Loading) -> tuple[Floats, Floats]:
    """For each cluster, what another median in it would gain, and what losing its own costs."""
    labels, paid, weights = loading.labels, loading.nearest[0], instance.weights
    income = loading.prices * np.bincount(labels, instance.limits.demands, instance.p)
    gains = income + Params.split * np.bincount(labels, weights * paid, instance.p)
    losses = income + np.bincount(labels, weights * (loading.nearest[1] - paid), instance.p)
    losses[loading.medians >= instance.n_candidates - instance.n_fixed] = np.inf
    return gains, losses


def _second_site(
    instance: LimitedInstance, loading: Loading, cluster: int, medians: Indices
) -> Indices:
    """The closed site nearest to a typical member, or none."""
    members = np.flatnonzero(loading.labels == cluster)
    closed = np.flatnonzero(np.bincount(medians, minlength=instance.n_candidates) == 0)
    if not (len(members) and len(closed)):
        return closed[:0]
    typical = members[np.argsort(loading.nearest[0][members], kind="stable")[[len(members) // 2]]]
    return closed[instance.costs.restrict(typical, closed).nearest(1).columns]
