"""The upper bound: starts, the core heuristic and swap search."""
