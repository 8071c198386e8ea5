"""Set covering: the fewest medians that reach every client, and a bound on their number."""
