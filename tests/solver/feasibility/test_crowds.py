"""A sample stands for each crowd of near-copies, but answers and bounds are for all rows."""

from itertools import combinations

import numpy as np
import pytest
from oracles import assert_claims, brute_force, textbook_model
from scipy.spatial.distance import cdist, euclidean

from skpmedian import CustomMetric, PMedianClustering
from skpmedian._solver.feasibility import crowds
from skpmedian._solver.feasibility.crowds import Crowds


@pytest.fixture
def rounds(monkeypatch):
    """The pairs that were listed in each round. Crowds need not stand apart."""
    sizes, restore = [], Crowds.restore

    def noted(self, thin):
        sizes.append(thin.instance.costs.nearest(None).size)
        return restore(self, thin)

    monkeypatch.setattr(Crowds, "restore", noted)
    monkeypatch.setattr(crowds, "LEAST_SHARE_APART", 0)
    return sizes


def with_crowd(n, size, spread, seed=0):
    X = np.random.default_rng(seed).normal(size=(n, 24))
    X[:size] = X[0] + spread * X[:size]
    return X


def small(seed):
    rng = np.random.default_rng(seed)
    X = np.vstack([rng.normal(size=(8, 2)) * rng.uniform(0.05, 0.7), rng.uniform(-4, 4, (5, 2))])
    return X, rng.integers(1, 5, 13)


@pytest.mark.parametrize("seed", range(40))
def test_against_brute_force(shrink, rounds, seed):
    shrink(smallest_crowd=2, crowd_sample=1 + seed % 3, most_share_in_reach=0.25)
    X, weights = small(seed)
    D = cdist(X, X)
    if seed % 5 == 0:  # The distances differ in their two directions.
        D = D * np.random.default_rng(seed).uniform(0.8, 1.2, D.shape)
    allowed, fixed = np.where(D <= 1, D, np.inf), [12] * (seed % 4 == 0)
    choices = (list(some) for k in range(1, 14) for some in combinations(range(13), k))
    fewest = next(len(c) for c in choices if set(fixed) <= set(c) and D[:, c].min(1).max() <= 1)
    # A function that is declared symmetric spares the pairs that are listed the other way round.
    is_symmetric = seed % 5 in (1, 2)
    metric = CustomMetric(euclidean, symmetric=True) if is_symmetric else "precomputed"
    for p in (None, fewest + 1):
        model = PMedianClustering(p, metric, max_distance=1, random_state=0)
        model.fit(X if is_symmetric else D, sample_weight=weights, fixed=fixed)
        assert model.distances_ == pytest.approx(D[:, model.medoid_indices_].min(axis=1))
        assert model.distances_.max() <= 1
        assert model.lower_bound_ <= brute_force(allowed, model.n_clusters_, weights, fixed)
        if p is None:
            assert rounds and model.n_clusters_bound_ <= fewest == model.n_clusters_


def test_members_that_are_left_out_join_the_sample(shrink, rounds):
    shrink(smallest_crowd=3, crowd_sample=1, most_share_in_reach=0.1)
    # Any one of these rows reaches only half of the others, except for the middle one.
    line = np.append(np.linspace(-1, 1, 21), [10, 20, 30])[:, None]
    line[[0, 10]] = line[[10, 0]]  # The first row in a crowd decides its members.
    model = PMedianClustering(None, "precomputed", max_distance=1, random_state=0)
    model.fit(cdist(line, line))
    assert len(rounds) > 1 and sorted(model.medoid_indices_) == [0, 21, 22, 23]


@pytest.mark.parametrize("spread", [1e-6, 0.1, 0.25])
@pytest.mark.parametrize("separated", [False, True])
def test_claims_hold_for_all_rows(shrink, rounds, spread, separated):
    shrink(smallest_crowd=50, crowd_sample=20)
    X = with_crowd(600, 300, spread)
    X[-60:] = X[:600:10]  # Copies change the proof too.
    model = PMedianClustering(None, max_distance=2, separated=separated, random_state=0).fit(X)
    D = cdist(X, X)
    assert_claims(model, np.where(D <= 2, D, np.inf), noise=1e-14)
    assert rounds and model.n_clusters_ <= model.n_clusters_bound_ + separated
    among = D[np.ix_(model.medoid_indices_, model.medoid_indices_)]
    assert not separated or (among <= 2).sum() == model.n_clusters_


@pytest.mark.parametrize("method", ["lagrangean", "pam"])
@pytest.mark.parametrize("p", [310, 500])
def test_spare_medoids_suit_the_whole_crowd(shrink, rounds, method, p):
    """Among the sample they would seem to gain far more. With p = 500 it has no room for them."""
    shrink(smallest_crowd=50, crowd_sample=20)
    X = with_crowd(600, 300, 0.01)
    X[:300] += 0.2 * np.eye(24)[np.random.default_rng(0).geometric(0.2, 300) % 24]
    model = PMedianClustering(p, method=method, max_distance=2, random_state=0).fit(X)
    optimum = textbook_model(cdist(X[:300], X[:300]), p - 300, False)
    assert model.lower_bound_ <= model.inertia_ <= 1.01 * optimum
    assert len(rounds) == (p == 310)


def test_the_pairs_grow_with_a_crowd_and_not_with_its_square(rounds):
    for size in (1500, 3000):
        model = PMedianClustering(None, max_distance=1, random_state=0)
        assert model.fit(with_crowd(size + 500, size, 1e-3)).n_clusters_ == 501
    assert len(rounds) == 2 and rounds[1] < 2.1 * rounds[0] < 400_000


def test_exact_proves_its_answer_on_all_rows(shrink, rounds):
    shrink(smallest_crowd=2, crowd_sample=1, most_share_in_reach=0.25)
    D = cdist(X := small(1)[0], X)
    model = PMedianClustering(None, "precomputed", method="exact", max_distance=1, tol=0).fit(D)
    optimum = brute_force(np.where(D <= 1, D, np.inf), model.n_clusters_)
    assert not rounds and model.lower_bound_ == pytest.approx(optimum)
