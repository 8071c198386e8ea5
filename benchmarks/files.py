"""Readers for the public data of ``--data``, which is found by file name at any depth."""

import csv
import gzip
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from .instances import Case


def find(folder: Path | None, name: str) -> Path | None:
    path = next(folder.rglob(name), None) if folder else None
    if folder and path is None:
        print(f"Skipped: {folder} has no {name}.")
    return path


def birch(path: Path) -> np.ndarray:
    """The number of points and of dimensions come first, and points beyond that do not count."""
    n, dimensions, *values = gzip.decompress(path.read_bytes()).split()
    return np.array(values, dtype=float).reshape(-1, int(dimensions))[: int(n)]


def capacitated(path: Path) -> tuple[np.ndarray, np.ndarray, float, int]:
    """Points, demands, the capacity and p, from n and p and then rows of x, y, capacity, demand."""
    _, p, *values = gzip.decompress(path.read_bytes()).split()
    rows = np.array(values, dtype=float).reshape(-1, 4)
    return rows[:, :2].copy(), rows[:, 3].copy(), rows[0, 2], int(p)


def tsplib(path: Path) -> np.ndarray:
    rows = [line.split() for line in path.read_text().splitlines()]
    return np.array([row[1:] for row in rows if len(row) == 3 and row[0].isdigit()], dtype=float)


def orlib(path: Path) -> Case:
    header, *edges = np.loadtxt(path, dtype=int)
    # Of two edges between one pair, the later counts.
    lengths = {(min(a, b) - 1, max(a, b) - 1): length for a, b, length in edges}
    ends = tuple(np.array(list(lengths), dtype=np.int32).T)
    graph = sparse.csr_matrix((list(lengths.values()), ends), shape=(header[0], header[0]))
    return Case(path.stem, dijkstra(graph, directed=False), int(header[2]), "precomputed")


def mixed_table(name: str, path: Path, n: int, p: int) -> Case:
    """The first rows of a CSV file, with text as codes and ``?`` as NaN."""
    with gzip.open(path, "rt") as lines:
        cells = np.array(list(csv.reader(lines, skipinitialspace=True))[1 : n + 1])
    X, categorical = np.empty(cells.shape), []
    for place, column in enumerate(cells.T):
        if np.char.isdigit(column).all():
            X[:, place] = column.astype(float)
        else:
            X[:, place] = np.where(column == "?", np.nan, np.unique(column, return_inverse=True)[1])
            categorical.append(place)
    return Case(name, X, p, "gower", {"categorical": categorical, "missing": "skip"})
