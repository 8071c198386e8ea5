import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from oracles import blobs
from scipy import sparse
from scipy.spatial.distance import cdist

from skpmedian import PMedianClustering, p_median_path, plot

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


def test_path_shows_cost_and_silhouette(ax):
    path = p_median_path(blobs(90), range(2, 7), random_state=0)
    assert plot.plot_path(path, ax) is ax
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), path["cost"])
    np.testing.assert_array_equal(ax.figure.axes[1].lines[0].get_ydata(), path["silhouette"])
