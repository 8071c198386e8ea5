"""Cost against the time allowed, with the peers as points."""

import warnings
from argparse import Namespace
from pathlib import Path

from .instances import SCALE, Case, embeddings, plane, skewed
from .measure import header, measure, row, timed_fit

_ALLOWED = (0.125, 0.25, 0.5, 1, 2, 4)
_METHODS = ("lagrangean", "pam")
_PEERS = {"OneBatchPAM": "onebatchpam", "FasterPAM": "fasterpam"}

# For each contender, the seconds taken and the percentage of cost over a fit without max_time.
Points = dict[str, list[tuple[float, float]]]


def run(options: Namespace) -> None:
    header("case", "method", *(f"{seconds:g} s" for seconds in _ALLOWED), *_PEERS)
    cases = (
        plane("random", 15_000, 100),
        skewed("lognormal", 15_000, 20),
        embeddings(15_000, 256, 50),
    )
    panels = [(case, _points(case)) for case in cases]
    for case, points in panels:
        peers = [f"{points[name][0][1]:+.2f}% in {points[name][0][0]:.2g} s" for name in _PEERS]
        for method, title, rest in zip(_METHODS, (case.title, ""), (peers, ["", ""]), strict=True):
            row(title, method, *(f"{excess:+.2f}%" for _, excess in points[method]), *rest)
    if options.chart:
        _chart(panels, options.chart)


def _points(case: Case) -> Points:
    least, points = timed_fit(case.X, case.p)[0].inertia_, Points()
    allowed = [SCALE.seconds(seconds) for seconds in _ALLOWED]
    for method in _METHODS:
        with warnings.catch_warnings(action="ignore"):
            fits = [timed_fit(case.X, case.p, method=method, max_time=t) for t in allowed]
        points[method] = [(seconds, 100 * (fit.inertia_ / least - 1)) for fit, seconds in fits]
    for name, contender in _PEERS.items():
        outcome = measure(case, contender)
        points[name] = [(outcome.seconds, 100 * (outcome.cost / least - 1))]
    return points


def _chart(panels: list[tuple[Case, Points]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.8), layout="constrained")
    for ax, (case, points) in zip(figure.subplots(1, 3, sharey=True), panels, strict=True):
        for method in _METHODS:
            ax.plot(_ALLOWED, [excess for _, excess in points[method]], "o-", label=method)
        for name in _PEERS:
            ax.plot(*points[name][0], "s", color="grey")
            ax.annotate(name, points[name][0], (-15, 7), textcoords="offset points")
        ax.set_yscale("symlog", linthresh=0.1)
        ax.set(xscale="log", xlim=(0.08, 100), ylim=(-0.05, 200), title=case.title)
        ax.xaxis.set_major_formatter("{x:g} s")
        ax.yaxis.set_major_formatter("{x:g}%")
    figure.axes[0].legend()
    figure.supxlabel("max_time, or the peer's time")
    figure.supylabel("cost over the default's")
    figure.savefig(path, dpi=90)
