"""Choose the number of clusters in a pipeline.

Usage: python examples/grid_search.py [number of samples]
"""

import sys

from sklearn.datasets import make_blobs
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from skpmedian import PMedianClustering

n_samples = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
X, _ = make_blobs(n_samples, n_features=10, centers=6, random_state=0)

pipeline = Pipeline([("scale", StandardScaler()), ("cluster", PMedianClustering(random_state=0))])
grid = {"cluster__n_clusters": range(2, 11)}
folds = KFold(3, shuffle=True, random_state=0)  # Sorted rows would leave whole groups out.
search = GridSearchCV(pipeline, grid, cv=folds).fit(X)

print(f"best: {search.best_params_}, silhouette {search.best_score_:.2f}")
