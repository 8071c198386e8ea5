"""What ``verbose=1`` shows: the phase, the best figures so far, and the rest of a long pass."""

import inspect
import sys
import time
import warnings
from abc import abstractmethod
from collections.abc import Callable
from enum import StrEnum
from time import perf_counter
from typing import NamedTuple

from numba.core.event import Event, Listener
from tqdm import tqdm

_REDRAW_SECONDS = 0.1
_FIRST_LINE_SECONDS, _MOST_LINE_SECONDS = 10.0, 600.0  # The pauses in a log double between these.
_TIMED_SECONDS = 4.0  # A pass must have run this long before its rest is foretold.

_MESSAGE = (
    "skpmedian is compiling, which takes some ten seconds, or a minute for pynndescent. "
    "The result is cached for later runs."
)
# A kernel or two pass unnoticed.
_PATIENCE_SECONDS = 2.0

_PACKAGE = __name__.partition(".")[0]
# scikit-learn calls us on the user's behalf, as in fit_predict.
_GO_BETWEENS = (_PACKAGE, "sklearn")


class Phase(StrEnum):
    """The work of a fit, in the words that its user reads."""

    CHOOSING = "choosing the number of clusters"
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


class _Display(Progress):
    """Keeps what there is to show."""

    def __init__(self) -> None:
        self._began, self._nodes = time.perf_counter(), 0
        self._phase, self._ending, self._fraction = Phase.STARTING, Phase.STOPPED, 0.0
        # The time and the fraction at a pass's first report. Its start may include compiling.
        self._first_report: tuple[float, float] | None = None
        self._figures: Callable[[], Figures] | None = None
        self._count = ""

    def follow(self, figures: Callable[[], Figures]) -> None:
        self._figures, self._nodes = figures, 0
        self._show(is_news=True)

    def phase(self, name: Phase) -> None:
        is_news, self._phase, self._first_report = name != self._phase, name, None
        self._show(is_news=is_news)

    def advance(self, fraction: float) -> None:
        if self._phase in _PASSES:
            if self._first_report is None or fraction < self._fraction:
                self._first_report = (self._seconds, fraction) if fraction else None
            self._fraction = fraction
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

    def _time_left(self) -> str:
        """In the current pass, or nothing while that cannot be told."""
        began, done = self._first_report or (self._seconds, 0.0)
        if (spent := self._seconds - began) < _TIMED_SECONDS or self._fraction == done:
            return ""
        return str(tqdm.format_interval(spent * (1 - self._fraction) / (self._fraction - done)))

    def _status(self) -> str:
        parts = [tqdm.format_interval(self._seconds), *[self._count] * bool(self._count)]
        cost, bound, gap = self._figures() if self._figures else (float("inf"), 0.0, 0.0)
        if has_answer := cost < float("inf"):
            parts.append(f"cost {cost:.7g}")
        if bound > 0:
            parts.append(f"bound {bound:.7g}" + f", gap {max(gap, 0.0):.3%}" * has_answer)
        if self._nodes:
            parts.append(f"{self._nodes:,} cases checked")
        if left := self._time_left():
            parts.append(f"{left} left in this step")
        return f"{self._phase:<22} {', '.join(parts)}"


class StatusLine(_Display):
    """One line that is redrawn. Only a pass has a known length, so only a long one gets a bar."""

    def __init__(self) -> None:
        from tqdm import auto  # Slow to import, and silent fits never need it.

        super().__init__()
        self._bar = auto.tqdm(total=1.0, desc=self._status(), bar_format="{desc}{bar:0}")
        self._drawn = 0.0

    def notice(self, message: str) -> None:
        self._bar.write(message, file=sys.stderr)

    def close(self) -> None:
        super().close()
        self._bar.close()

    def _show(self, *, is_news: bool) -> None:
        if is_news or self._seconds > self._drawn + _REDRAW_SECONDS:
            self._drawn, has_bar = self._seconds, bool(self._time_left())
            self._bar.n = self._fraction if has_bar else float(self._phase is Phase.DONE)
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
        is_first_forecast = bool(self._time_left()) and not self._has_forecast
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


class CompileNotice(Listener):
    """Speaks once, when compiling has taken a while. Loading from the cache sends no event."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        self._tell, self._told = tell, False
        self._depth, self._spent, self._last = 0, 0.0, 0.0

    def on_start(self, event: Event) -> None:
        self._count_time()
        self._depth += 1

    def on_end(self, event: Event) -> None:
        self._count_time()
        self._depth = max(self._depth - 1, 0)  # It may have started before this run did.

    def _count_time(self) -> None:
        now = perf_counter()
        self._spent, self._last = self._spent + (now - self._last if self._depth else 0.0), now
        if self._spent > _PATIENCE_SECONDS and not self._told:
            self._told = True
            self._tell(_MESSAGE)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warnings that point at the caller's line, from any depth."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _GO_BETWEENS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
