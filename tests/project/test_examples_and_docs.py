import doctest
import os
import re
import runpy
import shutil
import sys
from pathlib import Path

import matplotlib
import nbformat
import pytest
from matplotlib import pyplot
from nbclient import NotebookClient

matplotlib.use("Agg")
ROOT = Path(__file__).parents[2]
EXPECTED = {
    "quickstart.py": "gap          0.0",
    "grid_search.py": "{'cluster__n_clusters': 6}",
    "digit_prototypes.py": "wrote digit_prototypes.png",
    "customer_segments.py": "No three customers",
    "spellings.py": "['amsterdam', 'barcelona', 'copenhagen', 'edinburgh', 'marseille']",
    "districts.py": "\n40 addresses each",
    "stops.py": "for up to 25 addresses each",
    "depots.py": "100% full",
}


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_example(script, monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script.name, "400"])
    runpy.run_path(str(script), run_name="__main__")
    assert EXPECTED[script.name] in capsys.readouterr().out


@pytest.mark.slow
def test_notebook_shows_a_progress_widget_and_five_pictures():
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", as_version=4)
    NotebookClient(
        notebook, timeout=600, resources={"metadata": {"path": ROOT / "examples"}}
    ).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    kinds = [kind for output in outputs for kind in output.get("data", {})]
    assert kinds.count("image/png") == 5
    assert "application/vnd.jupyter.widget-view+json" in kinds


PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```py" in page.read_text("utf-8")], ids=lambda p: p.name
)
def test_snippets(page, tmp_path, monkeypatch):
    """A page's Python blocks run in order, and what follows a prompt must print what is shown."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    names = {}
    for block in page.read_text("utf-8").split("```py")[1:]:
        language, source = block.split("```")[0].split("\n", 1)
        if language == "thon":
            exec(compile(source, page.name, "exec"), names)
        else:
            snippet = doctest.DocTestParser().get_doctest(source, names, page.name, str(page), 0)
            outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(
                snippet, clear_globs=False
            )
            assert outcome.attempted
            assert not outcome.failed
            names = snippet.globs
        picture = re.search(r"```\n\n!\[.*\]\((.*)\)", block)
        if picture and pyplot.get_fignums() and os.environ.get("SKPMEDIAN_REDRAW"):
            pyplot.savefig(page.parent / picture[1])
        pyplot.close("all")
