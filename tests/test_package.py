import ast
import re
import shlex
import shutil
import subprocess
import sys

import pytest

import herdimg

# A package may import those before it.
LAYERS = ["_io", "_model", "_image", "_ends", "_molecules", "_synthetic", "_report", "_pipeline", "_review", "_cli"]


def loaded_by(code):
    script = f"import sys\n{code}\nprint(*sys.modules)"
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    return {name.partition(".")[0] for name in output.splitlines()[-1].split()}


def test_the_library_loads_no_qt():
    loaded = loaded_by("from herdimg import *")
    assert "lmfit" in loaded
    assert not loaded & {"napari", "qtpy", "PySide6", "PyQt5", "PyQt6"}


def test_help_loads_no_scientific_library():
    loaded = loaded_by("from herdimg._cli.main import main\nmain(['run', '--help'], standalone_mode=False)")
    assert "click" in loaded
    assert not loaded & {"numpy", "pandas", "scipy", "numba", "matplotlib"}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer, root):
    forbidden = LAYERS[LAYERS.index(layer) + 1 :] + (["_io"] if layer == "_model" else [])
    for file in (root / "herdimg" / layer).glob("*.py"):
        nodes = ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        imported = {
            node.module.partition(".")[0] for node in nodes if isinstance(node, ast.ImportFrom) and node.level == 2
        }
        assert not imported & set(forbidden), file.name


def test_every_public_name_is_in_the_manual(root):
    manual = (root / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in herdimg.__all__ if f"`{name}`" not in manual] == []


def test_the_manuals_examples_run(root, sample, tmp_path, monkeypatch, cli):
    shutil.copytree(sample, tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    pages = "\n".join(
        page.read_text(encoding="utf-8") for page in [root / "README.md", *sorted(root.glob("docs/*.md"))]
    )
    snippets, shell = (re.findall(rf"```{language}\n(.*?)```", pages, re.DOTALL) for language in ("python", "sh"))
    commands = re.findall(r"^herdimg (.*)", "".join(shell), re.MULTILINE)
    assert snippets
    assert commands
    names = {}
    for snippet in snippets:
        exec(snippet, names)
    for command in commands:
        assert cli(*shlex.split(command)).exit_code == 0, command
