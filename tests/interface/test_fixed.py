import numpy as np
import pandas as pd
import pytest
from budgets import LIMIT_SWITCHES, SWITCHES, shrunk
from draws import EXAMPLES, drawn_loads, seeded, seeds
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import blobs, brute_force, cost_of, limited_model, savings_of
from scipy.spatial.distance import cdist
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sources import KINDS, source

from skpmedian import PMedianClustering, medoid_silhouette_scorer, p_median, p_median_path

METHODS = ["lagrangean", "exact", "pam", "alternate"]
INITS = ["k-medoids++", "random", "heuristic", "build", "centres"]


def drawn_options(rng, X, p):
    init = str(rng.choice(INITS))
    init = X[rng.integers(len(X), size=p)] if init == "centres" else init
    return {"method": str(rng.choice(METHODS)), "init": init, "tol": 0, "random_state": 0}


@pytest.mark.filterwarnings("ignore:Number of distinct clusters")
@settings(seeded, max_examples=2 * EXAMPLES)
@given(seeds, st.sets(st.sampled_from(list(SWITCHES))))
def test_against_brute_force(seed, shrinking):
    """The rows lie on a small grid, so that fixed rows have duplicates."""
    rng = np.random.default_rng(seed)
    X = rng.integers(rng.choice([2, 4, 50]), size=(n := int(rng.integers(3, 16)), 2))
    weights, fixed = rng.integers(4, size=n), rng.permutation(n)[: rng.integers(1, 4)].tolist()
    weights[fixed], D, p = 1, cdist(X, X), min(len(fixed) + int(rng.integers(4)), n)
    with shrunk(sorted(shrinking)):
        model = PMedianClustering(p, **drawn_options(rng, X, p))
        model.fit(X, sample_weight=weights, fixed=fixed)
    medoids, present = model.medoid_indices_, np.flatnonzero(weights)
    assert medoids[: len(fixed)].tolist() == fixed and len(set(medoids)) == p
    assert model.labels_[medoids].tolist() == list(range(p))
    assert model.inertia_ == pytest.approx(cost_of(D, medoids, weights))
    optimum = brute_force(D, min(p, len(present)), weights, fixed, present)
    assert model.lower_bound_ <= optimum + 1e-9
    assert model.method != "exact" or model.inertia_ == pytest.approx(optimum)


@pytest.mark.slow
@settings(seeded, max_examples=EXAMPLES)
@given(seeds, st.one_of(st.just(set()), st.sets(st.sampled_from(LIMIT_SWITCHES))))
def test_against_a_mip_under_limits_on_size(seed, shrinking):
    rng = np.random.default_rng(seed)
    X, p = blobs(n := int(rng.integers(8, 22)), seed=seed), int(rng.integers(2, 6))
    fixed = rng.permutation(n)[: rng.integers(1, p + 1)].tolist()
    weights, demand, (least,), (most,) = drawn_loads(rng, n, p, 1, equal=rng.random() < 0.5)
    optimum = limited_model(D := cdist(X, X), p, weights, demand, least, most, fixed, True)
    model = PMedianClustering(p, size_min=least, size_max=most, **drawn_options(rng, X, p))
    with shrunk(sorted(shrinking)):
        try:
            model.fit(X, sample_weight=weights, demand=demand, fixed=fixed)
        except ValueError:
            assert optimum == np.inf
            return
    medoids, loads = model.medoid_indices_, np.bincount(model.labels_, demand)
    assert medoids[: len(fixed)].tolist() == fixed
    assert model.labels_[medoids].tolist() == list(range(p))
    assert least <= loads.min() and loads.max() <= most
    assert model.inertia_ == pytest.approx(weights @ D[np.arange(n), medoids[model.labels_]])
    assert model.lower_bound_ - 1e-6 <= optimum <= model.inertia_ + 1e-6
    assert model.method != "exact" or model.inertia_ == pytest.approx(optimum)


@pytest.mark.parametrize("kind", KINDS)
def test_the_multipliers_prove_the_bound_for_every_source(kind):
    X, metric, D = source(kind)
    model = PMedianClustering(7, metric, random_state=0).fit(X, fixed=[90, 3, 41])
    radii = model.multipliers_
    assert (radii <= D[:, [90, 3, 41]].min(axis=1) + 1e-9).all()
    proven = radii.sum() - np.sort(savings_of(D, radii))[-4:].sum()
    assert 0.95 * model.inertia_ <= model.lower_bound_ <= proven + 1e-8
    assert model.inertia_ == pytest.approx(cost_of(D, model.medoid_indices_))


def test_a_mask_reaches_the_estimator_through_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), PMedianClustering(4, random_state=0))
    is_fixed = pd.Series(np.isin(range(50), [30, 7]))
    labels = pipeline.fit_predict(blobs(50), pmedianclustering__fixed=is_fixed)
    assert pipeline[-1].medoid_indices_[:2].tolist() == [7, 30]
    assert labels[[7, 30]].tolist() == [0, 1]


@pytest.mark.parametrize("limits", [{}, {"size_max": 60}])
def test_a_fixed_row_replaces_the_nearest_centre_of_init(limits):
    X = np.arange(60.0)[:, None]
    model = PMedianClustering(3, init=[[50], [30], [10]], max_iter=0, **limits).fit(X, fixed=[33])
    assert model.medoid_indices_.tolist() == [33, 50, 10]


def test_the_path_starts_where_all_medoids_are_fixed():
    D = cdist(X := blobs(14), X)
    path = p_median_path(X, range(2, 6), fixed=[9, 4], random_state=0)
    optima = [brute_force(D, p, fixed=[9, 4]) for p in range(2, 6)]
    np.testing.assert_allclose(path["cost"], optima)
    assert (path["bound"] <= np.array(optima) + 1e-9).all() and path["gap"].max() < 0.02
    for medoids, silhouette in zip(path["medoids"], path["silhouette"], strict=True):
        model = PMedianClustering(len(medoids)).fit(X, fixed=medoids)
        assert silhouette == pytest.approx(medoid_silhouette_scorer(model, X))


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ([10], "row numbers from 0 to 9"),
        ([-1], "row numbers from 0 to 9"),
        ([1.5], "row numbers"),
        (["a"], "row numbers"),
        ([2, 5, 2], "row 2 is repeated"),
        ([0], "Row 0 is fixed, but has a sample_weight of zero"),
        ([1, 2, 3, 4], "more than n_clusters=3"),
        ([True, False], "each of the 10 rows"),
        ([0, 1] * 5, "looks like a mask"),
    ],
)
def test_bad_rows_are_refused(fixed, message):
    X, weights = blobs(10), np.arange(10)
    with pytest.raises(ValueError, match=message):
        PMedianClustering(3).fit(X, sample_weight=weights, fixed=fixed)
    with pytest.raises(ValueError, match=message):
        p_median_path(X, [3, 6], sample_weight=weights, fixed=fixed)


@pytest.mark.parametrize("labels", [np.arange(30)[::-1] + 5, [f"r{k}" for k in range(30)]])
def test_an_index_holds_labels(labels):
    frame = pd.DataFrame(blobs(30), index=labels)
    model = PMedianClustering(3).fit(frame, fixed=frame.index[[7, 2]])
    assert model.medoid_indices_[:2].tolist() == [7, 2]
    costs = pd.DataFrame(cdist(frame, frame), columns=labels)
    assert p_median(costs, 2, fixed=costs.columns[[7, 2]]).medians.tolist() == [2, 7]
    with pytest.raises(ValueError, match=r"holds labels, but the frame's index lacks 0"):
        PMedianClustering(3).fit(frame, fixed=pd.Index([0]))
    with pytest.raises(ValueError, match="repeats"):
        PMedianClustering(3).fit(pd.concat([frame, frame + 1]), fixed=frame.index[:1])
