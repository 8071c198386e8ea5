"""Calling the caller's function: pair by pair, in blocks, or from a kernel."""

import inspect
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from ..._containers import column_types, for_numpy, is_frame
from ..._custom_metric import CustomMetric
from ..._runtime.kernels import uncached_kernel
from ..._types import Array, Floats, Indices
from ..rounding import fault_among
from ..samples import Samples

# A function that is declared symmetric may differ by this share, as float32 would.
_ASYMMETRY = 1e-5


class Function:
    """Computes just the wanted pairs of a tile, and refuses values that are no costs."""

    def __init__(
        self, metric: CustomMetric, params: dict[str, Any], left: Samples, right: Samples
    ) -> None:
        self._metric, self._params, self._left, self._right = metric, params, left, right
        self.shape = left.shape[0], right.shape[0]
        self.symmetric = bool(metric.symmetric) and left is right
        self._name = getattr(metric.function, "__name__", type(metric.function).__name__)
        self._arguments, self.is_blockwise = self._compiled_arguments(), bool(metric.blockwise)
        # Nanoseconds for a pair, which is a guess, and how many make a short task.
        quick = metric.blockwise or self._arguments is not None
        self.effort, self.tile_side = (50.0, 256) if quick else (2000.0, 64)
        # The largest cost so far, to judge residue by. New samples are taken to be of unit scale.
        self.largest = 0.0 if left is right else 1.0

    def fill(self, rows: Indices, columns: Indices, wanted: Array, tile: Floats) -> None:
        if self._metric.blockwise:
            self._fill_by_blocks(rows, columns, wanted, tile)
        elif self._arguments is not None:
            sides = _typed(self._left[rows]), _typed(self._right[columns])
            _fill(self._metric.function, *sides, self._arguments, wanted, tile)
        else:
            values = self._call_each(rows, columns, np.argwhere(wanted).tolist())
            tile[wanted] = self._numbers(values, (len(values),))
        self._check(tile[wanted])
        np.maximum(tile, 0.0, out=tile)

    def check_symmetry(self, rows: Indices, known: Floats) -> None:
        """``known`` holds the costs among these rows, as they were computed above the diagonal."""
        below, mirrored = np.tri(len(rows), k=-1, dtype=bool), known.copy()
        if below.any():
            self.fill(rows, rows, below, mirrored)
        differences = np.abs(mirrored - known)
        if differences.max() > _ASYMMETRY * known.max():
            row, column = np.unravel_index(differences.argmax(), known.shape)
            raise ValueError(
                f"The metric {self._name!r} is declared symmetric, but gives "
                f"{mirrored[row, column]:.6g} for samples {rows[row]} and {rows[column]}, and "
                f"{known[row, column]:.6g} the other way. Pass symmetric=False."
            )

    def _call_each(self, rows: Indices, columns: Indices, pairs: list[list[int]]) -> list[Any]:
        """A function that cannot take the rows of a numeric frame as they come gets arrays."""

        def call(left: Samples, right: Samples) -> list[Any]:
            function, samples, medoids = self._metric.function, left.each(rows), right.each(columns)
            return [
                function(samples[row], medoids[column], **self._params) for row, column in pairs
            ]

        sides = self._left, self._right
        try:
            return call(*sides)
        except Exception as error:
            arrays = _as_array(sides[0]), _as_array(sides[1])
            if arrays == sides or _succeeds(self._metric.function, sides, self._params):
                raise
            try:
                values = call(*arrays)
            except Exception:
                raise error from None
        self._left, self._right = arrays
        return values

    def _fill_by_blocks(self, rows: Indices, columns: Indices, wanted: Array, tile: Floats) -> None:
        """Rows that lack the same columns make one block."""
        if wanted.all():
            tile[:] = self._block(rows, columns)
            return
        alike = defaultdict(list)
        for row, pattern in enumerate(np.packbits(wanted, axis=1)):
            alike[pattern.tobytes()].append(row)
        for group in alike.values():
            if len(lacking := np.flatnonzero(wanted[group[0]])):
                tile[np.ix_(np.array(group), lacking)] = self._block(rows[group], columns[lacking])

    def _block(self, rows: Indices, columns: Indices) -> Floats:
        block = self._metric.function(self._left[rows], self._right[columns], **self._params)
        return self._numbers(block, (len(rows), len(columns)))

    def _numbers(self, values: Any, shape: tuple[int, ...]) -> Floats:
        expected = f"a matrix of shape {shape}" if len(shape) == 2 else "one number for each pair"
        try:
            numbers = np.asarray(values, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(f"The metric {self._name!r} must return {expected}.") from error
        if len(shape) == 1 and numbers.size == shape[0]:
            return numbers.reshape(shape)
        if numbers.shape != shape:
            raise ValueError(
                f"The metric {self._name!r} must return {expected}, but returned the shape "
                f"{numbers.shape[2 - len(shape) :]}. A function of two blocks of samples needs "
                "CustomMetric(function, blockwise=True), and one of two samples blockwise=False."
            )
        return numbers

    def _check(self, values: Floats) -> None:
        high = values.max()
        if found := fault_among(values.min(), high, max(high, self.largest)):
            raise ValueError(
                f"The metric {self._name!r} returned {found}: every distance must be a finite, "
                "non-negative number. Turn a similarity into a distance."
            )
        self.largest = max(high, self.largest)

    def _compiled_arguments(self) -> tuple[Any, ...] | None:
        """The parameters by position, if the function can run in a kernel on these samples."""
        function: Any = self._metric.function
        # Two threads inside Numba's own parallel code can abort the process.
        if (
            self._metric.blockwise
            or not is_jitted(function)
            or function.targetoptions.get("parallel", False) is not False
        ):
            return None
        bound = inspect.signature(function.py_func).bind(None, None, **self._params)
        bound.apply_defaults()
        first, arguments = np.zeros(1, dtype=np.intp), bound.args[2:]
        if bound.kwargs or not all(map(_is_typable, (self._left, self._right))):
            return None
        try:
            sides = _typed(self._left[first]), _typed(self._right[first])
            _fill(function, *sides, arguments, np.zeros((1, 1), dtype=bool), np.zeros((1, 1)))
        except numba.NumbaError:  # type: ignore[attr-defined]
            return None  # Called from Python, it either works or shows its own error.
        return arguments


def _as_array(samples: Samples) -> Samples:
    given = samples.given
    numeric = is_frame(given) and all(dtype.kind in "biuf" for dtype in column_types(given))
    return Samples(np.array(for_numpy(given), dtype=np.float64, order="C")) if numeric else samples


def _succeeds(function: Callable[..., Any], sides: tuple[Samples, Samples], params: Any) -> bool:
    """On the first pair; if so, a later fault is not one of the rows' type."""
    try:
        function(*(side.each(np.zeros(1, dtype=np.intp))[0] for side in sides), **params)
    except Exception:
        return False
    return True


def _is_typable(samples: Samples) -> bool:
    """Whether the samples are numbers, strings or arrays, all of one type."""
    if isinstance(samples.given, np.ndarray) and samples.given.dtype.kind in "biufc":
        return True
    if is_frame(samples.given):
        return False
    each = samples.each(np.arange(samples.shape[0]))
    if all(isinstance(sample, np.ndarray) for sample in each):
        return len({(sample.dtype, sample.ndim) for sample in each}) == 1
    if (kinds := set(map(type, each))) == {int}:
        return min(each) >= -(2**63) and max(each) < 2**63
    return kinds in ({str}, {float})


def _typed(block: Any) -> Any:
    if isinstance(block, np.ndarray) and block.dtype.kind in "biufc":
        return np.ascontiguousarray(block)
    # Copies share one layout, and are all writable.
    each = [sample.copy() if isinstance(sample, np.ndarray) else sample for sample in block]
    return numba.typed.List(each)


@uncached_kernel
def _fill(
    function: Callable[..., float], left: Any, right: Any, extra: Any, wanted: Array, tile: Floats
) -> None:
    for row in range(len(left)):
        sample = left[row]
        for column in range(len(right)):
            if wanted[row, column]:
                tile[row, column] = function(sample, right[column], *extra)
