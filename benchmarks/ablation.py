"""What each part of the solver buys: the default fit beside fits that lack one part."""

from argparse import Namespace
from statistics import fmean

from .contender import descends
from .instances import SCALE, Case, blobs, embeddings, plane
from .measure import Outcome, header, measure, row
from .parts import require_effect


def run(options: Namespace) -> None:
    header("case", "variant", "cost over default", "gap", "seconds", "time over default")
    parts = ["core", "swap search"]
    for case, removed, seeds in [
        (plane("random", 89_600, 64), ["aggregation", *parts], 1),
        (embeddings(20_000, 256, 20), ["aggregation", *parts], 1),
        (plane("random", 5000, 500), parts, 3),
        (embeddings(600, 24, 20), parts, 3),
    ]:
        _compare(case, {f"no {part}": {"without": part} for part in removed}, seeds)
    for case in (blobs(90_000, 32, 9000), embeddings(50_000, 256, 2500)):
        _compare(case, {"no pynndescent": {"neighbors": "exact"}}, 1)


def _compare(case: Case, variants: dict[str, dict[str, str]], seeds: int) -> None:
    default = _mean(case, {}, seeds)
    row(case.title, "default", "", default.gap_text, f"{default.seconds:.3g}", "")
    for name, params in variants.items():
        outcome = _mean(case, params, seeds)
        if "without" in params and not SCALE.is_tiny:
            has_changed = outcome.cost != default.cost
            require_effect(
                params["without"], has_run=outcome.stand_in_calls > 0, has_changed=has_changed
            )
        elif not (SCALE.is_tiny or descends(case.X, case.p)):
            raise RuntimeError("The default fit of this case does not use pynndescent.")
        ratio = f"{outcome.seconds / default.seconds:.2f}"
        row(
            "",
            name,
            outcome.excess_over(default),
            outcome.gap_text,
            f"{outcome.seconds:.3g}",
            ratio,
        )


def _mean(case: Case, params: dict[str, str], seeds: int) -> Outcome:
    runs = [
        vars(measure(case, random_state=seed, **params)) for seed in range(SCALE.repeats(seeds))
    ]
    return Outcome(**{name: fmean(run[name] for run in runs) for name in runs[0]})
