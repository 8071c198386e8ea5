"""k-medoids clustering and p-median facility location, with a proven bound on the optimum."""

from ._custom_metric import CustomMetric
from ._estimator import PMedianClustering
from ._location import PMedianResult, p_median
from ._path import p_median_path
from ._silhouette import medoid_silhouette_scorer

__all__ = [
    "CustomMetric",
    "PMedianClustering",
    "PMedianResult",
    "medoid_silhouette_scorer",
    "p_median",
    "p_median_path",
]
__version__ = "0.4.0"
