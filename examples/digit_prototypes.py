"""Medoids are real samples, so each cluster can be shown by one of its own images.

Usage: python examples/digit_prototypes.py [number of samples]
"""

import sys

from matplotlib import pyplot
from sklearn.datasets import load_digits

from skpmedian import PMedianClustering

X = load_digits().data[: int(sys.argv[1]) if len(sys.argv) > 1 else None]
model = PMedianClustering(n_clusters=20, random_state=0).fit(X)

figure, axes = pyplot.subplots(2, 10, figsize=(10, 3), layout="constrained")
for cluster, ax in enumerate(axes.flat):
    ax.imshow(model.cluster_centers_[cluster].reshape(8, 8), cmap="gray_r")
    ax.set(title=f"{(model.labels_ == cluster).sum()} like it", xticks=[], yticks=[])
figure.suptitle(f"20 prototypes, within {model.gap_:.3%} of the best possible")
figure.savefig("digit_prototypes.png")
print("wrote digit_prototypes.png")
