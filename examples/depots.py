"""Place depots among candidate sites, for weighted towns, with two depots already built.

First any depot may serve any number of people, and then each has a capacity.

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
capacity = np.round(people.sum() * rng.uniform(0.08, 0.16, len(sites)))

for limit in (None, capacity):
    plan = p_median(kilometres, 8, weights=people, fixed=[0, 1], capacity=limit, random_state=0)
    print("Without capacities:" if limit is None else "With them:")
    for site in plan.medians:
        served, (north, east) = people[plan.assignment == site].sum(), sites[site]
        print(
            f"site {site:3} at {north:.2f} N {east:5.2f} E is {served / capacity[site]:4.0%} full"
        )
    trip, least = plan.cost / people.sum(), plan.bound / people.sum()
    print(f"mean trip {trip:.2f} km; no plan beats {least:.2f} km")
