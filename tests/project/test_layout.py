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
    ["_solver.driver"],
    ["_solver.feasibility"],
    ["_solver.feasibility.covers"],
    ["_solver.limited.tight_model"],
    ["_solver.limited.limited_model", "_solver.free.free_model"],
    ["_solver.limited.tree", "_solver.free.tree"],
    ["_solver.limited.cuts"],
    ["_solver.limited.local_search", "_solver.free.swaps"],
    ["_solver.limited.knapsacks", "_solver.limited.transport", "_solver.free.bound"],
    ["_solver.limited", "_solver.free"],
    ["_solver.common", "_solver"],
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


@pytest.mark.parametrize(("folder", "other"), [("free", "limited"), ("limited", "free")])
def test_the_two_problems_share_only_what_is_common(folder, other):
    used = [name for path in (ROOT / "_solver" / folder).rglob("*.py") for name in imports(path)]
    assert used and not [name for name in used if name.startswith(f"_solver.{other}")]


def test_no_two_files_of_the_solver_share_a_name():
    names = [path.name for path in (ROOT / "_solver").rglob("[!_]*.py")]
    assert len(set(names)) == len(names)
