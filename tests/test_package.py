import ast
import os
import re
import runpy
import shlex
import subprocess
import sys
import zipfile

import nbformat
import pytest
from hatchling.builders.wheel import WheelBuilder
from nbclient import NotebookClient

import polylsq as pl
from polylsq.cli import main
from tests.strategies import EXAMPLES, ROOT

LAYERS = [
    "checker",
    "functions",
    "algebra",
    "typeset",
    "modeling",
    "rewriting",
    "relaxation",
    "backends",
    "certificates",
    "results",
    "evaluation",
    "shapes",
    "points",
    "models",
    "boxes",
    "bounds",
    "solutions",
    "branching",
    "search",
    "formats",
    "fitting",
    "plots",
    "cli",
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def python(*arguments, **options):
    return subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, check=True, **options
    ).stdout


def test_every_public_name_exists():
    for module in (pl, pl.rules, pl.gallery, pl.plots):
        assert all(getattr(module, name) for name in module.__all__)


def test_importing_and_help_load_no_heavy_library():
    code = (
        "import sys, contextlib, polylsq.cli\n"
        "with contextlib.suppress(SystemExit): polylsq.cli.main(['--help'])\n"
        "print({'cvxopt', 'picos', 'matplotlib', 'scipy', 'sympy'} & set(sys.modules))"
    )
    assert python("-c", code).endswith("set()\n")


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_go_one_way(layer):
    for path in (ROOT / "polylsq" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("polylsq."):
                assert node.module.split(".")[1] not in LAYERS[LAYERS.index(layer) + 1 :], path


def test_the_wheel_solves_a_model_outside_the_checkout(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    zipfile.ZipFile(wheel).extractall(site := tmp_path / "site")
    assert (site / "polylsq" / "py.typed").exists()
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert python("-c", "import polylsq; print(polylsq.__file__)", **options).startswith(str(site))
    assert "0.234375" in python(
        "-m", "polylsq", "solve", site / "polylsq/grammar/examples/two_wells.plsq", **options
    )


def test_the_demo_shows_scipy_going_wrong(capsys):
    names = runpy.run_path(ROOT / "docs" / "demo.py")
    assert names["local"].success
    assert names["local"].x[1] < 0
    assert re.search(r"optimal.*x = 3\.0\d*, y = 4\.9", capsys.readouterr().out, re.S)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```" in page.read_text()], ids=lambda page: page.name
)
def test_every_example_in_the_docs_runs(page, tmp_path, monkeypatch, capsys):
    """Python blocks share their names, and a text block after one is what it prints."""
    monkeypatch.chdir(tmp_path)
    if page.name != "README.md":  # Its examples need no checkout.
        (tmp_path / "grammar").mkdir()
        (tmp_path / "grammar" / "examples").symlink_to(EXAMPLES)
    names, printed = {"__name__": "example"}, ""
    for language, block in re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text()):
        if language == "python":
            exec(block, names)
        elif language == "plsq":
            assert pl.solve(pl.parse(block)).status == "optimal"
        elif language == "math":  # It is the LaTeX that the block before it prints.
            assert block == printed
        elif language == "text":  # A … stands for digits that depend on the machine.
            assert re.fullmatch(re.escape(block).replace("…", r"\S*"), printed), printed
        else:
            assert language == "sh"
            for line in block.splitlines():
                command, *arguments = shlex.split(line, comments=True)
                if command == "polylsq":
                    assert main(arguments) == 0, line
                elif command == "make":
                    assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
                else:
                    assert command == "pip"
        printed = capsys.readouterr().out


@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.name
)
def test_notebooks_run_and_are_stored_with_their_output(path, monkeypatch):
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"])
    stored = nbformat.read(path, as_version=4)
    fresh = NotebookClient(
        nbformat.read(path, as_version=4), timeout=120, kernel_name="python3"
    ).execute()
    for old, new in zip(stored.cells, fresh.cells):
        assert bool(old.get("outputs")) == bool(new.get("outputs"))
