"""A fitted model together with the data of its fit, for the functions that read a result."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._distances.costs import Costs
from .._estimator import PMedianClustering
from .._frames import plain
from .._location import PMedianResult
from .._types import Array, Floats, Table
from .._validation.features import zero_rows_among_units

_ROUNDING = 1e-4  # Data that went through float32 or a text file is still the data of the fit.
# A step such as a randomised PCA transforms its training rows a little differently than it did
# while it was fitted. The usual row may then be off by this share of the mean distance,
_MOST_DRIFT = 0.02
_DRIFT_SPREAD = 20  # and any row by this multiple of the usual.


def final_estimator(model: Any) -> PMedianClustering:
    """The fitted estimator itself, or the one at the end of a pipeline or of a search."""
    return _unwrapped(model)[0]


def as_clustered(model: Any, X: Any) -> Any:
    """X as it reaches the estimator, after the earlier steps of a pipeline."""
    for step in _unwrapped(model)[1]:
        X = step.transform(X)
    return plain(X)


@dataclass(frozen=True)
class Fitted:
    estimator: PMedianClustering
    X: Table  # The rows, checked, as the estimator saw them.
    to_medoids: Costs
    distances: Floats  # From each row to its own.

    @classmethod
    def of(cls, model: Any, X: Any) -> "Fitted":
        """Raise a ``ValueError`` unless X gives the distances that the fit found."""
        estimator, earlier_steps = _unwrapped(model)
        X = estimator._checked(as_clustered(model, X))
        require_training_rows(estimator, X.shape[0])
        labels, rows = estimator.labels_, np.flatnonzero(estimator.labels_ >= 0)
        to_medoids, distances = estimator._costs_to_medoids(X)[0], np.full(len(labels), np.inf)
        distances[rows] = to_medoids.without_memory().paired(rows, labels[rows])
        if (known := estimator.distances_) is None:  # Then the medoids must be in their rows.
            medoids, known = estimator.medoid_indices_[labels[rows]], distances.copy()
            known[rows] = estimator._costs_among(X).without_memory().paired(rows, medoids)
        noise = to_medoids.without_memory().noise + 2 * to_medoids.rounding.up_to(known[rows])
        if len(odd := rows[_differ(distances[rows], known[rows], noise, bool(earlier_steps))]):
            hint = " If a step transforms it differently after its fit, pass the last step alone"
            raise ValueError(
                f"X is not the data that the model was fitted on: row {odd[0]} is "
                f"{distances[odd[0]]:.6g} from its medoid, but was {known[odd[0]]:.6g} in the fit. "
                "Pass the training samples, unchanged and in their order. For new rows, use "
                f"predict and score_samples.{f'{hint}, with its own X.' * bool(earlier_steps)}"
            )
        return cls(estimator, X, to_medoids.without_memory(), known)

    @property
    def is_empty(self) -> Array:
        """The rows to which the fit gave weight zero of its own accord, or which got no cluster."""
        estimator = self.estimator
        return (estimator.labels_ < 0) | zero_rows_among_units(estimator.metric, self.X)

    def costs_for_one_pass(self) -> Costs:
        """Among all rows, with the scales and ranges of the fit."""
        return self.estimator._costs_among(self.X).without_memory().with_quick_dense()


def require_training_rows(estimator: PMedianClustering, count: int) -> None:
    if count != len(estimator.labels_):
        raise ValueError(
            f"X has {count} rows, but the model was fitted on {len(estimator.labels_)}. Pass the "
            "training samples."
        )


def _transformers(steps: list[tuple[str, Any]]) -> list[Any]:
    """One by one, since a pipeline that ends in a stateless step would claim not to be fitted."""
    found = []
    for _, step in steps:
        if isinstance(step, Pipeline):
            found += _transformers(step.steps)
        elif step is not None and step != "passthrough":
            found.append(step)
    return found


def _unwrapped(model: Any) -> tuple[PMedianClustering, list[Any]]:
    earlier_steps = []
    while isinstance(model, Pipeline | FrozenEstimator) or hasattr(model, "best_estimator_"):
        if isinstance(model, Pipeline):
            earlier_steps += _transformers(model.steps[:-1])
            model = model[-1]
        else:
            model = model.estimator if isinstance(model, FrozenEstimator) else model.best_estimator_
    if isinstance(model, PMedianResult):
        raise ValueError(
            "This needs a fitted PMedianClustering, not a PMedianResult. Fit one, which takes "
            "fixed rows too, or use the result's medians, assignment and distances directly."
        )
    if not isinstance(model, PMedianClustering):
        raise ValueError(
            "The model must be a fitted PMedianClustering, or a pipeline that ends in one. Got "
            f"{type(model).__name__} instead."
        )
    check_is_fitted(model)
    return model, earlier_steps


def _differ(found: Floats, known: Floats, noise: Floats, may_drift: bool) -> Any:
    errors, usual = np.abs(found - known), known.mean()
    drift = float(np.median(errors))
    allowed = _DRIFT_SPREAD * drift if may_drift and drift <= _MOST_DRIFT * usual else 0.0
    return ~(errors <= allowed + noise + _ROUNDING * (known + usual))
