"""Row weighting local search for set covering (Gao, Yao, Weise and Li, EJOR 246, 2015).

It keeps one column fewer than the best cover. Each step drops the column that is missed least, and
adds the best one for a random row that is left out. Rows gain weight for as long as they are left
out, which drives the search away from where it has been. An ``Incidence`` and some columns go in,
and the smallest cover that was met comes out.
"""

from typing import NamedTuple

import numpy as np

from ...._runtime.kernels import helper, inlined, kernel, record, span
from ...._runtime.run import current_run
from ...._types import Array, Indices, Records
from ...common.sampling import LARGE_SAMPLE
from .incidence import Incidence

_WORK_PER_CALL = 2e7  # After these nanoseconds the kernel returns, for Ctrl-C and the deadline.
# ``owners`` is the sum of the columns that cover the row, which names the column if there is one.
_ROW = record(weight=int, count=int, owners=int, place=int)
_OPEN, _LEFT_OUT, _BEST, _STEP, _LAST = range(5)


class _State(NamedTuple):
    rows: Records
    # For an open column, the weight that only it covers; for a closed one, what it would add.
    scores: Indices
    stamps: Indices  # The step at which each column last changed.
    may_open: Array  # False for a dropped column, until a row near it changes.
    opened: Indices
    left_out: Indices
    best: Indices
    counters: Indices  # The lengths of those three lists, the steps, and the column added last.


class RowWeighting:
    """Every row must have a column. The start is completed greedily, hardest rows first."""

    def __init__(self, lists: Incidence, start: Indices, weights: Indices | None = None) -> None:
        (n, m), self._lists = lists.shape, lists
        rows, counters = np.zeros(n, dtype=_ROW), np.array([0, n, m + 1, 0, -1])
        rows["weight"], rows["place"] = 1 if weights is None else weights, np.arange(n)
        scores, stamps, opened, best = np.zeros((4, m), dtype=np.intp)
        may_open = np.ones(m, dtype=bool)
        self._state = _State(rows, scores, stamps, may_open, opened, np.arange(n), best, counters)
        _begin(lists, self._state, start, np.argsort(np.diff(lists.row_starts), kind="stable"))

    @property
    def best(self) -> Indices:
        return np.sort(self._state.best[: self._state.counters[_BEST]])

    @property
    def weights(self) -> Indices:
        return np.array(self._state.rows["weight"])

    def search(self, steps: int, work: float, enough: int, rng: np.random.Generator) -> None:
        """Go on until the steps or the work are spent, or a cover has no more than ``enough``."""
        run, state = current_run(), self._state
        while steps > 0 and work > 0 and state.counters[_BEST] > enough and not run.is_out_of_time:
            draws, first = rng.integers(2**31, size=min(steps, LARGE_SAMPLE)), state.counters[_STEP]
            spent = _take_steps(self._lists, state, draws, enough)
            steps, work = steps - (state.counters[_STEP] - first), work - spent
            run.count(spent)


@kernel
def _begin(lists: Incidence, state: _State, start: Indices, order: Indices) -> None:
    for row in range(len(state.rows)):
        _credit(lists, state, row, state.rows[row].weight)
    for column in start:
        _open(lists, state, column)
    for row in order:
        if not state.rows[row].count:
            _open(lists, state, _best_for(lists, state, row))
    for place in range(state.counters[_OPEN] - 1, -1, -1):
        if not state.scores[state.opened[place]]:
            _close(lists, state, place)
    _keep_if_best(state)


@kernel
def _take_steps(lists: Incidence, state: _State, draws: Indices, enough: int) -> int:
    """Return the work done."""
    counters, rows, work = state.counters, state.rows, 0
    for draw in draws:
        counters[_STEP] += 1
        while counters[_OPEN] and counters[_OPEN] >= counters[_BEST] - 1:
            work += _close(lists, state, _least_missed(state, draw)) + counters[_OPEN] // 2
            _keep_if_best(state)
        if counters[_BEST] <= max(enough, 1):
            break
        if counters[_LEFT_OUT]:
            row = state.left_out[draw % counters[_LEFT_OUT]]
            column = counters[_LAST] = _best_for(lists, state, row)
            work += _open(lists, state, column)
            _keep_if_best(state)
        for row in state.left_out[: counters[_LEFT_OUT]]:
            rows[row].weight += 1
            work += _credit(lists, state, row, 1)
        if work > _WORK_PER_CALL:
            break
    return work


@inlined
def _keep_if_best(state: _State) -> None:
    counters = state.counters
    if not counters[_LEFT_OUT] and counters[_OPEN] < counters[_BEST]:
        counters[_BEST] = counters[_OPEN]
        for place in range(counters[_OPEN]):
            state.best[place] = state.opened[place]


@inlined
def _credit(lists: Incidence, state: _State, row: int, amount: int) -> int:
    """Add to the scores of a row's columns, which may all open again. Return their number."""
    columns, scores, may_open = lists.row_columns, state.scores, state.may_open
    for entry in span(lists.row_starts[row], lists.row_starts[row + 1]):
        scores[columns[entry]] += amount
        may_open[columns[entry]] = True
    return int(lists.row_starts[row + 1] - lists.row_starts[row])


@helper
def _best_for(lists: Incidence, state: _State, row: int) -> int:
    """The column of highest score that may open; on ties, the one that changed longest ago."""
    best, key = -1, (False, -1, 0)
    for entry in span(lists.row_starts[row], lists.row_starts[row + 1]):
        column = np.intp(lists.row_columns[entry])
        rival = (state.may_open[column], state.scores[column], -state.stamps[column])
        if rival > key:
            best, key = int(column), rival
    return int(best)


@helper
def _least_missed(state: _State, draw: int) -> int:
    """The place of the open column of least score in a sample, but not the one added last."""
    opened, scores, stamps, count = state.opened, state.scores, state.stamps, state.counters[_OPEN]
    first, best, least = draw % max(count - LARGE_SAMPLE + 1, 1), 0, 2**62
    for place in range(first, min(first + LARGE_SAMPLE, count)):
        column = opened[place]
        if scores[column] <= least and column != state.counters[_LAST]:  # noqa: SIM102
            if scores[column] < least or stamps[column] < stamps[opened[best]]:
                best, least = place, scores[column]
    return best


@helper
def _open(lists: Incidence, state: _State, column: int) -> int:
    counters, scores, gained, work = state.counters, state.scores, state.scores[column], 0
    for entry in span(lists.column_starts[column], lists.column_starts[column + 1]):
        index = np.intp(lists.column_rows[entry])
        row = state.rows[index]
        if row.count == 0:
            work += _credit(lists, state, index, -row.weight)
            counters[_LEFT_OUT] -= 1
            last = state.left_out[row.place] = state.left_out[counters[_LEFT_OUT]]
            state.rows[last].place = row.place
        elif row.count == 1:
            scores[row.owners] -= row.weight
        row.count, row.owners, work = row.count + 1, row.owners + column, work + 2
    scores[column], state.stamps[column] = gained, counters[_STEP]
    state.opened[counters[_OPEN]] = column
    counters[_OPEN] += 1
    return work


@helper
def _close(lists: Incidence, state: _State, place: int) -> int:
    counters, scores, column, work = state.counters, state.scores, state.opened[place], 0
    counters[_OPEN] -= 1
    state.opened[place], scores[column] = state.opened[counters[_OPEN]], 0
    for entry in span(lists.column_starts[column], lists.column_starts[column + 1]):
        index = np.intp(lists.column_rows[entry])
        row = state.rows[index]
        row.count, row.owners, work = row.count - 1, row.owners - column, work + 2
        if row.count == 0:
            work += _credit(lists, state, index, row.weight)
            row.place, state.left_out[counters[_LEFT_OUT]] = counters[_LEFT_OUT], index
            counters[_LEFT_OUT] += 1
        elif row.count == 1:
            scores[row.owners] += row.weight
    state.may_open[column], state.stamps[column] = False, counters[_STEP]
    return work
