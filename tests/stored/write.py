"""Store fitted estimators as the installed release does: ``python write.py FOLDER``.

Each folder is a format version, and is never written again. Use the oldest admitted NumPy, whose
pickles every later one reads.
"""

import pickle
import sys
from pathlib import Path

import joblib
import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from skpmedian import PMedianClustering

X = np.random.default_rng(0).random((24, 3)).round(2)
D = cdist(X, X)
CASES = {
    "vectors": ("euclidean", X),
    "sparse": ("cosine", sparse.csr_matrix(X * (X > 0.2))),
    "mahalanobis": ("mahalanobis", X),
    "precomputed": ("precomputed", D),
    "graph": ("precomputed", sparse.csr_matrix(D * (D < 0.7))),
}

if __name__ == "__main__":
    for name, (metric, data) in CASES.items():
        model = PMedianClustering(3, metric, random_state=0).fit(data)
        stored = {"model": model, "X": data, "distances": model.transform(data)}
        Path(sys.argv[1], f"{name}.pickle").write_bytes(pickle.dumps(stored))
        if name == "vectors":
            joblib.dump(stored, Path(sys.argv[1], f"{name}.joblib"))
