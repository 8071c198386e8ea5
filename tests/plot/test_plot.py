import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import matplotlib
import numpy as np
import pandas as pd
import pytest
import sklearn
from matplotlib import pyplot
from matplotlib.figure import Figure
from oracles import blobs
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.compose import make_column_transformer
from sklearn.metrics import silhouette_samples
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sources import KINDS, source

from skpmedian import (
    CustomMetric,
    PMedianClustering,
    cluster_summary,
    p_median,
    p_median_path,
    plot,
)

matplotlib.use("Agg")


@pytest.fixture
def ax():
    yield pyplot.subplots()[1]
    pyplot.close("all")


@pytest.mark.parametrize(
    "X", [blobs(90, 1), blobs(90), blobs(90, 7), sparse.csr_array(blobs(90, 7))]
)
def test_medoids_are_drawn_on_their_samples(X, ax):
    model = PMedianClustering(4, random_state=0).fit(X)
    assert plot.plot_clusters(model, X, ax) is ax
    samples, medoids = (drawn.get_offsets() for drawn in ax.collections)
    assert samples.shape == (90, 2)
    np.testing.assert_array_equal(medoids, samples[model.medoid_indices_])
    with pytest.raises(ValueError, match="training samples"):
        plot.plot_clusters(model, X[:5], ax)


@pytest.mark.parametrize("p", [1, 2, 5])
@pytest.mark.parametrize("metric", ["precomputed", lambda a, b: abs(complex(a) - complex(b))])
def test_samples_without_coordinates_are_placed_by_their_distances(metric, p, ax):
    points = blobs(60)
    X = cdist(points, points) if metric == "precomputed" else [str(complex(*z)) for z in points]
    model = PMedianClustering(p, metric, random_state=0).fit(X)
    drawn = plot.plot_clusters(model, X, ax).collections[0].get_offsets()
    if p == 5:
        np.testing.assert_allclose(cdist(drawn, drawn), cdist(points, points), atol=1e-8)
    else:
        np.testing.assert_allclose(drawn[:, :p], model.transform(X))


def test_history_ends_at_the_result(ax):
    model = PMedianClustering(4, random_state=0).fit(blobs(90))
    cost, bound = plot.plot_history(model, ax).lines
    assert (cost.get_ydata()[-1], bound.get_ydata()[-1]) == (model.inertia_, model.lower_bound_)


def test_path_shows_cost_and_score(ax):
    path = p_median_path(blobs(90), range(2, 7), random_state=0)
    assert plot.plot_path(path, ax) is ax
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), path["cost"])
    np.testing.assert_array_equal(ax.figure.axes[1].lines[0].get_ydata(), path["score"])
    assert ax.get_ylim()[0] == ax.figure.axes[1].get_ylim()[0] == 0


def test_the_path_of_a_model_marks_coarse_and_fine_groups(ax):
    rng = np.random.default_rng(0)
    centres = 60 * np.eye(3, 12)[:, None] + 15 * np.eye(4, 12, 3)
    X = centres.reshape(12, 12).repeat(30, axis=0) + rng.normal(size=(360, 12))
    model = make_pipeline(PMedianClustering("auto", random_state=0)).fit(X)
    marks = [text.get_text() for text in plot.plot_path(model, ax).figure.axes[1].texts]
    assert sorted(marks) == ["12", "3"] and marks[0] == str(model[-1].n_clusters_)


def test_a_flat_path_looks_flat(ax):
    model = PMedianClustering("auto", random_state=0)
    twin = plot.plot_path(model.fit(np.random.default_rng(0).random((600, 30))), ax).figure.axes[1]
    assert np.ptp(twin.lines[0].get_ydata()) < 0.1 * twin.get_ylim()[1] and len(twin.texts) == 1
    with pytest.raises(ValueError, match="n_clusters='auto'"):
        plot.plot_path(PMedianClustering(2).fit(blobs(20)))


def test_clusters_are_named_with_their_sizes(ax):
    model = PMedianClustering(4, random_state=0).fit(X := blobs(90))
    legend = plot.plot_clusters(model, X, ax).get_legend()
    sizes = np.bincount(model.labels_)
    assert [text.get_text() for text in legend.texts] == [f"{k}: {sizes[k]} rows" for k in range(4)]
    colours = ax.collections[0].get_facecolors()[model.medoid_indices_]
    np.testing.assert_allclose([mark.get_color() for mark in legend.legend_handles], colours)
    assert [text.get_text() for text in ax.texts] == ["0", "1", "2", "3"]
    np.testing.assert_array_equal([text.xy for text in ax.texts], model.cluster_centers_)


@pytest.mark.parametrize("metric", ["great_circle", "haversine"])
def test_a_map_keeps_its_proportions_across_the_date_line(metric, ax):
    degrees = np.array([[59.0, 179], [60, 179.5], [60, -179.5], [61, -179]])
    X, limit = (degrees, 70) if metric == "great_circle" else (np.radians(degrees), 70 / 6371)
    plot.plot_clusters(PMedianClustering(None, metric, max_distance=limit).fit(X), X, ax)
    np.testing.assert_allclose(ax.collections[0].get_offsets(), degrees[:, ::-1] % 360)
    assert ax.get_aspect() == pytest.approx(2)
    assert ax.get_title().startswith("3 clusters (at least 3 needed)")


@pytest.mark.parametrize("sharey", [False, True])
def test_maps_can_be_drawn_side_by_side(sharey, ax):
    model = PMedianClustering(3, random_state=0).fit(X := blobs(50))
    figure, axes = pyplot.subplots(1, 2, sharex=True, sharey=sharey)
    assert [plot.plot_clusters(model, X, panel).get_aspect() for panel in axes] == [1, 1]
    figure.canvas.draw()


def test_a_pipeline_is_drawn_after_its_scaler(ax):
    X = blobs(90, 4) * [1, 1000, 1, 1]
    pipeline = make_pipeline(StandardScaler(), PMedianClustering(3, random_state=0)).fit(X)
    for data in (X, pipeline[0].transform(X)):
        plot.plot_clusters(pipeline, data, ax)
    np.testing.assert_allclose(ax.collections[0].get_offsets(), ax.collections[2].get_offsets())


@pytest.mark.parametrize("kind", KINDS)
def test_the_silhouettes_of_every_source_are_drawn(kind, ax):
    X, metric, D = source(kind, 60)
    model = PMedianClustering(3, metric, "pam", random_state=0).fit(X)
    expected = silhouette_samples(D * (1 - np.eye(60)), model.labels_, metric="precomputed")
    for cluster, shape in enumerate(plot.plot_silhouette(model, X, ax).collections[0].get_paths()):
        widths = np.sort(expected[model.labels_ == cluster])[::-1]
        np.testing.assert_allclose(shape.vertices[1:-2:2, 0], widths, atol=1e-7)
    assert len(plot.plot_clusters(model, X).collections[0].get_offsets()) == 60


@pytest.mark.parametrize("form", ["array", "sparse", "ragged", "precomputed"])
def test_each_medoid_is_a_curve_over_its_members(form, ax):
    X = rows = blobs(70, 24)
    metric = "euclidean"
    if form == "ragged":
        X = rows = [row[: 20 + place % 5] for place, row in enumerate(X)]
        metric = CustomMetric(lambda a, b: np.abs(a[:20] - b[:20]).sum())
    X = sparse.csr_array(X) if form == "sparse" else X
    fitted_on = cdist(X, X) if form == "precomputed" else X
    model = PMedianClustering(4, form if form == "precomputed" else metric).fit(fitted_on)
    panels = plot.plot_medoids(model, X)
    assert len(panels) == 4
    for cluster, panel in enumerate(panels):
        medoid, members = model.medoid_indices_[cluster], np.flatnonzero(model.labels_ == cluster)
        np.testing.assert_array_equal(panel.lines[0].get_ydata(), rows[medoid])
        drawn = [curve[0, 1] for curve in panel.collections[0].get_segments()]
        assert drawn == [rows[row][0] for row in members]


@pytest.mark.parametrize("has_pipeline", [False, True])
def test_the_medoids_of_a_table_are_drawn_in_its_own_terms(has_pipeline, ax):
    frame = source("gower")[0].assign(x=lambda table: table["x"].round().astype(int) + 40)
    model = PMedianClustering(40, "gower", "pam", random_state=0)
    if has_pipeline:
        steps = make_column_transformer((StandardScaler(), ["x", "y"]), (OneHotEncoder(), ["kind"]))
        model = make_pipeline(steps, model.set_params(metric="euclidean"))
    panels = plot.plot_medoids(model.fit(frame), frame)
    fitted, names = model[-1] if has_pipeline else model, panels[0].get_yticklabels()
    assert len(panels) == 12
    for cluster, panel in enumerate(panels):
        texts = {n.get_text(): t.get_text() for n, t in zip(names, panel.texts, strict=True)}
        medoid, rows = frame.iloc[fitted.medoid_indices_[cluster]], frame[fitted.labels_ == cluster]
        assert texts["x"] == str(medoid["x"])
        assert texts["kind"] == f"{medoid['kind']} ({(rows['kind'] == medoid['kind']).mean():.0%})"


def test_many_clusters_get_few_numbers(ax):
    model = PMedianClustering(77, method="pam", random_state=0).fit(X := blobs(2000))
    numbers = plot.plot_clusters(model, X, ax).texts
    ax.figure.canvas.draw()
    boxes = [number.get_window_extent() for number in numbers]
    assert 5 < len(numbers) <= 20 and all(box.count_overlaps(boxes) == 1 for box in boxes)


@pytest.mark.parametrize(("p", "width"), [(3, 5), (30, 100), (60, 3)])
def test_a_profile_is_legible(p, width, ax):
    rng, labels = np.random.default_rng(0), np.arange(600) % p
    frame = pd.DataFrame(rng.normal(size=(600, width - 1))).add_prefix("a rather long name ")
    frame[r"$\x$"] = np.where(labels == 1, r"$\y$ <b>", "the usual kind of thing")
    drawn = plot.plot_profile(frame, labels)
    drawn.figure.canvas.draw()
    assert drawn.texts[2 * min(width, 10)].get_text() == r"$\y$ <b> (100%)"
    assert ("10 most telling of 100" in drawn.get_title()) == (width == 100)
    assert ("40 largest of 60" in drawn.get_title()) == (p == 60)
    for texts in (drawn.texts, drawn.get_xticklabels()):
        boxes = [text.get_window_extent() for text in texts]
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert plot.plot_profile(frame, labels, ax) is ax


def test_what_cannot_be_drawn_is_refused(ax):
    X, words = blobs(30), ["a", "bb", "cccc"]
    result, model = p_median(cdist(X, X), 2), PMedianClustering(2).fit(X)
    for draw in (plot.plot_clusters, plot.plot_silhouette, plot.plot_medoids):
        with pytest.raises(ValueError, match="not a PMedianResult"):
            draw(result, X)
    with pytest.raises(ValueError, match="not a PMedianResult"):
        plot.plot_history(result)
    for draw in (plot.plot_silhouette, plot.plot_medoids):
        with pytest.raises(ValueError, match="not the data"):
            draw(model, X[::-1])
    with pytest.raises(ValueError, match="single cluster"):
        plot.plot_silhouette(PMedianClustering(1).fit(X), X)
    by_length = PMedianClustering(2, lambda a, b: abs(len(a) - len(b))).fit(words)
    with pytest.raises(ValueError, match="not numbers"):
        plot.plot_medoids(by_length, words)


@pytest.mark.slow
def test_the_pictures_load_on_first_use():
    script = "import skpmedian, sys; print('matplotlib' in sys.modules, skpmedian.plot.__name__)"
    assert subprocess.check_output([sys.executable, "-c", script]).split() == [
        b"False",
        b"skpmedian.plot",
    ]


def test_pictures_under_pandas_output_and_with_dollars(ax):
    X = pd.DataFrame(blobs(60, 3), columns=["$_$", r"in $\ or $", "c"])
    with sklearn.config_context(transform_output="pandas"):
        model = make_pipeline(StandardScaler(), PMedianClustering(3, random_state=0)).fit(X)
        plot.plot_clusters(model, X, ax).figure.canvas.draw()
        plot.plot_clusters(model, X.iloc[:, :2]).figure.canvas.draw()
        plot.plot_silhouette(model, X).figure.canvas.draw()
        plot.plot_medoids(model, X)[0].figure.canvas.draw()
    assert len(ax.collections[0].get_offsets()) == 60


def test_a_logarithmic_axis_stays_one(ax):
    model = PMedianClustering(3, random_state=0).fit(X := np.exp(blobs(60) / 4))
    for draw in (lambda ax: plot.plot_clusters(model, X, ax), partial(plot.plot_history, model)):
        ax.clear()
        ax.set(xscale="log", yscale="log")
        draw(ax).figure.canvas.draw()
        assert ax.get_yscale() == "log"


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_constant_rows_are_one_point(container, ax):
    X = container(np.ones((20, 5)))
    plot.plot_clusters(PMedianClustering(1).fit(X), X, ax)
    assert len(np.unique(ax.collections[0].get_offsets().data, axis=0)) == 1


@pytest.mark.parametrize("metric", ["euclidean", "gower"])
@pytest.mark.parametrize("dimensions", [2, 5])
def test_the_rows_of_the_fit_in_another_order_are_refused(metric, dimensions, ax):
    model = PMedianClustering(3, metric, random_state=0).fit(X := blobs(60, dimensions))
    with pytest.raises(ValueError, match="in their order"):
        plot.plot_clusters(model, X[::-1], ax)
    assert plot.plot_clusters(model, np.tanh(X), ax) is ax


@pytest.mark.parametrize("metric", ["euclidean", "gower"])
def test_empty_rows_are_not_drawn(metric, ax):
    X = np.vstack([blobs(60, 3), np.full((2, 3), np.nan)])
    model = PMedianClustering(3, metric, random_state=0).fit(X)
    points = plot.plot_clusters(model, X, ax).collections[0].get_offsets()
    assert np.ma.masked_invalid(points).count(axis=0).tolist() == [60, 60]
    mean = cluster_summary(model, X)["silhouette"] @ np.bincount(model.labels_[:60]) / 60
    assert plot.plot_silhouette(model, X).get_title().endswith(f"{mean:.2f}")
    assert len(plot.plot_medoids(model, X)) == 3


def test_threads_leave_the_filters_of_warnings_alone():
    model = PMedianClustering(3, random_state=0).fit(X := blobs(300, 5))
    axes = [Figure().subplots() for _ in range(40)]
    plot.plot_clusters(model, X, axes[0])
    before = list(warnings.filters)
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(partial(plot.plot_clusters, model, X), axes))
    assert warnings.filters == before
