"""Every benchmark runs on tiny input, and an ablation fails if it switches nothing off."""

import gzip
import sys
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest
from oracles import blobs
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans

from skpmedian import PMedianClustering

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def first_rows(p):
    return SimpleNamespace(medoids=np.arange(p), medoid_indices_=np.arange(p))


# The peers are no dependencies of the tests. These answer in their form.
PEERS = {
    "kmedoids": {
        "fasterpam": lambda D, p, **_: first_rows(p),
        "dynmsc": lambda D, p, **_: first_rows(p),
    },
    "onebatch": {
        "OneBatchPAM": lambda n_medoids, **_: SimpleNamespace(fit=lambda X: first_rows(n_medoids))
    },
    "faiss": {
        "Kmeans": lambda d, p, **_: SimpleNamespace(train=len, centroids=np.eye(p, d)),
        "IndexFlatIP": lambda d: SimpleNamespace(add=len, range_search=lambda X, least: None),
        "knn": lambda centres, X, _: (None, cdist(centres, X).argsort(axis=1)),
    },
    "superkmeans": {"SuperKMeans": lambda p, d, **_: SimpleNamespace(train=lambda X: X[:p])},
    "k_means_constrained": {"KMeansConstrained": lambda p, *_, **options: KMeans(p, **options)},
}
SUITES = """published real peers exemplars choosing reading deadline exact exact-limits sizes
capacities fewest duplicates ablation ablation-limits latency path growth metrics threads
dask""".split()  # noqa: SIM905


@pytest.fixture
def benchmarks(monkeypatch, request):
    monkeypatch.syspath_prepend(request.path.parents[2])
    for name, members in PEERS.items():
        monkeypatch.setitem(sys.modules, name, SimpleNamespace(**members))
    from benchmarks import __main__, instances

    with patch.object(instances.SCALE, "is_tiny"):
        yield __main__


@pytest.fixture
def data(tmp_path):
    """A file in each public format, with made-up points."""

    def lines(rows):
        return "\n".join(" ".join(map(str, row)) for row in rows)

    X = (10 * blobs(120)).round(1)
    zipped = {
        "ds1xB.txt.gz": lines([[120, 2], *X]),
        "cpmp20.txt.gz": lines([[20, 3], *([*point, 30, 4] for point in X[:20])]),
        "adult.csv.gz": "age,job\n" + "\n".join(f"{k},{'ab?'[k % 3]}" for k in range(30)),
    }
    for name, text in zipped.items():
        (tmp_path / name).write_bytes(gzip.compress(text.encode()))
    (tmp_path / "rl1304.tsp").write_text(lines([k, *point] for k, point in enumerate(X)))
    (tmp_path / "pmed1.txt").write_text(lines([[9, 8, 2], *([k, k + 1, k] for k in range(1, 9))]))
    for name in ("glove", "mnist"):
        np.savez(tmp_path / name, X=blobs(60, 5).astype(np.float32))
    return tmp_path


@pytest.mark.parametrize("suite", SUITES)
def test_a_benchmark_prints_its_table(suite, benchmarks, data, capsys):
    assert set(benchmarks.SUITES) == set(SUITES)
    benchmarks.main([suite, "--tiny", "--data", str(data), "--chart", str(data / "chart.png")])
    rows = [line for line in capsys.readouterr().out.splitlines() if line.startswith("|")]
    assert len(rows) > 2 and rows[2].count("|") == rows[0].count("|")


def test_an_ablation_must_switch_something_off(benchmarks):
    from benchmarks.parts import require_effect, switched_off

    with switched_off("aggregation") as calls:
        PMedianClustering(3, max_iter=0).fit(blobs(3000))
        with pytest.raises(RuntimeError, match="never use the aggregation"):
            require_effect("aggregation", has_run=bool(calls), has_changed=True)
        PMedianClustering(3).fit(blobs(3000))
    assert calls


def test_no_swap_is_tried_without_the_swap_search(benchmarks, monkeypatch):
    from benchmarks.parts import switched_off

    monkeypatch.setattr("skpmedian._solver.base.swap_search._try_swaps", None)
    with switched_off("swap search") as calls:
        PMedianClustering(60, random_state=0).fit(blobs(4000, 100))
    assert calls
