"""Compilation, threads, the deadline, progress and Dask."""
