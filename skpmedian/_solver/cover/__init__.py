"""The fewest medians that reach every client: the location set covering problem."""
