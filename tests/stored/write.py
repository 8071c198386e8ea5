"""Store fitted estimators as the installed release does: ``python write.py FOLDER [NAME ...]``.

Each folder is a format version, and is never written again. Use the oldest admitted NumPy, whose
pickles every later one reads.
"""

import datetime
import pickle
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial.distance import cdist, cityblock

from skpmedian import CustomMetric, PMedianClustering, p_median

X = np.random.default_rng(0).random((24, 3)).round(2)
D = cdist(X, X)
DAYS = [datetime.date(1990, 1, 1) + datetime.timedelta(int(9000 * x)) for x in X[:, 0]]
ROWS = [
    [None if row == 3 else day, None if row == 7 else y, "abc"[int(2.9 * z)]]
    for row, (day, (_, y, z)) in enumerate(zip(DAYS, X.tolist(), strict=True))
]
FRAME = pd.DataFrame(ROWS, columns=["day", "share", "kind"]).assign(
    day=lambda frame: pd.to_datetime(frame["day"]).dt.as_unit("ns"),
    zoned=lambda frame: frame["day"].dt.tz_localize("Asia/Tokyo"),
    wait=pd.to_timedelta(X[:, 1], "h"),
    size=pd.cut(X[:, 2], 3, labels=["small", "medium", "large"]),
    code=(4 * X[:, 1]).astype(int),
    member=X[:, 0] > 0.5,
)
CASES = {
    "vectors": ("euclidean", X, None),
    "sparse": ("cosine", sparse.csr_matrix(X * (X > 0.2)), None),
    "mahalanobis": ("mahalanobis", X, None),
    "precomputed": ("precomputed", D, None),
    "graph": ("precomputed", sparse.csr_matrix(D * (D < 0.7)), None),
    "gower_rows": ("gower", ROWS, None),
    "gower_frame": ("gower", FRAME, {"weights": {"share": 2}, "categorical": ["code"]}),
    "gower_mismatch": ("gower", FRAME, {"missing": "mismatch"}),
    "gower_rules": ("gower", FRAME[["share", "kind"]].replace({"a": "ash", "b": "bay"}), None),
    "gaps": ("nan_euclidean", np.where(X < 0.1, np.nan, X), None),
    "custom": (CustomMetric(cityblock, symmetric=True), list(X), None),
    "blockwise": (CustomMetric(cdist, blockwise=True), X, {"metric": "chebyshev"}),
    "bits": ("jaccard", D < 0.6, None),
    "limited": ("euclidean", X, None),
    "fewest": ("euclidean", X, None),
    "auto": ("euclidean", X, None),
    "separated": ("euclidean", X, None),
    "places": ("great_circle", 50 + X[:, :2], None),
}


OPTIONS = {"limited": {"imbalance": 0}, "fewest": {"n_clusters": None, "max_distance": 0.5}}
OPTIONS |= {
    "auto": {"n_clusters": range(2, 9)},
    "separated": OPTIONS["fewest"] | {"separated": True},
}


def stored(name):
    if name == "result":
        return {"result": p_median(D[:, :9], 3, fixed=[2], random_state=0), "costs": D[:, :9]}
    if name == "fewest_result":
        return {"result": p_median(D, None, max_distance=0.5, random_state=0), "costs": D}
    metric, data, params = CASES[name]
    model = PMedianClustering(3, metric, random_state=0, metric_params=params)
    model.set_params(**OPTIONS.get(name, {})).fit(data)
    saved = {"model": model, "X": data, "distances": model.transform(data)}
    if name == "gower_rules":  # Rows that later formats read differently.
        odd = pd.DataFrame({"share": [9, 0.5, None, 0.2], "kind": ["ash", "BAY ", None, "?"]})
        saved |= {"odd": odd, "odd_distances": model.transform(odd)}
    return saved


if __name__ == "__main__":
    for name in sys.argv[2:] or [*CASES, "result", "fewest_result"]:
        Path(sys.argv[1], f"{name}.pickle").write_bytes(pickle.dumps(stored(name)))
        if name in ("vectors", "gower_frame"):
            joblib.dump(stored(name), Path(sys.argv[1], f"{name}.joblib"))
