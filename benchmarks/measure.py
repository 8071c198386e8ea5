"""Running a contender on a case, and printing Markdown tables."""

import json
import multiprocessing
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from skpmedian import PMedianClustering

from .contender import peak_gigabytes, run
from .instances import SCALE, Case


@dataclass(frozen=True)
class Outcome:
    cost: float
    gap: float | None
    seconds: float
    gigabytes: float
    stand_in_calls: float  # How often an ablation's stand-in ran.

    @property
    def gap_text(self) -> str:
        return "" if self.gap is None else f"{self.gap:.3%}"

    def excess_over(self, other: "Outcome") -> str:
        return f"{self.cost / other.cost - 1:+.3%}"


def measure(
    case: Case, contender: str = "ours", python: str = sys.executable, **params: Any
) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        if sparse.issparse(case.X):
            sparse.save_npz(data := f"{folder}/X.npz", case.X, compressed=False)
        else:
            np.save(data := f"{folder}/X.npy", case.X)
        job = {"contender": contender, "data": data, "p": case.p, "metric": case.metric}
        if case.metric_params:
            params["metric_params"] = case.metric_params
        job["params"] = params
        if SCALE.is_tiny:
            outcome = run(job)
        else:
            Path(folder, "job.json").write_text(json.dumps(job))
            command = [python, "-W", "ignore", "-m", "benchmarks.contender", f"{folder}/job.json"]
            output = subprocess.check_output(command, cwd=Path(__file__).parents[1])
            outcome = json.loads(output.splitlines()[-1])
    return Outcome(case.cost(outcome.pop("medoids")), **outcome)


def isolated(task: Callable[..., Any], X: np.ndarray, *arguments: Any) -> tuple[Any, float, float]:
    """The result of ``task(X, *arguments)``, its seconds, and the peak GB of its own process."""
    if SCALE.is_tiny:
        return _timed(task, X, *arguments)
    with tempfile.TemporaryDirectory() as folder:
        np.save(data := f"{folder}/X.npy", X)
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            return pool.apply(_timed, (task, data, *arguments))


def _timed(task: Callable[..., Any], X: Any, *arguments: Any) -> tuple[Any, float, float]:
    X = np.load(X) if isinstance(X, str) else X
    task(X[:: max(len(X) // 4000, 1)].copy(), *arguments)  # Loads compiled code.
    started = time.perf_counter()
    return task(X, *arguments), time.perf_counter() - started, peak_gigabytes()


def timed_fit(
    X: np.ndarray, p: int, metric: str = "euclidean", **params: Any
) -> tuple[PMedianClustering, float]:
    """In this process."""
    model = PMedianClustering(5, metric, random_state=0, **params)
    model.fit(X[:60, :60].copy() if metric == "precomputed" else X[:300])  # Loads compiled code.
    started = time.perf_counter()
    model.set_params(n_clusters=p).fit(X)
    return model, time.perf_counter() - started


def header(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)
