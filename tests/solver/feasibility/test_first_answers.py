"""The ways to a first answer: tight loads, the deadline, and numbers that a refusal names."""

import re
import subprocess
import sys

import numpy as np
import pytest
from budgets import shrunk
from draws import seeded, seeds
from hypothesis import given
from oracles import blobs, limited_model
from scipy.spatial.distance import cdist

from skpmedian import PMedianClustering
from skpmedian._distances.sources.gram import Gram
from skpmedian._solver.capacitated.limited_model import TightModel
from skpmedian._solver.feasibility import cover_bound, cover_search
from skpmedian._solver.feasibility.first_answer import _choose_subset
from skpmedian._solver.repairs import Repairs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def trucks(n, seed=0):
    rng = np.random.default_rng(seed)
    return rng.random((n, 2)), rng.integers(1, 30, n)


def assert_loads_and_cost(model, X, loads, most):
    medoids = model.medoid_indices_
    assert np.bincount(model.labels_, loads).max() <= most
    np.testing.assert_array_equal(model.labels_[medoids], np.arange(len(medoids)))
    paid = np.linalg.norm(X - X[medoids[model.labels_]], axis=1)
    assert model.inertia_ == pytest.approx(paid.sum())


@seeded
@given(seeds)
def test_a_subset_fills_the_room_whenever_any_does(seed):
    rng = np.random.default_rng(seed)
    demands, most = rng.integers(12, size=8) * 1.0, float(rng.integers(1, 50))
    sums = (np.arange(256)[:, None] >> np.arange(8) & 1) @ demands
    assert demands[_choose_subset(demands, most, most)].sum() == sums[sums <= most].max()


@pytest.mark.parametrize("options", [{"max_time": 0}, {"max_iter": 0}])
def test_the_first_answer_has_as_few_trucks_as_arithmetic_allows(options):
    X, loads = trucks(3000)
    model = PMedianClustering(None, size_max=100, random_state=0, **options).fit(X, demand=loads)
    assert model.n_clusters_ == model.n_clusters_bound_ == np.ceil(loads.sum() / 100)
    assert_loads_and_cost(model, X, loads, 100)


@pytest.mark.parametrize("method", ["lagrangean", "pam", "alternate"])
def test_full_trucks_get_cheaper_and_their_number_is_accepted(method):
    X, loads = trucks(450)
    options = {"size_max": 100, "method": method, "random_state": 0}
    first = PMedianClustering(None, max_iter=0, **options).fit(X, demand=loads)
    for count in (None, first.n_clusters_):
        model = PMedianClustering(count, **options).fit(X, demand=loads)
        assert model.n_clusters_ == first.n_clusters_
        assert model.inertia_ <= (1 if method == "alternate" else 0.8) * first.inertia_
        assert_loads_and_cost(model, X, loads, 100)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("method", ["lagrangean", "exact"])
def test_the_bound_of_full_trucks_holds(seed, method, monkeypatch):
    X, loads = trucks(14, seed)
    loads[0] += -loads.sum() % 4  # Four trucks then have no room to spare.
    most, descents, descend = loads.sum() // 4, [], TightModel.descend
    monkeypatch.setattr(TightModel, "descend", lambda model: descents.append(descend(model)))
    model = PMedianClustering(None, size_max=most, method=method, random_state=0)
    with shrunk(few_medians=0):
        model.fit(X, demand=loads)
    count = model.n_clusters_
    optimum = limited_model(cdist(X, X), count, np.ones(14), loads, 0, most, (), True)
    assert descents or count > 4
    assert model.lower_bound_ <= optimum + 1e-7 and optimum <= model.inertia_ + 1e-7
    assert_loads_and_cost(model, X, loads, most)


@pytest.mark.parametrize("p", [None, 100])
def test_no_dear_repair_starts_after_the_deadline(p, monkeypatch):
    for name in ("_tighten_cover", "_run_method", "_tighten_count", "_insist", "_branch"):
        monkeypatch.setattr(Repairs, name, lambda _, name=name: pytest.fail(f"{name} ran"))
    model = PMedianClustering(p, size_min=5, size_max=5, max_distance=0.11, max_time=0)
    with pytest.raises(ValueError, match=r"no proof.*max_time ran out"):
        model.set_params(random_state=0).fit(trucks(500)[0])


def test_slow_steps_of_a_cover_look_at_the_deadline_often(monkeypatch):
    """With a few large clusters, a single step visits a good part of all pairs."""
    take_steps, works = cover_search._take_steps, []

    def record(*arguments):
        works.append(take_steps(*arguments))
        return works[-1]

    monkeypatch.setattr(cover_search, "_take_steps", record)
    PMedianClustering(None, max_distance=0.3, max_iter=0, random_state=0).fit(trucks(3000)[0])
    assert cover_search._WORK_PER_CALL < max(works) < cover_search._WORK_PER_CALL + 3000**2


@pytest.mark.parametrize("limits", [{}, {"size_max": 9}])
@pytest.mark.parametrize("seed", range(3))
def test_the_number_that_a_refusal_names_is_accepted(seed, limits):
    """The search is cut so short that each seed ends with a number of its own."""
    X, options = trucks(300, seed)[0], {"max_distance": 0.1, "random_state": seed, **limits}
    with shrunk(cover_steps=30, cover_steps_per_client=0, failed_drops=0):
        fewest = PMedianClustering(None, max_iter=0, **options).fit(X)
        assert PMedianClustering(fewest.n_clusters_, max_iter=1, **options).fit(X).gap_ <= 1
        with pytest.raises(ValueError, match="would do") as refusal:
            PMedianClustering(34 if limits else 20, max_iter=1, **options).fit(X)
        named = int(re.search(r"(\d+) would do", str(refusal.value))[1])
        model = PMedianClustering(named, max_iter=1, **options).fit(X)
    assert cdist(X, X[model.medoid_indices_])[np.arange(300), model.labels_].max() <= 0.1


def test_a_refusal_under_exact_does_not_advise_exact():
    X = trucks(600)[0]
    model = PMedianClustering(None, max_distance=0.08, max_iter=0, max_time=0, random_state=0)
    bound = model.fit(X).n_clusters_bound_
    with pytest.raises(ValueError, match="Found no") as refusal:
        model.set_params(n_clusters=bound, method="exact").fit(X)
    assert "exact" not in str(refusal.value)


@pytest.mark.parametrize("limits", [{"max_distance": 0.2}, {"size_max": 100}])
def test_verbose_shows_the_count_and_its_bound(limits, capsys):
    X, loads = trucks(100)
    demand = loads if "size_max" in limits else None
    model = PMedianClustering(None, verbose=1, random_state=0, **limits).fit(X, demand=demand)
    shown = "".join(capsys.readouterr())
    assert re.search(rf"\b{model.n_clusters_}\b.*at least {model.n_clusters_bound_}\b", shown)


@pytest.mark.parametrize("seed", range(4))
def test_one_cluster_within_a_distance_is_the_cheapest_that_reaches_all(seed):
    X = np.vstack([blobs(200, 2, 1, seed), blobs(3, 2, 1, seed) + 12])
    D = cdist(X, X)
    limit = np.quantile(D.max(axis=0), 0.1)
    model = PMedianClustering(None, max_distance=limit, random_state=0).fit(X)
    assert model.n_clusters_ == 1 and model.gap_ < 1e-6
    assert model.inertia_ == pytest.approx(D.sum(axis=0)[D.max(axis=0) <= limit].min())
    assert model.inertia_ > D.sum(axis=0).min()


@pytest.mark.slow
def test_python_exits_cleanly_after_leaving_a_call_to_highs():
    program = """
import numpy as np
from scipy.optimize import Bounds, LinearConstraint
from skpmedian._runtime import threads
from skpmedian._solver.capacitated import mip

def stop():
    raise TimeoutError

mip.in_background = lambda call, _, **options: threads.in_background(call, stop, **options)
rows = np.random.default_rng(0).integers(100, size=(6, 60))
half = rows.sum(axis=1) // 2
try:
    mip._call_highs(np.zeros(60), Bounds(0, 1), [LinearConstraint(rows, half, half)])
except TimeoutError:
    print("left")
"""
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (ended.returncode, ended.stdout.strip()) == (0, "left"), ended.stderr


def topics(n=6000, count=40):
    """Rows of one topic are about 0.33 apart under cosine, and others about 1."""
    rng = np.random.default_rng(7)
    return rng.normal(size=(count, 128))[rng.integers(count, size=n)] + rng.normal(0, 0.7, (n, 128))


@pytest.mark.parametrize("seed", range(3))
def test_a_few_rows_out_of_reach_are_mended_from_the_medoids_at_hand(seed, monkeypatch):
    monkeypatch.setattr(Repairs, "_take_first_count", lambda _: pytest.fail("It started afresh."))
    X = topics()
    start = X[np.random.default_rng(seed).permutation(len(X))[:50]]
    assert cdist(X, start, "cosine").min(axis=1).max() > 0.6
    model = PMedianClustering(50, "cosine", init=start, max_distance=0.6, max_time=0).fit(X)
    assert cdist(X, model.cluster_centers_, "cosine").min(axis=1).max() <= 0.6
    assert (cdist(start, model.cluster_centers_).min(axis=1) == 0).sum() > 30


@pytest.mark.parametrize("n", [12_000, 24_000])
def test_without_time_the_fewest_are_found_from_a_share_of_the_pairs(n, monkeypatch):
    tile, sizes, X = Gram._tile, [], topics(n)

    def counted(*arguments):
        sizes.append((found := tile(*arguments)).size)
        return found

    monkeypatch.setattr(Gram, "_tile", counted)
    monkeypatch.setattr(cover_bound, "seconds_for_pass", lambda *_: 1.0)
    model = PMedianClustering(None, "cosine", max_distance=0.6, max_time=0, random_state=0).fit(X)
    assert cdist(X, model.cluster_centers_, "cosine").min(axis=1).max() <= 0.6
    assert model.n_clusters_ == 40 and 0 < sum(sizes) < 2000 * n
