"""k-medoids clustering and p-median facility location, with a proven bound on the optimum."""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from ._custom_metric import CustomMetric
from ._estimator import PMedianClustering
from ._inspection.profile import cluster_profile
from ._inspection.summary import cluster_summary, silhouette_samples
from ._location import PMedianResult, p_median
from ._pairwise import pairwise_distances
from ._path import p_median_path
from ._silhouette import medoid_silhouette_scorer

__all__ = [
    "CustomMetric",
    "PMedianClustering",
    "PMedianResult",
    "cluster_profile",
    "cluster_summary",
    "medoid_silhouette_scorer",
    "p_median",
    "p_median_path",
    "pairwise_distances",
    "silhouette_samples",
]
__version__ = "0.5.0"


def __getattr__(name: str) -> _ModuleType:
    """``skpmedian.plot`` loads on first use, since matplotlib is optional and slow to import."""
    if name == "plot":
        return _import_module(".plot", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
