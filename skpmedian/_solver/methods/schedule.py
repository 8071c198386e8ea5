"""What the Lagrangean loop does next, and when it stops.

There are two kinds of work: raising the bound, and improving the medians. Each *promises* a third
of what it closed of the gap lately, but no more than is left for it. The loop takes the kind that
promises most for its work, and stops when neither *pays*: a step that takes as much work as the
first round did must promise ``price`` of the gap. Work is counted, never timed, so runs repeat.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.run import current_run
from ..bound.ascent import Ascent
from ..objective import Solution
from ..search import Search, Settings


class Params:
    price = 0.45
    least_price = 0.1  # The share of it that is left when ``tol`` falls from its default to 0.
    memory = 1 / 3
    wide_gap = 1e-3  # Cheaper medians count against this gap at most, however wide it is.
    doubt = 0.03  # The share of the gap that is left for the medians even if the openings deny it.
    free_work = 2e7  # Nanoseconds added to the first round's, since nobody notices them.


class Step(NamedTuple):
    promise: float  # In cost.
    work: float


class Schedule:
    def __init__(self, search: Search, tol: float) -> None:
        self._search, self._tol, self._began = search, tol, current_run().work
        self._price = Params.price * np.clip(tol / Settings.tol, Params.least_price, 1.0)
        self._first_round = 0
        self._ascent = self._core = Step(np.inf, 0.0)  # The last of each kind.
        self._relaxation = np.inf  # The cost of the latest openings, which no bound can pass.

    @property
    def is_over(self) -> bool:
        return self._search.gap <= self._tol or not any(map(self._pays, self._next_steps()))

    def wants_ascent(self) -> bool:
        ascent, core = self._next_steps()
        ahead = ascent.promise * core.work >= core.promise * ascent.work
        return self._pays(ascent) and (ahead or not self._pays(core))

    def high_enough(self, dual_value: float, primal_value: float) -> bool:
        """Whether an ascent may end, since one more burst, a ninth of a round, could not pay."""
        rise = min(primal_value, self._cost) - dual_value
        return rise <= max(self._tol * self._cost / 2, self._price / 9 * (self._cost - dual_value))

    def wants_pricing(self, ascent: Ascent) -> bool:
        """Radii can prove no more than their dual value. A quick pass is worth its ranking."""
        search = self._search
        step = Step(ascent.dual_value - search.bound, search.instance.pass_work / 2)
        return not (search.bound and search.plan.slow_passes) or self._pays(step)

    def note_ascent(self, ascent: Ascent, risen: float, work: float) -> None:
        self._relaxation = max(ascent.primal_value, ascent.dual_value)
        self._ascent = self._after(self._ascent, risen, work)

    def note_core(self, before: Solution, work: float) -> None:
        self._first_round = self._first_round or current_run().work - self._began
        self._core = self._after(self._core, self._search.gain_over(before) * self._cost, work)

    def forgo_ascents(self) -> None:
        self._ascent, self._relaxation = Step(0.0, 0.0), self._search.bound

    @property
    def _cost(self) -> float:
        """While clients are left out, each is taken to cost as much as all the others."""
        best = self._search.best
        return max(best.cost, self._search.bound) * (1 + best.unserved) or float(best.unserved)

    @property
    def _gap(self) -> float:
        return self._cost - self._search.bound

    def _after(self, last: Step, closed: float, work: float) -> Step:
        return Step(min(Params.memory * max(closed, last.promise), self._gap), work)

    def _next_steps(self) -> tuple[Step, Step]:
        for_bound = min(max(self._relaxation - self._search.bound, 0.0), self._gap)
        for_medians = max(self._gap - for_bound, Params.doubt * self._gap)
        return (
            Step(min(self._ascent.promise, for_bound), self._ascent.work),
            Step(min(self._core.promise, for_medians) * self._worth(for_medians), self._core.work),
        )

    def _worth(self, for_medians: float) -> float:
        return max(for_medians / (Params.wide_gap * self._cost or 1.0), 1.0)

    def _pays(self, step: Step) -> bool:
        return self._pays_for(self._gap, step)

    def _pays_for(self, stake: float, step: Step) -> bool:
        asked = self._price * (stake + self._tol * self._cost)
        return bool(step.promise * (self._first_round + Params.free_work) > asked * step.work)
