"""Recover names from misspelt copies, under rapidfuzz's edit distance."""

import numpy as np
from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import cdist

from skpmedian import CustomMetric, PMedianClustering

rng = np.random.default_rng(0)
spellings = []
for name in rng.choice(["amsterdam", "barcelona", "copenhagen", "edinburgh", "marseille"], 2000):
    kept = rng.random(len(name)) > 0.1
    spellings.append("".join(np.where(kept, list(name), rng.choice(list("aeioust"), len(name)))))

edits = CustomMetric(cdist, blockwise=True, symmetric=True)
model = PMedianClustering(5, edits, metric_params={"scorer": Levenshtein.distance}, random_state=0)
model.fit(spellings)
print(sorted(model.cluster_centers_))
print("'kopenhavn' is", model.cluster_centers_[model.predict(["kopenhavn"])[0]])
