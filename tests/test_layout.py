"""The rules of docs/code.md that a reader of one file cannot check."""

import ast
from dataclasses import asdict
from importlib.util import resolve_name
from pathlib import Path

import pytest

import skpmedian
from skpmedian._input.parameters import Options

ROOT = Path(skpmedian.__file__).parent
# A module may import from its own layer and from later ones. The longest prefix counts.
LAYERS = [
    [""],
    ["_input.amounts", "_input.metric"],
    ["_input.samples"],
    ["_input.numeric", "_input.mixed"],
    ["_input.containers", "_input"],
    ["_solver.count"],
    ["_solver.solve"],
    ["_solver.cover"],
    ["_solver.methods"],
    ["_solver.models"],
    ["_solver.schedules"],
    ["_solver.limits.tree"],
    ["_solver.limits.cuts"],
    ["_solver.limits.medians"],
    ["_solver.limits.bound", "_solver.limits.transport"],
    ["_solver.limits"],
    ["_solver.medians"],
    ["_solver.tree"],
    ["_solver.bound"],
    ["_solver"],
    ["_distances"],
    ["_runtime"],
    ["_types", "_custom_metric", "_containers", "_layouts"],
]


def layer(module):
    found = [(len(p), k) for k, names in enumerate(LAYERS) for p in names if module.startswith(p)]
    return max(found)[1]


def imports(path):
    package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            name = resolve_name("." * node.level + (node.module or ""), package)
            if name.startswith("skpmedian"):
                yield name.partition(".")[2]


@pytest.mark.parametrize("path", sorted(ROOT.rglob("*.py")), ids=lambda p: str(p.relative_to(ROOT)))
def test_imports_point_one_way(path):
    module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
    assert [name for name in imports(path) if layer(name) < layer(module)] == []
    if module.startswith("_solver"):
        assert [name for name in imports(path) if name.startswith("_distances.sources")] == []


def test_the_path_has_the_defaults_of_the_estimator():
    assert {"n_clusters": 8, **asdict(Options())} == skpmedian.PMedianClustering().get_params()
