"""The upper bound under limits: starts, the core heuristic and local search."""
