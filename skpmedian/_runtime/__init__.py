"""How work is carried out: compilation, threads, deadlines, progress and Dask."""
