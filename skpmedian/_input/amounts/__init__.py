"""Weights, demands and limits on size."""
