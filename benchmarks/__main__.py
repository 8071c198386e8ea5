"""Print the tables of docs/benchmarks.md."""

import argparse
from pathlib import Path

from . import (
    ablation,
    ablation_limits,
    capacities,
    choosing,
    cluster,
    deadline,
    duplicates,
    exact,
    exact_limits,
    exemplars,
    fewest,
    peers,
    published,
    reading,
    scaling,
    sizes,
    small,
)
from .instances import SCALE

SUITES = {
    "published": published.run,
    "real": peers.real,
    "peers": peers.generated,
    "exemplars": exemplars.run,
    "choosing": choosing.run,
    "reading": reading.run,
    "deadline": deadline.run,
    "exact": exact.run,
    "exact-limits": exact_limits.run,
    "sizes": sizes.run,
    "capacities": capacities.run,
    "fewest": fewest.run,
    "duplicates": duplicates.run,
    "ablation": ablation.run,
    "ablation-limits": ablation_limits.run,
    "latency": small.latency,
    "path": small.path,
    "growth": scaling.growth,
    "metrics": scaling.metrics,
    "threads": scaling.threads,
    "dask": cluster.run,
}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suite", nargs="?", default="peers", choices=[*SUITES, "all"])
    parser.add_argument("--data", type=Path, help="a folder with public data; see the docs")
    parser.add_argument("--extra-python", help="a Python that has scikit-learn-extra and NumPy 1")
    parser.add_argument(
        "--chart", type=Path, help="where deadline or exemplars draws cost against time"
    )
    parser.add_argument("--tiny", action="store_true", help="only check that the suites run")
    options = parser.parse_args(arguments)
    SCALE.is_tiny = options.tiny
    if options.data and not options.data.is_dir():
        parser.error(f"--data: {options.data} is not a folder")
    if options.suite in ("published", "real", "capacities") and not options.data:
        parser.error(f"{options.suite} needs --data")
    for name in SUITES if options.suite == "all" else [options.suite]:
        SUITES[name](options)


if __name__ == "__main__":
    main()
