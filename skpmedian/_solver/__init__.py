"""The p-median solver. It sees costs only through ``_distances.costs.Costs``."""
