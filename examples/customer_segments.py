"""Segments of a table with numbers, dates, categories and gaps. Each medoid is a real row."""

import numpy as np
import pandas as pd

from skpmedian import PMedianClustering

rng = np.random.default_rng(0)
kind = rng.integers(3, size=3000)
plans = ["free", "basic", "pro"]
customers = pd.DataFrame(
    {
        "spend": rng.lognormal(2 + kind, 0.5).round(2),
        "joined": pd.Timestamp("2024-01-01") - pd.to_timedelta(rng.poisson(200 + 300 * kind), "D"),
        "plan": pd.Categorical.from_codes(kind, plans, ordered=True),
        "channel": np.where(rng.random(3000) < 0.8, np.array(["app", "web", "phone"])[kind], None),
        "newsletter": rng.random(3000) < 0.1 + 0.4 * kind,
    }
)

rules = {"weights": {"spend": 2}}
model = PMedianClustering(3, "gower", metric_params=rules, random_state=0)
model.fit(customers)
print(model.cluster_centers_.assign(customers=np.bincount(model.labels_)))
print(f"No three customers represent the rest more than {model.gap_:.3%} better.")
