"""The rules of docs/code.md that a reader of one file cannot check."""

import ast
from dataclasses import asdict
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import skpmedian
from skpmedian._validation.params import Options

ROOT = Path(skpmedian.__file__).parent
# A module may import from its own layer and from later ones. The longest prefix counts.
LAYERS = [
    ["plot", "_silhouette", "__init__"],
    ["_inspection"],
    ["_estimator", "_location", "_pairwise", "_path"],
    ["_problem"],
    ["_validation"],
    ["_solver"],
    ["_solver.feasibility"],
    ["_solver.capacitated", "_solver.uncapacitated"],
    ["_solver.base"],
    ["_distances"],
    ["_runtime"],
    ["_types", "_custom_metric", "_frames"],
]
# Nor may the first of each pair import the second.
APART = [
    ("_solver", "_distances.sources"),
    ("_solver.capacitated", "_solver.uncapacitated"),
    ("_solver.uncapacitated", "_solver.capacitated"),
]


def layer(module):
    found = [(len(p), k) for k, names in enumerate(LAYERS) for p in names if module.startswith(p)]
    return max(found)[1]


def imports(path):
    package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            name = resolve_name("." * node.level + (node.module or ""), package)
            if not name.startswith("skpmedian"):
                continue
            for alias in node.names:  # Each may be a module, or a name in one.
                is_module = ROOT.parent.joinpath(*name.split("."), f"{alias.name}.py").exists()
                yield (f"{name}.{alias.name}" if is_module else name).partition(".")[2]


def test_imports_point_one_way():
    graph = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): set(imports(path))
        for path in ROOT.rglob("*.py")
    }
    faults = [
        f"{module} imports {name}"
        for module, names in graph.items()
        for name in names
        if layer(name) < layer(module)
        or any(module.startswith(one) and name.startswith(other) for one, other in APART)
    ]
    assert len(graph) > 50 and not faults, f"Against the map of docs/code.md: {faults}"
    TopologicalSorter(graph).prepare()  # It names the modules of any circle.


def test_the_path_has_the_defaults_of_the_estimator():
    assert {"n_clusters": 8, **asdict(Options())} == skpmedian.PMedianClustering().get_params()


def test_no_two_files_of_the_solver_share_a_name():
    names = [path.name for path in (ROOT / "_solver").rglob("[!_]*.py")]
    assert len(set(names)) == len(names)
