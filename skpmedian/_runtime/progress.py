"""What ``verbose=1`` shows: the phase, the best figures so far, and the rest of a long pass."""

import sys
import time
from abc import abstractmethod
from collections.abc import Callable
from enum import StrEnum
from statistics import fmean
from typing import NamedTuple

_REDRAW_SECONDS = 0.1
_FIRST_LINE_SECONDS, _MOST_LINE_SECONDS = 10.0, 600.0  # The pauses in a log double between these.
_TIMED_SECONDS, _TIMED_SHARE = 2.0, 0.002  # A pass is timed over stretches at least so long,
_STEADY = 1.25  # and its rate is trusted if two in a row agree within this factor.
_RATES = 4  # A forecast averages this many of the latest rates.


class Phase(StrEnum):
    """The work of a fit, in the words that its user reads."""

    STARTING = "making a first guess"  # Seeding, k-means and aggregation.
    NEIGHBOURS = "finding neighbours"
    DISTANCES = "computing distances"
    MEETING_LIMITS = "meeting the limits"  # Covers, and the search for the fewest clusters.
    IMPROVING = "improving the medoids"  # Swaps and the core heuristic.
    RAISING = "preparing the proof"  # The ascent, and cuts.
    PROVING = "checking the proof"  # A pricing pass.
    BRANCHING = "closing the gap"
    DONE = "done"
    STOPPED = "stopped"


# Only these phases are a single pass, whose rest can be foretold.
_PASSES = (Phase.PROVING, Phase.DISTANCES)


class Figures(NamedTuple):
    cost: float  # Infinite while there is no answer.
    bound: float
    gap: float


class Progress:
    """The silent default, which ignores every report but a notice."""

    def notice(self, message: str) -> None:
        """Explain a wait, but only to a terminal or a notebook: logs stay clean."""
        if _is_watched():
            print(message, file=sys.stderr, flush=True)

    def follow(self, figures: Callable[[], Figures]) -> None:
        """Read the figures from here, whenever they are shown."""

    def phase(self, name: Phase) -> None:
        """Name the work that starts now."""

    def advance(self, fraction: float) -> None:
        """Report how much of the current pass is done."""

    def explored(self, nodes: int) -> None:
        """Report the size of the tree."""

    def counted(self, count: int | None, bound: int) -> None:
        """Report the fewest clusters found, if any, and how many are proven to be needed."""

    def succeed(self) -> None:
        """Report that the call has its answer."""

    def close(self) -> None:
        """Leave the last figures on the screen."""


class InnerProgress(Progress):
    """For a solve within a phase, which only keeps the clock of that phase running."""

    def __init__(self, outer: Progress) -> None:
        self._outer = outer

    def phase(self, name: Phase) -> None:
        self._outer.advance(0.0)

    def advance(self, fraction: float) -> None:
        self._outer.advance(0.0)


class _Forecast:
    """The time left in a pass. Its start does not count, since that may include compiling."""

    def __init__(self) -> None:
        self.fraction = 0.0
        self._mark: tuple[float, float] | None = None  # The time and fraction of the last timing.
        self._rates: list[float] = []
        self._is_trusted = False

    @property
    def seconds_left(self) -> float | None:
        return (1 - self.fraction) / fmean(self._rates[-_RATES:]) if self._is_trusted else None

    def note(self, now: float, fraction: float) -> None:
        if fraction < self.fraction or not fraction:  # Another pass has begun.
            self._mark, self._rates, self._is_trusted = None, [], False
        self.fraction = fraction
        if self._mark is None:
            self._mark = (now, fraction) if fraction else None
            return
        spent, done = now - self._mark[0], fraction - self._mark[1]
        if spent >= _TIMED_SECONDS and done >= _TIMED_SHARE:
            self._mark = now, fraction
            self._rates.append(done / spent)
            last = self._rates[-2:]
            # Once a time is shown it stays, or it would flicker on a busy machine.
            self._is_trusted |= len(last) == 2 and max(last) <= _STEADY * min(last)


class _Display(Progress):
    """Keeps what there is to show."""

    def __init__(self) -> None:
        self._began, self._nodes = time.perf_counter(), 0
        self._phase, self._ending, self._forecast = Phase.STARTING, Phase.STOPPED, _Forecast()
        self._figures: Callable[[], Figures] | None = None
        self._count = ""

    def follow(self, figures: Callable[[], Figures]) -> None:
        self._figures, self._nodes = figures, 0
        self._show(is_news=True)

    def phase(self, name: Phase) -> None:
        is_news, self._phase, self._forecast = name != self._phase, name, _Forecast()
        self._show(is_news=is_news)

    def advance(self, fraction: float) -> None:
        if self._phase in _PASSES:
            self._forecast.note(time.perf_counter(), fraction)
        self._show(is_news=False)

    def explored(self, nodes: int) -> None:
        self._nodes = nodes
        self._show(is_news=False)

    def counted(self, count: int | None, bound: int) -> None:
        found = "no answer yet" if count is None else f"{count:,} clusters"
        self._count = f"{found} (at least {bound:,} needed)"
        self._show(is_news=False)

    def succeed(self) -> None:
        self._ending = Phase.DONE

    def close(self) -> None:
        self.phase(self._ending)

    @abstractmethod
    def _show(self, *, is_news: bool) -> None: ...

    @property
    def _seconds(self) -> float:
        return time.perf_counter() - self._began

    def _status(self) -> str:
        parts = [_clock(self._seconds), *[self._count] * bool(self._count)]
        cost, bound, gap = self._figures() if self._figures else (float("inf"), 0.0, 0.0)
        if has_answer := cost < float("inf"):
            parts.append(f"cost {cost:.7g}")
        if bound > 0:
            parts.append(f"bound {bound:.7g}" + f", gap {max(gap, 0.0):.3%}" * has_answer)
        if self._nodes:
            parts.append(f"{self._nodes:,} cases checked")
        if self._forecast.seconds_left is not None:
            parts.append(f"{_clock(self._forecast.seconds_left)} left in this step")
        return f"{self._phase:<22} {', '.join(parts)}"


class StatusLine(_Display):
    """One line that is redrawn. Only a pass has a known length, so only a long one gets a bar."""

    def __init__(self) -> None:
        from tqdm.auto import tqdm  # Slow to import, and silent fits never need it.

        super().__init__()
        self._bar = tqdm(total=1.0, desc=self._status(), bar_format="{desc}{bar:0}")
        self._drawn = 0.0

    def notice(self, message: str) -> None:
        self._bar.write(message, file=sys.stderr)

    def close(self) -> None:
        super().close()
        self._bar.close()

    def _show(self, *, is_news: bool) -> None:
        if is_news or self._seconds > self._drawn + _REDRAW_SECONDS:
            self._drawn, has_bar = self._seconds, self._forecast.seconds_left is not None
            self._bar.n = self._forecast.fraction if has_bar else float(self._phase is Phase.DONE)
            self._bar.bar_format = "{desc} |{bar}|" if has_bar else "{desc}{bar:0}"
            self._bar.set_description_str(self._status())


class LogLines(_Display):
    """A line when a phase first begins, and others ever more rarely."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[Phase] = set()
        self._due, self._has_forecast = _FIRST_LINE_SECONDS, False

    def notice(self, message: str) -> None:
        print(message, file=sys.stderr, flush=True)

    def _show(self, *, is_news: bool) -> None:
        is_first_forecast = self._forecast.seconds_left is not None and not self._has_forecast
        if (is_news and self._phase not in self._seen) or is_first_forecast:
            self._seen.add(self._phase)
            self._has_forecast |= is_first_forecast
        elif self._seconds < self._due:
            return
        pause = min(max(self._seconds, _FIRST_LINE_SECONDS), _MOST_LINE_SECONDS)
        self._due = self._seconds + pause
        self.notice(self._status())


def display() -> Progress:
    return StatusLine() if _is_watched() else LogLines()


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())


def _clock(seconds: float) -> str:
    minutes, rest = divmod(int(seconds), 60)
    return f"{minutes // 60}:" * (minutes >= 60) + f"{minutes % 60:02}:{rest:02}"
