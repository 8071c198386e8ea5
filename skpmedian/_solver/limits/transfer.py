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
    """After the transfers that the prices suggest and that a transport confirms."""
    tried, failures = np.zeros(instance.p, dtype=bool), 0
    while failures < Params.failures and not (loading.unserved or current_run().is_out_of_time):
        gains, losses = _stakes(instance, loading)
        scarce = int(np.where(tried, -np.inf, gains).argmax())
        ample = int(np.where(tried | (np.arange(instance.p) == scarce), np.inf, losses).argmin())
        least = Params.least_gain * loading.cost
        if (
            tried[[scarce, ample]].any()
            or scarce == ample
            or gains[scarce] <= losses[ample] + least
        ):
            break
        medians, prices = loading.medians.copy(), loading.prices.copy()
        tried[[scarce, ample]] = True
        if len(sites := _second_site(instance, loading, scarce)):
            medians[ample], prices[ample] = sites[0], prices[scarce]
            rival = assigned(instance, medians, prices, loading.labels)
            if rival.beats(loading):
                failures = -1 if rival.cost < loading.cost - least else failures
                loading = rival
        failures += 1
    return loading


def _stakes(instance: LimitedInstance, loading: Loading) -> tuple[Floats, Floats]:
    """For each cluster, what another median in it would gain, and what losing its own costs."""
    labels, paid, weights = loading.labels, loading.nearest[0], instance.weights
    income = loading.prices * np.bincount(labels, instance.limits.demands, instance.p)
    gains = income + Params.split * np.bincount(labels, weights * paid, instance.p)
    losses = income + np.bincount(labels, weights * (loading.nearest[1] - paid), instance.p)
    losses[loading.medians >= instance.n_candidates - instance.n_fixed] = np.inf
    return gains, losses


def _second_site(instance: LimitedInstance, loading: Loading, cluster: int) -> Indices:
    """The closed site nearest to a typical member, or none."""
    members = np.flatnonzero(loading.labels == cluster)
    closed = np.setdiff1d(np.arange(instance.n_candidates), loading.medians)
    if not (len(members) and len(closed)):
        return closed[:0]
    typical = members[np.argsort(loading.nearest[0][members], kind="stable")[[len(members) // 2]]]
    return closed[instance.costs.restrict(typical, closed).nearest(1).columns]
