"""Costs from the caller's own function."""

import copy
import inspect
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple, Self

import numba
import numpy as np
import sklearn
from numba.extending import is_jitted

from ..._custom_metric import CustomMetric
from ..._frames import Samples, column_types, for_numpy, is_frame
from ..._runtime.jit import kernel, uncached_kernel
from ..._runtime.progress import Phase
from ..._runtime.run import current_run, evenly_spaced
from ..._types import Array, Floats, Indices
from ..rounding import fault_among
from .tiled import Tiled

# A function that is declared symmetric may differ by this share, as float32 would.
_ASYMMETRY = 1e-5

# A kept cost has its sign flipped, so that memory fresh from the system reads as unknown.
_CLAIMED = 1.0
_NO_LINE = np.iinfo(np.intp).max
_NOT_KEPT = -1
_READING_EFFORT = 3.0
_SYMMETRY_PROBES = 8
# A function that is asked again may differ by this share of its largest value. One that takes the
# root of a float32 matrix product does, when the blocks have another shape.
_NOISE = 2e-3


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


# --- Costs from an expensive function, each computed when first needed and kept if it fits.
# Values lie in *lines*, each with one sample's costs to or from all others. If everything fits,
# every sample has a line from the start. Otherwise lines go, while they last, to the samples on the
# short side of each query, and a pair lives in the older line of its two samples.


class Lines(NamedTuple):
    ages: Indices  # The lower, the older.
    starts: Indices


class Memory:
    """Shared by all views of a source, and by their threads."""

    def __init__(self, shape: tuple[int, int], symmetric: bool, capacity: int) -> None:
        self.shape, self.symmetric, self.lock = shape, symmetric, threading.Lock()
        n, m = shape
        self.rows = Lines(np.full(n, _NO_LINE), np.zeros(n, dtype=np.intp))
        unlined = Lines(np.full(m, _NO_LINE), np.zeros(m, dtype=np.intp))
        self.columns = self.rows if symmetric else unlined
        needed, index = n * (n + 1) // 2 if symmetric else n * m, np.arange(n, dtype=np.intp)
        self.holds_all, self.is_full = needed <= capacity, False
        self._size, self._used = min(needed, capacity), 0
        if self.holds_all:
            self.rows.ages[:] = -index
            self.rows.starts[:] = index * (index + 1) // 2 if symmetric else index * m

    @cached_property
    def values(self) -> Floats:
        """They are first asked for under the lock, and never by a caller that keeps nothing."""
        return np.zeros(self._size)

    def __reduce__(self) -> tuple[Any, ...]:
        """Dask workers keep nothing."""
        return Memory, (self.shape, self.symmetric, 0)

    def reserve(self, rows: Indices, columns: Indices) -> None:
        sides = [(self.rows, rows, self.shape[1]), (self.columns, columns, self.shape[0])]
        lines, wanted, length = sides[len(columns) < len(rows)]
        with self.lock:
            room = (len(self.values) - self._used) // length
            if room and all((side.ages[slots] == _NO_LINE).any() for side, slots, _ in sides):
                fresh = np.unique(wanted[lines.ages[wanted] == _NO_LINE])[:room]
                lines.starts[fresh] = self._used + length * np.arange(len(fresh), dtype=np.intp)
                lines.ages[fresh] = lines.starts[fresh]
                self._used += length * len(fresh)


class Remembered(Tiled):
    """``slots`` number the samples when both sides are the same; equal ones may share a slot."""

    costly_pairs = True

    def __init__(self, function: Function, slots: Indices | None = None) -> None:
        super().__init__(*function.shape)
        self._function, self.symmetric = function, function.symmetric
        self._slots = (self.clients, self.candidates) if slots is None else (slots, slots)
        shape = int(self._slots[0].max()) + 1, int(self._slots[1].max()) + 1
        capacity = int(sklearn.get_config()["working_memory"] * 2**20) // 8
        self._memory = Memory(shape, self.symmetric, capacity)
        self.effort, self.tile_side = function.effort, function.tile_side
        self.needs_blocks = function.is_blockwise  # The pairs that are known cut its blocks up.
        if self.symmetric:
            few = evenly_spaced(self.shape[0], _SYMMETRY_PROBES)
            function.check_symmetry(few, self._tile(few, few))

    @property
    def noise(self) -> float:
        return 0.0 if self._memory.holds_all else _NOISE * self._function.largest

    def without_memory(self) -> Self:
        view = copy.copy(self)
        view._memory = Memory(self._memory.shape, self.symmetric, 0)
        return view

    def prepare_for_passes(self) -> None:
        """Everything will be needed, and the function is quickest on large blocks."""
        if not self._memory.holds_all:
            return

        def compute(block: Any) -> None:
            for _ in self._tiles(block.clients, block.candidates):
                pass

        if not self._memory.is_full:
            current_run().progress.phase(Phase.DISTANCES)
            current_run().map(compute, self.blocks())
        self._memory.is_full, self.costly_pairs = True, False
        self.effort, self.tile_side = _READING_EFFORT, Tiled.tile_side

    def _tiles(self, clients: slice, candidates: slice) -> Iterator[tuple[int, int, Array]]:
        if not self._memory.holds_all:
            self._memory.reserve(self._slots[0][self.clients], self._slots[1][self.candidates])
        return super()._tiles(clients, candidates)

    def _tile(self, clients: Indices, candidates: Indices) -> Floats:
        memory, shape = self._memory, (len(clients), len(candidates))
        sides = memory.rows, self._slots[0][clients], memory.columns, self._slots[1][candidates]
        tile, places = np.full(shape, np.nan), np.empty(shape, dtype=np.intp)
        while True:
            wanted = np.zeros(shape, dtype=bool)
            with memory.lock:
                claimed, awaited = _recall(memory.values, *sides, tile, wanted, places)
            if claimed:
                try:
                    self._function.fill(clients, candidates, wanted, tile)
                except BaseException:
                    memory.values[places[wanted & (places != _NOT_KEPT)]] = 0.0
                    raise
                _keep(memory.values, tile, wanted, places)
            if not awaited:
                return tile
            if not claimed:  # Another thread is computing the rest.
                current_run().checkpoint()
                time.sleep(1e-4)


@kernel
def _recall(
    values: Floats,
    row_lines: Lines,
    rows: Indices,
    column_lines: Lines,
    columns: Indices,
    tile: Floats,
    wanted: Array,
    places: Indices,
) -> tuple[int, int]:
    """Fill the gaps of a tile with what is known, and claim what nobody is computing."""
    ages, starts = column_lines.ages[columns], column_lines.starts[columns]
    claimed = awaited = 0
    for row in range(len(rows)):
        age, start = row_lines.ages[rows[row]], row_lines.starts[rows[row]]
        for column in range(len(columns)):
            if not np.isnan(tile[row, column]):
                continue
            place = start + columns[column] if age <= ages[column] else starts[column] + rows[row]
            if min(age, ages[column]) == _NO_LINE:
                place = _NOT_KEPT
            elif np.signbit(values[place]):
                tile[row, column] = -values[place]
                continue
            elif values[place] == _CLAIMED:
                awaited += 1
                continue
            else:
                values[place] = _CLAIMED
            wanted[row, column], places[row, column] = True, place
            claimed += 1
    return claimed, awaited


@kernel
def _keep(values: Floats, tile: Floats, wanted: Array, places: Indices) -> None:
    for row in range(len(tile)):
        for column in range(tile.shape[1]):
            if wanted[row, column] and places[row, column] != _NOT_KEPT:
                values[places[row, column]] = -abs(tile[row, column])
