"""Forks, upgrades and folders that cannot be written, each in a process of its own."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import skpmedian

pytestmark = pytest.mark.slow
moves_the_users_cache = pytest.mark.skipif(
    sys.platform == "win32", reason="no environment variable moves the user's cache folder there"
)


def printed(program, folder, **environment):
    command = [sys.executable, "-c", program]
    output = subprocess.check_output(command, cwd=folder, env=os.environ | environment, timeout=900)
    return output.decode().split()


@pytest.fixture
def package(tmp_path):
    source, ignored = Path(skpmedian.__file__).parent, shutil.ignore_patterns("__pycache__")
    return shutil.copytree(source, tmp_path / "skpmedian", ignore=ignored)


def without_cache(*packages):
    # Permissions do not bind root, but a file in the place of each cache folder does.
    for package in packages:
        for marker in package.rglob("__init__.py"):
            (marker.parent / "__pycache__").touch()
    blocked = str(packages[0] / "__pycache__")
    return {"HOME": blocked, "XDG_CACHE_HOME": blocked, "NUMBA_CACHE_DIR": blocked}


def test_small_fits_need_no_writable_folder_and_no_optional_import(package):
    program = (
        "import sys, skpmedian as s;"
        "print(s.__file__, s.PMedianClustering(1).fit([[0], [1], [3]]).inertia_,"
        " {'pynndescent', 'matplotlib', 'distributed'} & set(sys.modules))"
    )
    output = printed(program, package.parent, **without_cache(package))
    assert output == [str(package / "__init__.py"), "3.0", "set()"]


def test_fits_run_without_the_compiler(tmp_path):
    program = """
import numpy as np, skpmedian
for seed in range(12):
    X = np.random.default_rng(seed).random((20 + seed, 2))
    print(skpmedian.PMedianClustering(2 + seed % 5, random_state=0).fit(X).inertia_)
for demand in (None, [1, 2, 1, 2, 1, 1]):
    model = skpmedian.PMedianClustering(2, imbalance=0, max_iter=1, random_state=0)
    print(model.fit(X[:6], demand=demand).inertia_)
"""
    plain, compiled = (printed(program, tmp_path, NUMBA_DISABLE_JIT=flag) for flag in "10")
    assert list(map(float, plain)) == pytest.approx(list(map(float, compiled)), rel=0.01)


SUM = (
    "import numpy as np; from skpmedian._distances.sources.dense import _all_sums as kernel;"
    "sums = np.empty((1, 1)); kernel(0, np.full((1, 1), 3.0), np.zeros((1, 1)), sums);"
    "from skpmedian._runtime.jit import TWINS;"
    "print(sums[0, 0], sum(len(twin.stats.cache_hits) for twin in TWINS))"
)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_an_edit_compiles_anew_just_what_reads_it(package):
    assert printed(SUM, package.parent) == ["9.0", "0"]
    kept = len(list(package.rglob("*.nb?")))
    for name in ("_estimator.py", "_runtime/run.py", "_distances/pairs.py"):
        edit(package / name, "import numpy as np", "import numpy as np\n\nUNREAD = 1")
    assert printed(SUM, package.parent) == ["9.0", "1"]
    forms = package / "_distances/sources/dense.py"
    edit(forms, "difference * difference", "difference ** 3")
    assert printed(SUM, package.parent) == ["27.0", "0"]
    edit(forms, "MANHATTAN = range(5)", "MANHATTAN = 4, 1, 2, 3, 0")
    assert printed(SUM, package.parent) == ["3.0", "0"]
    assert len(list(package.rglob("*.nb?"))) == kept


@moves_the_users_cache
@pytest.mark.parametrize("writable", [True, False])
def test_from_a_zip(writable, package, tmp_path):
    (away := tmp_path / "away").mkdir()
    home = str(away if writable else package / "__init__.py")
    environment = {"HOME": home, "XDG_CACHE_HOME": home, "PYTHONPATH": f"{tmp_path}/all.zip"}
    for expected in ("9.0", "27.0"):
        archive = shutil.make_archive(tmp_path / "all", "zip", tmp_path, "skpmedian")
        os.utime(archive, (0, 0))
        assert printed(SUM, away, **environment) == [expected, "0"]
        if expected == "9.0":
            edit(package / "_distances/sources/dense.py", "e * difference", "e ** 3")


FIT = """
import warnings, numpy as np, skpmedian
from skpmedian._distances import knn_graph
knn_graph._FEWEST_POINTS_FOR_DESCENT = 0
X = np.random.default_rng(0).normal(size=(300, 12))
def fit(choice):
    with warnings.catch_warnings(record=True) as caught:
        model = skpmedian.PMedianClustering(30, neighbors=choice, random_state=0).fit(X)
    print(model.gap_ < 0.01, sum("searched exactly" in str(w.message) for w in caught), flush=True)
"""


@moves_the_users_cache
def test_exact_search_stands_in_where_pynndescent_has_no_cache(tmp_path):
    source = Path(importlib.util.find_spec("pynndescent").origin).parent
    ignored = shutil.ignore_patterns("__pycache__", "tests")
    copy = shutil.copytree(source, tmp_path / "pynndescent", ignore=ignored)
    output = printed(FIT + "fit('auto'); fit('pynndescent')", tmp_path, **without_cache(copy))
    assert output == ["True", "0", "True", "1"]


@pytest.mark.skipif(sys.platform != "linux", reason="forking is unsafe elsewhere")
def test_a_child_forked_after_parallel_code_can_fit(tmp_path):
    program = """
import multiprocessing, numba
numba.njit(parallel=True)(lambda x: x.sum())(X)
fit("exact")
for choice in ("auto", "pynndescent"):
    child = multiprocessing.get_context("fork").Process(target=fit, args=[choice])
    child.start()
    child.join()
print(numba.threading_layer())
"""
    *output, layer = printed(FIT + program, tmp_path)
    assert output == ["True", "0", "True", "0", "True", "1" if layer == "omp" else "0"]
