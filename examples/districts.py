"""Divide a town's addresses into delivery districts, first freely and then of equal size.

Usage: python examples/districts.py [number of addresses]
"""

import sys

import numpy as np
from matplotlib import pyplot

from skpmedian import PMedianClustering, plot

rng = np.random.default_rng(0)
n_addresses = int(sys.argv[1]) if len(sys.argv) > 1 else 6000
quarters = np.array([[0, 0], [5, 2], [-4, 4], [2, -5], [0, 0]])  # Kilometres east and north.
spreads = np.array([0.8, 1.0, 1.2, 1.3, 3.0])
homes = rng.choice(5, n_addresses, p=[0.4, 0.2, 0.12, 0.08, 0.2])
addresses = quarters[homes] + spreads[homes, None] * rng.normal(size=(n_addresses, 2))

figure, axes = pyplot.subplots(
    1, 2, figsize=(12, 5), sharex=True, sharey=True, layout="constrained"
)
for ax, imbalance in zip(axes, [None, 0], strict=True):
    model = PMedianClustering(10, imbalance=imbalance, random_state=0).fit(addresses)
    sizes = np.bincount(model.labels_)
    extremes = " to ".join(f"{size:,}" for size in sorted({sizes.min(), sizes.max()}))
    title = (
        f"{extremes} addresses each\n"
        f"mean trip {model.inertia_ / n_addresses:.2f} km (gap {model.gap_:.1%})"
    )
    plot.plot_clusters(model, addresses, ax).set(title=title, xlabel="km", ylabel="")
    print(title)
figure.savefig("districts.png")
print("wrote districts.png")
