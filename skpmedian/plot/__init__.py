"""Pictures of fits and paths. They need matplotlib, which the ``plot`` extra installs."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError("skpmedian.plot needs matplotlib: pip install matplotlib") from error

from ._clusters import plot_clusters
from ._costs import plot_history, plot_path
from ._medoids import plot_medoids
from ._profile import plot_profile
from ._silhouettes import plot_silhouette

__all__ = [
    "plot_clusters",
    "plot_history",
    "plot_medoids",
    "plot_path",
    "plot_profile",
    "plot_silhouette",
]
