"""What the property-based tests against a MIP share: their settings, and random limits."""

import os

import numpy as np
from hypothesis import Phase, settings
from hypothesis import strategies as st

EXAMPLES = int(os.environ.get("SKPMEDIAN_EXAMPLES", "60"))
seeded = settings(
    max_examples=EXAMPLES, deadline=None, derandomize=True, database=None, phases=[Phase.generate]
)
seeds = st.integers(0, 2**32)


def drawn_loads(rng, n, p, count, equal):
    """Weights, demands, and ``count`` lower and upper limits around the mean load."""
    weights = rng.lognormal(size=n) if rng.random() < 0.5 else np.ones(n)
    demand = np.ones(n) if equal else np.append(3.0, rng.integers(10, size=n - 1))
    mean, spread = demand.sum() / p, rng.choice([0, 0.4])
    least = np.floor(mean * rng.choice([0, 0.6, 0.95, 1]) * (1 - spread * rng.random(count)))
    most = np.ceil(
        mean * rng.choice([1, 1.05, 1.4, p]) * (1 + spread * rng.normal(size=count)).clip(0)
    )
    return weights, demand, least, most
