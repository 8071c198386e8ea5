"""Every answer is checked at the exit, so that a fault in the solver is never returned."""

from dataclasses import replace

import numpy as np
import pytest
import sklearn
from oracles import blobs
from scipy.spatial.distance import cdist

from skpmedian import CustomMetric, PMedianClustering, p_median, p_median_path
from skpmedian._problem.problem import Problem

X = blobs(40, centres=2)
D = cdist(X, X)


def estimator(most=None, **params):
    return PMedianClustering(4, size_max=most, random_state=0, **params).fit(X)


def path(most=None, **params):
    return p_median_path(X, [4], size_max=most, random_state=0, **params)


def location(most=None, **params):
    return p_median(D, 4, capacity=most, random_state=0, **params)


def moved(search, label_for, *, is_charged):
    """Send a client that is no median elsewhere, as a faulty solver might."""
    best, costs = search.best, search.instance.costs.unbounded()
    table = costs.restrict(candidates=best.medians).dense()
    client = table.min(axis=1).argmax()
    labels, nearest = best.labels.copy(), best.nearest.copy()
    labels[client] = label_for(table[client])
    if is_charged:
        nearest[:, client] = table[client, labels[client]] * np.arange(1, 5)
    search.best = replace(best, labels=labels, nearest=nearest)


def overstated(search):
    search.bound, search.certificate = 1.01 * search.best.cost, None


FAULTS = {
    "another distance": (lambda search: moved(search, np.argmax, is_charged=False), {}),
    "beyond max_distance": (
        lambda search: moved(search, np.argmax, is_charged=True),
        {"max_distance": 2.5},
    ),
    "limits on size": (lambda search: moved(search, np.argmax, is_charged=True), {"most": 10}),
    "under its bound": (overstated, {}),
}


@pytest.mark.parametrize("solve", [estimator, path, location])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_called_a_bug(solve, fault, monkeypatch):
    (spoil, params), answer = FAULTS[fault], Problem.answer
    solve(**params)
    monkeypatch.setattr(
        Problem, "answer", lambda self, search, *rest: spoil(search) or answer(self, search, *rest)
    )
    with pytest.raises(RuntimeError, match=f"{fault}.*This is a bug"):
        solve(**params)


def test_a_function_that_rounds_differently_each_time_raises_no_alarm():
    rng = np.random.default_rng(0)

    def noisy(A, B):
        return cdist(A, B) + 1e-4 * rng.random((len(A), len(B)))

    with sklearn.config_context(working_memory=0):
        model = PMedianClustering(4, CustomMetric(noisy, blockwise=True), random_state=0).fit(X)
    assert model.inertia_ == pytest.approx(estimator().inertia_, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_an_answer_that_is_mended_keeps_its_medoids_with_its_labels(seed):
    """Beside a vast demand, the solver's units are too coarse to tell a load from its limit."""
    rng = np.random.default_rng(seed)
    tenths, costs = rng.integers(1, 5, 8), cdist(rng.random((9, 2)), rng.random((6, 2)))
    demand, most = np.append(tenths / 10, np.pi * 1e13), np.append(np.full(5, 0.7), np.pi * 1e13)
    plan = p_median(costs, 5, demand=demand, capacity=most, max_distance=1.2, random_state=0)
    assert np.bincount(plan.assignment[:8], tenths, 6)[:5].max() <= 7
    assert plan.cost == pytest.approx(costs[range(9), plan.assignment].sum())
