"""Labels for many dense rows from matrix products alone, wherever those leave no doubt."""

import numpy as np

from .._runtime.kernels import read_only, simd_kernel
from .._runtime.run import current_run, slices
from .._types import Array, Floats, Indices
from .rounding import EPS
from .sources.fast_metrics import COSINE, EUCLIDEAN, SQUARED

FORMS_WITH_PRODUCTS = (EUCLIDEAN, SQUARED, COSINE)
# A tile of scores stays in the cache, and a task dwarfs the cost of handing it out.
_ROWS_PER_TILE = 256
_PRODUCTS_PER_TASK = 1 << 23


def clear_labels(form: int, X: Array, centres: Array) -> Indices:
    """Each row's nearest centre, or -1 where rounding could hide a tie or a nearer one.

    Centre k scores ``offsets[k] + x . directions[k]``, which orders the centres as the metric does.
    """
    centres, width = centres.astype(np.float64), X.shape[1]
    with np.errstate(all="ignore"):  # Whatever overflows stays in doubt.
        if form == COSINE:
            middle, largest = np.zeros(width), np.abs(centres).max(axis=1, keepdims=True)
            centres /= np.where(largest > 0, largest, 1.0)
            directions = -centres / np.maximum(np.linalg.norm(centres, axis=1, keepdims=True), 1.0)
            offsets, reach = np.zeros(len(centres)), 1.0
        else:
            middle = np.median(centres, axis=0)
            centres -= middle
            directions, squares = -2 * centres, np.square(centres).sum(axis=1)
            offsets, reach = squares - directions @ middle, 2 * np.sqrt(squares.max())
        # A lead must exceed the error of two scores, and the ties that ``assign`` allows for.
        limits: np.finfo = np.finfo(X.dtype)
        per_length = 2 * (width + 8) * (float(limits.eps) + 16 * EPS) * reach
        per_square = 0.0 if form == COSINE else 16 * (width + 16) * EPS
        least = per_length * (2 * np.linalg.norm(middle) + reach * (form != COSINE))
        margin = (
            least + width * float(limits.tiny) ** 0.5 * (1 + reach),
            per_length,
            per_square,
            float(limits.max),
        )
        scoring = directions.astype(X.dtype), offsets, middle, margin

    if not np.abs(directions).max() * width < float(limits.max) ** 0.5:
        return np.full(len(X), -1)
    labels, rows = np.empty(len(X), dtype=np.intp), read_only(X)
    step = max(_PRODUCTS_PER_TASK // ((width + 16) * (len(centres) + 8)), _ROWS_PER_TILE)
    current_run().map(lambda part: _label(rows[part], *scoring, labels[part]), slices(len(X), step))
    return labels


@simd_kernel
def _label(
    X: Array,
    directions: Array,
    offsets: Floats,
    middle: Floats,
    margin: tuple[float, float, float, float],
    labels: Indices,
) -> None:
    best, second = np.empty(_ROWS_PER_TILE), np.empty(_ROWS_PER_TILE)
    for start in range(0, len(X), _ROWS_PER_TILE):
        rows, found = X[start : start + _ROWS_PER_TILE], labels[start : start + _ROWS_PER_TILE]
        products = np.dot(directions, rows.T)
        best[:], second[:], found[:] = np.inf, np.inf, -1
        for centre in range(len(offsets)):
            offset, line = offsets[centre], products[centre]
            for row in range(len(rows)):
                score, leading, label = offset + line[row], best[row], found[row]
                beaten = leading if score < leading else score
                second[row] = second[row] if second[row] < beaten else beaten
                found[row] = centre if score < leading else label
                best[row] = score if score < leading else leading
        for row in range(len(rows)):
            square = 0.0
            for axis in range(len(middle)):
                square += (rows[row, axis] - middle[axis]) ** 2
            needed = margin[0] + margin[1] * np.sqrt(square) + margin[2] * square
            if not (needed < second[row] - best[row] < np.inf and square < margin[3]):
                found[row] = -1
