"""scikit-learn's contract. Pickles name this module and the fitted attributes: keep them all."""

import copy
import hashlib
from collections.abc import Sequence
from dataclasses import fields
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.utils.validation import check_is_fitted, validate_data

from ._custom_metric import CustomMetric, Metric
from ._distances.costs import Costs
from ._distances.metrics import costs_between, given_costs, labels_between, takes_sparse
from ._distances.nearest import assign, medoid_silhouette
from ._distances.passes import whole_matrix
from ._frames import Samples, is_frame, plain
from ._problem.auto import choose_count
from ._problem.clustering import Clustering
from ._problem.outcome import solve_problem
from ._runtime.progress import warn
from ._runtime.run import start_run
from ._types import Array, Floats, Indices, Table
from ._validation.features import zero_rows_among_units
from ._validation.labels import check_column_names, check_same_header, header_of
from ._validation.mixed import upgraded
from ._validation.params import Options, checked_n_clusters, checked_weights, generator
from ._validation.samples import checked_samples, is_table
from ._validation.space import measurable, measures_blanks
from ._validation.tables import MixedTable, is_float32

try:  # From scikit-learn 1.10 on, this has ``sample_weight`` routed here unasked, as to KMeans.
    from sklearn.utils.metadata_routing import AutoRequestMixin
except ImportError:

    class AutoRequestMixin:  # type: ignore[no-redef]
        """Earlier releases route only what the user requests."""


class PMedianClustering(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, AutoRequestMixin, BaseEstimator
):
    """k-medoids clustering with a proven bound on how far it can be from the optimum.

    Chooses `n_clusters` samples that minimise the weighted sum of distances from each sample to
    the nearest of them, without an n x n matrix. The first six parameters are those of
    ``sklearn_extra.cluster.KMedoids``.

    Parameters
    ----------
    n_clusters : int, "auto", range, list or None, default=8
        The number of medoids, p. "auto" chooses among 2 to 200, with at least six rows for each on
        average, and a range or a list gives the numbers to choose from. The choice is made on a
        sample, and limits on size only narrow its range. None asks for the fewest that meet
        `max_distance`, `size_max` or a sparse graph, and then for the cheapest medoids of that
        number.
    metric : str, callable or CustomMetric, default="euclidean"
        Any metric of `sklearn.metrics.pairwise_distances`, "gower" for a table of mixed types,
        "great_circle" for kilometres from latitude and longitude in degrees, or a function for
        samples of any kind. With "precomputed", ``X[j, i]`` is the distance from sample j to medoid
        i; if X is sparse, a missing pair is forbidden.
    method : {"lagrangean", "exact", "pam", "alternate"}, default="lagrangean"
        "lagrangean" finds the best medoids and proves a bound. "exact" goes on until the gap is
        within `tol`, which can take very long. "pam" is the fast choice, and "alternate" only moves
        each medoid to the middle of its cluster; both leave `lower_bound_` at 0.
    init : {"k-medoids++", "random", "heuristic", "build"} or array-like, default="k-medoids++"
        The start; the result is never worse. An array of centres is snapped to the nearest distinct
        samples, and its length overrides `n_clusters`. With "precomputed" it holds row numbers, or
        rows of distances.
    max_iter : int, default=300
        The most rounds of the search; 0 returns the start. It does not limit the extra work of
        "exact", as `max_time` does.
    random_state : int, RandomState or None, default=None
        An integer makes the result repeatable.
    metric_params : dict or None, default=None
        Keyword arguments for the metric. "gower" takes "weights", a sequence or a mapping from
        column names; "categorical", the columns to treat as categories; and "missing". That is
        "mean", the default, to let a gap count its column's mean difference, "skip" to leave gaps
        out, or "mismatch" to charge 1 for a value that only the medoid lacks. "nan_euclidean" takes
        "mean" and "skip" too.
    tol : float, default=1e-4
        Stop at this relative gap. "lagrangean" also stops when more work gains too little, and a
        lower `tol` makes it work longer for small gains. With "exact", 0 asks for the optimum: a
        gap under 1e-8, and 0 if costs and weights are whole numbers.
    max_time : float or None, default=None
        Seconds after which to return the best medoids and the best proven bound so far. A proof
        may need all n x n distances; if they would take too long, the bound stays 0.
    neighbors : {"auto", "exact", "pynndescent"}, default="auto"
        Who finds the first neighbours. "auto" takes pynndescent for 50,000 or more dense vectors of
        more than 8 dimensions with at most 24 samples per cluster, unless `max_time` is set, and
        exact search otherwise. Data that is not dense vectors under a fast metric is always
        searched exactly.
    n_neighbors : int or None, default=None
        The size of the first neighbour graph; None derives it from n / p. The bound is a proof
        whatever it is.
    n_jobs : int or None, default=None
        Threads. None follows the ambient limit as KMeans does, and -1 takes all processors.
    verbose : int, default=0
        1 shows the phase, and the best cost and bound so far: on one line in a terminal or a
        notebook, and elsewhere in a few plain lines.
    size_min : float or None, default=None
        The least size of a cluster: its number of rows, or the sum of their `demand` or else of
        their weights. `labels_`, `inertia_` and the bound obey the limits on size; `predict`,
        `transform` and `score` go by the nearest medoid.
    size_max : float or None, default=None
        The greatest size of a cluster, counted in the same way.
    imbalance : float or None, default=None
        Keeps each size within ``1 - imbalance`` and ``1 + imbalance`` times the mean, rounded
        outwards if every demand is 1. So 0 asks for equal sizes. The tightest limit holds.
    max_distance : float or None, default=None
        No row of positive weight is further than this from its medoid, in the metric's own units:
        kilometres for "great_circle", and radians for "haversine". A distance that passes it only
        by rounding is allowed. The bound is for the problem with that limit. `predict`, `transform`
        and `score` go by the nearest medoid, however far.
    separated : bool, default=False
        With ``n_clusters=None`` and `max_distance`, True also keeps the medoids further than that
        from each other, as removing near-duplicates needs. Both bounds hold, but ignore this
        condition. It takes no limits on size, and no ``method="exact"``.

    Attributes
    ----------
    n_clusters_ : int
        The number of clusters.
    path_ : dict or None
        What the choice of that number rested on, as columns like those of `p_median_path`. The
        highest "score" won. Its medoids and costs come from the sample, and have no proof. None if
        there was no choice, and in an estimator that was stored before version 0.5.
    n_clusters_bound_ : int or None
        It is proven that no fewer clusters meet the limits. None unless `n_clusters` is None. With
        "exact", the fit first raises this to `n_clusters_`, and then closes `gap_`.
    medoid_indices_ : ndarray of shape (n_clusters,)
        The rows of X that are medoids.
    cluster_centers_ : ndarray or sparse matrix of shape (n_clusters, n_features)
        Those rows; None with "precomputed". With "gower", or samples that reach a function as
        given, they are of X's own kind: a frame, a list or an array.
    labels_ : ndarray of shape (n_samples,)
        The cluster of each sample, or -1 for a row without any value. Clusters are numbered by
        falling weight, after any that `fixed` or an array `init` decides.
    distances_ : ndarray of shape (n_samples,)
        The distance from each sample to the medoid of its cluster. None in an estimator that was
        stored before version 0.4.
    inertia_ : float
        The cost: the weighted sum of `distances_`. Unlike that of KMeans, it is not of squares.
    lower_bound_ : float
        No `n_clusters_` medoids cost less than this.
    gap_ : float
        ``1 - lower_bound_ / inertia_``, or 0 if the cost is 0. Under limits on size, a wide gap
        is mostly the bound's: ``method="exact", tol=0.01`` with a `max_time` narrows it.
    multipliers_ : ndarray of shape (n_samples,)
        The proof: Lagrangean multipliers for each unit of weight, from which anyone can recompute
        the bound. With "exact" they prove only that of "lagrangean", which can be lower.
    history_ : structured ndarray of shape (n_iter_,)
        The fields "seconds", "cost" and "bound" after each round.
    n_iter_ : int
        The number of rounds.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The column names of X, if it had names that are all strings.

    References
    ----------
    P. Avella, M. Boccia, S. Salerno and I. Vasilyev, "An aggregation heuristic for large scale
    p-median problem", Computers & Operations Research 39 (2012) 1625-1632.

    G. Cornuejols, M. L. Fisher and G. L. Nemhauser, "Location of bank accounts to optimize float",
    Management Science 23 (1977) 789-810.

    E. Schubert and P. J. Rousseeuw, "Fast and eager k-medoids clustering", Information Systems 101
    (2021) 101804.

    Examples
    --------
    >>> from skpmedian import PMedianClustering
    >>> X = [[0, 0], [0, 1], [0, 3], [9, 0], [9, 2], [9, 3]]
    >>> model = PMedianClustering(n_clusters=2, random_state=0).fit(X)
    >>> sorted(model.medoid_indices_.tolist()), model.inertia_
    ([1, 4], 6.0)
    >>> model.gap_ < 1e-4
    True
    """

    # Subclasses that were written for KMedoids often set its six parameters themselves, and never
    # call ``__init__``. They find the defaults of the others here.
    metric_params: dict[str, Any] | None = Options.metric_params  # type: ignore[assignment]
    tol, max_time = Options.tol, Options.max_time
    neighbors, n_neighbors = Options.neighbors, Options.n_neighbors
    n_jobs, verbose = Options.n_jobs, Options.verbose
    size_min, size_max, imbalance = Options.size_min, Options.size_max, Options.imbalance
    max_distance, separated = Options.max_distance, Options.separated

    def __init__(
        self,
        n_clusters: int | str | Sequence[int] | None = 8,
        metric: Metric = "euclidean",
        method: str = "lagrangean",
        init: Any = "k-medoids++",
        max_iter: int = 300,
        random_state: Any = None,
        *,
        metric_params: dict[str, Any] | None = None,
        tol: float = 1e-4,
        max_time: float | None = None,
        neighbors: str = "auto",
        n_neighbors: int | None = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        size_min: float | None = None,
        size_max: float | None = None,
        imbalance: float | None = None,
        max_distance: float | None = None,
        separated: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.metric = metric
        self.method = method
        self.init = init
        self.max_iter = max_iter
        self.random_state = random_state
        self.metric_params = metric_params
        self.tol = tol
        self.max_time = max_time
        self.neighbors = neighbors
        self.n_neighbors = n_neighbors
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.size_min = size_min
        self.size_max = size_max
        self.imbalance = imbalance
        self.max_distance = max_distance
        self.separated = separated

    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        demand: Any = None,
        fixed: Any = None,
    ) -> Self:
        """Choose the medoids.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples, or with "precomputed" their square matrix of distances. "gower" takes
            frames of any types, and a function takes any sequence.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights. A row of weight zero only gets a label. An empty row has weight
            zero: one without any value, or one of zeros among rows of length 1.
        demand : array-like of shape (n_samples,), default=None
            The room that each row takes up under `size_min`, `size_max` and `imbalance`. None takes
            `sample_weight`, or else 1. Unlike a weight, it does not multiply the row's cost.
        fixed : array-like of int or bool, default=None
            Rows that must be medoids, as row numbers, as a mask over all rows, or as a pandas Index
            of the frame's labels. They count towards `n_clusters`, and become clusters 0, 1, ... in
            the order given. The bound is for the problem with these rows fixed. Each replaces the
            nearest centre of an array `init`. In cross-validation pass a mask, since row numbers
            would not follow the folds.

        Returns
        -------
        self : PMedianClustering
            The fitted estimator. If fitting fails, it is left as it was.
        """
        p, fitted = checked_n_clusters(self.n_clusters), copy.copy(self)
        options = Options(**{field.name: getattr(self, field.name) for field in fields(Options)})
        options.check_for(p)
        X = plain(X)
        with options.run():
            fitted._fit(X, Clustering(X, sample_weight, options, demand, fixed), p, options)
        self.__dict__ = fitted.__dict__
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        params = state.get("_metric_params", {})
        if state.get("metric") == "gower" and "scales" in params and "blanks" not in params:
            state = {**state, "_metric_params": upgraded(params, state["cluster_centers_"])}
        added = dict.fromkeys(["size_min", "size_max", "imbalance", "max_distance"])
        if "medoid_indices_" in state:
            added |= {"n_clusters_": len(state["medoid_indices_"]), "n_clusters_bound_": None}
            header = header_of(state["cluster_centers_"], reads_ticks=False)
            added |= {"distances_": None, "path_": None, "_header": header}
        super().__setstate__({**added, "separated": False, **state})

    def _checked(self, given: Any) -> Table:
        check_is_fitted(self)
        X = checked_samples(
            given := plain(given), self.metric, self.cluster_centers_, fitting=False
        )
        self._check_features(given, X, fitting=False)
        check_same_header(given, self._header, ("rows of X", "rows of the fit"))
        return X

    def _check_features(self, given: Any, X: Table, *, fitting: bool) -> None:
        """Record the features, or compare them with those on record."""
        if is_frame(given) and (isinstance(X, Samples) or X.shape == given.shape):
            check_column_names(self, given, fitting=fitting)
        elif isinstance(X, MixedTable) or not isinstance(X, Samples):
            table = X.given if isinstance(X, Samples) else X
            validate_data(self, table, reset=fitting, skip_check_array=True)
        elif fitting:  # Objects have no features, and series may differ in length between batches.
            self.__dict__.pop("n_features_in_", None)
            self.__dict__.pop("feature_names_in_", None)
            if len(getattr(given, "shape", ())) == 2:
                self.n_features_in_ = given.shape[1]

    def _fit(self, given: Any, problem: Clustering, p: Any, options: Options) -> None:
        rng, self.path_ = generator(self.random_state), None
        self._check_features(given, X := problem.X, fitting=True)
        if not isinstance(p, int | None):  # The fit then draws what it would with that number.
            p, self.path_ = choose_count(problem, p, copy.deepcopy(rng))
        centres = None if isinstance(self.init, str) else problem.checked_centres(plain(self.init))
        if centres is not None and centres.shape[0] != p:
            warn(f"init has {centres.shape[0]} centres: that overrides n_clusters={p}.")
            p = centres.shape[0]
        if p is not None and centres is not None:
            problem.instance(p)  # There may be too few samples to snap the centres to.
        start = None if centres is None else problem.snap(centres)
        solved = solve_problem(problem, p, options.settings(), rng, start)
        outcome, p, self.n_clusters_bound_ = solved
        answer = problem.answer(outcome.search, p, start)
        problem.warn_of_duplicates(answer)

        self.n_clusters_ = p
        self.medoid_indices_, self.labels_ = answer.sites, answer.labels
        self.distances_: Floats | None = answer.paid
        self.cluster_centers_ = None if self.metric == "precomputed" else X[answer.sites]
        self.inertia_, self.lower_bound_, self.gap_ = answer.cost, answer.bound, answer.gap
        self.multipliers_ = answer.multipliers
        self.history_ = outcome.history.ending_at(answer.cost, answer.bound)
        self.n_iter_ = len(self.history_)
        self._metric_params = problem.params
        self._header = header_of(given, reads_ticks=is_table(X))
        self._graph_digest = _digest(X) if self.metric == "precomputed" else None

    def predict(self, X: Any) -> Indices:
        """Find the nearest medoid of each sample.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_queries, n_features)
            New samples, or with "precomputed" their distances to the training samples.

        Returns
        -------
        labels : ndarray of shape (n_queries,)
            Cluster numbers; the lowest where medoids tie, and -1 for a row without any value.
        """
        with start_run(self.n_jobs):
            X = self._checked(X)
            if self.metric != "precomputed":
                rows, is_blank = measurable(self.metric, self._metric_params, X)
                labels = labels_between(self.metric, self._metric_params, rows, self._medoids(X))
                return np.where(is_blank, -1, labels)
            labels = assign(self._costs_to_medoids(X)[0])[0]
        _require_served(labels >= 0)
        return labels

    def transform(self, X: Any) -> Array:
        """Measure the distance from each sample to each medoid.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_queries, n_features)
            As in `predict`.

        Returns
        -------
        distances : ndarray of shape (n_queries, n_clusters)
            In float32 if X is, otherwise in float64. Pairs that a sparse graph lacks are infinite.
            A row without any value gets NaN, unless the metric has a rule for gaps.
        """
        with start_run(self.n_jobs):
            costs, is_blank = self._costs_to_medoids(self._checked(X := plain(X)))
            distances = whole_matrix(costs, np.float32 if is_float32(X) else np.float64)
        distances[is_blank & (not measures_blanks(self.metric, self._metric_params))] = np.nan
        return distances

    def score_samples(self, X: Any) -> Floats:
        """Return minus each sample's distance to its nearest medoid, so that outliers score low.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_queries, n_features)
            As in `predict`.

        Returns
        -------
        scores : ndarray of shape (n_queries,)
            Minus infinity where a sparse graph leads to no medoid, and 0 for a row without any
            value. Their sum is minus the cost of serving X.
        """
        with start_run(self.n_jobs):
            costs, is_blank = self._costs_to_medoids(self._checked(X))
            distances = assign(costs.without_memory(), lowest_on_ties=False)[1]
        return 0.0 - np.where(is_blank, 0.0, distances)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the medoid silhouette, which is high if rows clearly belong to one medoid each.

        A row scores ``1 - d1 / d2``, where d1 and d2 are its distances to its nearest two medoids,
        and a medoid's own row scores 0. The result has no unit, so a search can compare numbers of
        clusters, metrics and scalers by it.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_queries, n_features)
            As in `predict`.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_queries,), default=None
            Non-negative weights.

        Returns
        -------
        score : float
            The weighted mean over the rows, from 0 to 1. It is 0 for one cluster.
        """
        with start_run(self.n_jobs):
            costs, is_blank = self._costs_to_medoids(X := self._checked(given := plain(X)))
            is_empty = is_blank | zero_rows_among_units(self.metric, X)
            weights = checked_weights(sample_weight, len(is_empty), given, is_empty=is_empty)
            return medoid_silhouette(costs.without_memory(), weights)

    def _medoids(self, like: Table) -> Table:
        centres = self.cluster_centers_
        centres = type(like)(centres) if isinstance(like, Samples) else centres
        return measurable(self.metric, self._metric_params, centres)[0]

    def _costs_to_medoids(self, X: Table) -> tuple[Costs, Array]:
        """And which rows are blank."""
        if self.metric != "precomputed":
            rows, is_blank = measurable(self.metric, self._metric_params, X)
            return costs_between(self.metric, self._metric_params, rows, self._medoids(X)), is_blank
        # Only in the training graph is row j known to be sample j, which may serve itself.
        training = self._graph_digest is not None and _digest(X) == self._graph_digest
        costs = given_costs(X, self_service=training).restrict(candidates=self.medoid_indices_)
        return costs, np.zeros(X.shape[0], dtype=bool)

    def _costs_among(self, X: Table) -> Costs:
        """Among the training rows."""
        if self.metric == "precomputed":
            return given_costs(X, self_service=True)
        rows = measurable(self.metric, self._metric_params, X)[0]
        return costs_between(self.metric, self._metric_params, rows, rows)

    @property
    def _n_features_out(self) -> int:
        return len(self.medoid_indices_)

    def __sklearn_tags__(self) -> Any:
        tags, metric = super().__sklearn_tags__(), self.metric
        name = metric if isinstance(metric, str) else ""
        tags.input_tags.pairwise = tags.input_tags.positive_only = name == "precomputed"
        params = self.metric_params if isinstance(self.metric_params, dict) else {}
        tags.input_tags.sparse = takes_sparse(name, params) or name in ("precomputed", "")
        tags.input_tags.allow_nan = name in ("nan_euclidean", "gower") or isinstance(
            metric, CustomMetric
        )
        tags.input_tags.string = tags.input_tags.categorical = name in ("gower", "")
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _digest(X: Table) -> str | None:
    if not sparse.issparse(X):
        return None
    entries, digest = X.tocoo(), hashlib.sha256(repr(X.shape).encode())
    order = np.lexsort((entries.col, entries.row))
    for values in (entries.row, entries.col, entries.data):
        digest.update(values[order].astype("<f8").tobytes())
    return digest.hexdigest()


def _require_served(served: Array) -> None:
    if not served.all():
        raise ValueError(
            f"{np.count_nonzero(~served)} rows of the sparse graph, such as row {served.argmin()}, "
            "have no medoid among their neighbours. Build the graph with a larger n_neighbors."
        )
