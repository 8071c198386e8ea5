"""Place depots among candidate sites, for weighted towns, with two depots already built.

Usage: python examples/depots.py [number of towns]
"""

import sys

import numpy as np
from sklearn.metrics.pairwise import haversine_distances

from skpmedian import p_median

EARTH_RADIUS_KM = 6371

rng = np.random.default_rng(0)
n_towns = int(sys.argv[1]) if len(sys.argv) > 1 else 5000
towns = rng.uniform([44, 0], [52, 15], (n_towns, 2))  # Latitude and longitude, in degrees.
sites = rng.uniform([44, 0], [52, 15], (300, 2))
people = rng.lognormal(8, 1, n_towns)

kilometres = EARTH_RADIUS_KM * haversine_distances(np.radians(towns), np.radians(sites))
plan = p_median(kilometres, 8, weights=people, fixed=[0, 1], random_state=0)

for site in plan.medians:
    served = people[plan.assignment == site].sum()
    print(f"site {site:3} at {sites[site, 0]:.2f} N {sites[site, 1]:5.2f} E serves {served:12,.0f}")
print(
    f"mean trip {plan.cost / people.sum():.2f} km; no plan beats {plan.bound / people.sum():.2f} km"
)
