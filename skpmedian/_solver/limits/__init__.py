"""Limits on the load of each median: a second kind of assignment, and of saving."""
