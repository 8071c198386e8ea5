"""Cost, gap, time and memory beside the other k-medoids packages."""

from argparse import Namespace
from pathlib import Path

from .instances import Case, blobs, embeddings, from_folder, plane
from .measure import Outcome, header, measure, row

_LARGEST_MATRIX = 20_000
# CLARA runs PAM on its samples, which takes time cubic in p.
_MOST_CLARA_MEDOIDS = 100


def run(options: Namespace) -> None:
    cases = [
        plane("grid", 89_600, 64),
        plane("random", 89_600, 64),
        blobs(90_000, 32, 8),
        blobs(90_000, 32, 100),
        blobs(90_000, 32, 2000),
        plane("random", 15_000, 100),
        embeddings(20_000, 256, 50),
        plane("random", 1000, 10),
        *(from_folder(options.data) if options.data else []),
    ]
    header("case", "contender", "cost over ours", "gap", "seconds", "time over ours", "peak GB")
    results = []
    for case in cases:
        results.append(outcomes := _contest(case, options.extra_python))
        ours = outcomes["skpmedian"]
        for name, outcome in outcomes.items():
            row(
                case.title if outcome is ours else "",
                name,
                f"({ours.cost:,.7g})" if outcome is ours else outcome.excess_over(ours),
                outcome.gap_text,
                f"{outcome.seconds:.3g}",
                f"{outcome.seconds / ours.seconds:.2f}",
                f"{outcome.gigabytes:.2f}",
            )
    if options.chart:
        _chart([(cases[k], results[k]) for k in (1, 3, 5, 6)], options.chart)


def _contest(case: Case, extra_python: str | None) -> dict[str, Outcome]:
    outcomes = {"skpmedian": measure(case), "skpmedian pam": measure(case, method="pam")}
    vectors, small = case.metric != "precomputed", len(case.X) <= _LARGEST_MATRIX
    if small:
        outcomes["FasterPAM"] = measure(case, "fasterpam")
    if vectors:
        outcomes["OneBatchPAM"] = measure(case, "onebatchpam")
    if extra_python and small:
        outcomes["KMedoids"] = measure(case, "extra", extra_python, name="KMedoids")
    if extra_python and vectors and case.p <= _MOST_CLARA_MEDOIDS:
        outcomes["CLARA"] = measure(case, "extra", extra_python, name="CLARA")
    return outcomes


def _chart(panels: list[tuple[Case, dict[str, Outcome]]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 6), layout="constrained")
    for ax, (case, outcomes) in zip(figure.subplots(2, 2).flat, panels, strict=True):
        ours = outcomes["skpmedian"]
        for name, outcome in outcomes.items():
            point = outcome.seconds, 100 * (outcome.cost / ours.cost - 1)
            ax.plot(*point, "o", color="C0" if name.startswith("skpmedian") else "grey")
            side = {"skpmedian": "left", "skpmedian pam": "right"}.get(name, "center")
            ax.annotate(name, point, xytext=(0, 6), textcoords="offset points", ha=side, size=9)
        ax.set_yscale("symlog", linthresh=0.1)
        ax.set(xscale="log", xlim=(0.1, 100), ylim=(-0.05, 500), title=case.title)
        ax.xaxis.set_major_formatter("{x:g} s")
        ax.yaxis.set_major_formatter("{x:g}%")
    figure.supxlabel("time")
    figure.supylabel("cost above skpmedian's")
    figure.savefig(path, dpi=90)
