"""Cluster 90,000 generated feature vectors, and prove how good the medoids are.

Usage: python examples/quickstart.py [number of samples]
"""

import sys
import time

from sklearn.datasets import make_blobs

from skpmedian import PMedianClustering

n_samples = int(sys.argv[1]) if len(sys.argv) > 1 else 90_000
X, _ = make_blobs(n_samples, n_features=32, centers=20, cluster_std=3.0, random_state=0)

started = time.perf_counter()
model = PMedianClustering(n_clusters=20, random_state=0, verbose=1).fit(X)

print(f"cost         {model.inertia_:,.1f}")
print(f"bound        {model.lower_bound_:,.1f}")
print(f"gap          {model.gap_:.4%}")
print(f"time         {time.perf_counter() - started:.1f} s (the first run also compiles)")
if sys.platform != "win32":
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"peak memory  {peak / (2**30 if sys.platform == 'darwin' else 2**20):.2f} GB")
