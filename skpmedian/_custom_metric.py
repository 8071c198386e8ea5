"""A caller's own distance. Pickles name this module and the three fields: keep them all."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

import numpy as np


@dataclass(frozen=True)
class CustomMetric:
    """A value for ``metric`` that measures samples of any kind with your own function.

    Samples reach the function as you gave them: strings, sets, arrays of any length, slices of a
    3-D array, rows of a frame. Each pair is computed at most once, as long as the values fit
    scikit-learn's ``working_memory``.

    Parameters
    ----------
    function : callable
        ``function(a, b)`` gives the finite, non-negative cost of serving sample a from medoid b.
        ``metric_params`` are its keyword arguments. It is called from several threads, and runs in
        a kernel if Numba compiled it.
    blockwise : bool, default=False
        If True, ``function(A, B)`` gives the ``len(A) x len(B)`` matrix for two blocks of X.
    symmetric : bool, default=False
        Your promise that each pair need be computed only one way.

    Examples
    --------
    >>> from skpmedian import CustomMetric, PMedianClustering
    >>> baskets = [{"tea"}, {"tea", "jam"}, {"tea", "jam", "bun"}]
    >>> differing = CustomMetric(lambda a, b: len(a ^ b), symmetric=True)
    >>> model = PMedianClustering(1, differing).fit(baskets)
    >>> sorted(model.cluster_centers_[0]), model.inertia_
    (['jam', 'tea'], 2.0)
    """

    function: Callable[..., Any]
    _: KW_ONLY
    blockwise: bool = False
    symmetric: bool = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ValueError(f"CustomMetric needs a function. Got {self.function!r} instead.")
        for name in ("blockwise", "symmetric"):
            if not isinstance(flag := getattr(self, name), bool | np.bool_):
                raise ValueError(f"CustomMetric's {name} must be True or False. Got {flag!r}.")


Metric: TypeAlias = str | Callable[..., Any] | CustomMetric
