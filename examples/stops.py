"""Place as few stops as keep every address within a walk, first freely and then with a capacity.

Usage: python examples/stops.py [number of addresses]
"""

import sys

import numpy as np
from matplotlib import pyplot
from matplotlib.patches import Circle

from skpmedian import PMedianClustering, plot

rng = np.random.default_rng(0)
n_addresses, walk = int(sys.argv[1]) if len(sys.argv) > 1 else 2000, 1.2  # Kilometres.
villages = np.array([[0, 0], [4, 1.5], [-3, 3], [1.5, -3.5]])
homes = rng.choice(4, n_addresses, p=[0.55, 0.2, 0.15, 0.1])
addresses = villages[homes] + 0.8 * rng.normal(size=(n_addresses, 2))

figure, axes = pyplot.subplots(
    1, 2, figsize=(12, 5.7), sharex=True, sharey=True, layout="constrained"
)
for ax, most in zip(axes, [None, n_addresses // 16], strict=True):
    model = PMedianClustering(None, max_distance=walk, size_max=most, random_state=0).fit(addresses)
    limit = f", for up to {most} addresses each" if most else ""
    proof = f"{model.n_clusters_} stops; at least {model.n_clusters_bound_} are needed"
    title = f"Within {walk} km{limit}\n{proof}"
    plot.plot_clusters(model, addresses, ax).set(title=title, xlabel="km", ylabel="", aspect=1)
    for stop in model.cluster_centers_:
        ax.add_patch(Circle(stop, walk, fill=False, linewidth=0.5, alpha=0.5))
    print(title)
figure.savefig("stops.png")
print("wrote stops.png")
