"""Limits on the load of each median: the capacitated p-median problem, with least loads too."""
