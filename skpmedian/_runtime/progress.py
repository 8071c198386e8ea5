"""The progress bar of ``verbose=1``."""

import sys
import time

_REDRAW_SECONDS = 0.1
_LAYOUT = "{desc:<11} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"


class Progress:
    """The silent default, which ignores every report but a notice."""

    def notice(self, message: str) -> None:
        """Explain a wait, but only to a terminal or a notebook: logs stay clean."""
        if "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)():
            print(message, file=sys.stderr, flush=True)

    def phase(self, name: str) -> None:
        """Name the work that starts now."""

    def advance(self, fraction: float) -> None:
        """Report how much of the current pass is done."""

    def bounds(self, cost: float, bound: float, gap: float, nodes: int = 0) -> None:
        """Report the best cost and the best verified bound."""

    def succeed(self) -> None:
        """Report that the call has its answer."""

    def close(self) -> None:
        """Leave the last figures on the screen."""


class ProgressBar(Progress):
    """One tqdm bar that shows the phase, its current pass, and the figures so far."""

    def __init__(self) -> None:
        from tqdm.auto import tqdm  # Slow to import, and silent fits never need it.

        self._bar = tqdm(total=1.0, desc="start", bar_format=_LAYOUT)
        self._drawn, self._nodes = 0.0, 0
        self._phase, self._began, self._ending = "start", 0.0, "stopped"

    def notice(self, message: str) -> None:
        self._bar.write(message, file=sys.stderr)

    def phase(self, name: str) -> None:
        self._bar.n, self._phase, self._began = 0.0, name, time.perf_counter()
        self._bar.set_description_str(name)

    def advance(self, fraction: float) -> None:
        if time.perf_counter() - self._drawn > _REDRAW_SECONDS:
            self._drawn = time.perf_counter()
            self._bar.n, spent = fraction, self._drawn - self._began
            # Only these phases are a single pass, whose rest can be foretold.
            if self._phase in ("pricing", "distances") and fraction > 0 and spent > 1:
                left = self._bar.format_interval(spent * (1 - fraction) / fraction)
                self._bar.set_description_str(f"{self._phase}, {left} left", refresh=False)
            self._bar.refresh()

    def bounds(self, cost: float, bound: float, gap: float, nodes: int = 0) -> None:
        self._nodes = nodes or self._nodes
        tree = f", {self._nodes:,} nodes" if self._nodes else ""
        figures = f"cost {cost:.7g}, bound {bound:.7g}, gap {gap:.3%}{tree}"
        self._bar.set_postfix_str(figures, refresh=not nodes)
        self.advance(self._bar.n)

    def succeed(self) -> None:
        self._bar.n, self._ending = 1.0, "done"

    def close(self) -> None:
        self._bar.set_description_str(self._ending)
        self._bar.close()
