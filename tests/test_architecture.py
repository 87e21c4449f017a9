"""What docs/architecture.md says of the tree is true, and its example works."""

import ast
import csv
import graphlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from tests.needs import ROOT

FOLDERS = ("otolab", "engine", "storage", "tui")


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    parts = parts if parts[0] == "otolab" else ("otolab", *parts)
    return ".".join(parts).removesuffix(".__init__")


def imported_names(path):
    """Wherever they are imported: at the top, in a function or for type checking."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((alias.name, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ((f"{node.module}.{alias.name}", node.module) for alias in node.names)


@pytest.fixture(scope="module")
def imports():
    """Each module of ours, with those of ours that it imports."""
    files = {module_name(path): path for name in FOLDERS for path in (ROOT / name).rglob("*.py")}
    return {
        name: {long if long in files else short for long, short in imported_names(path)}
        & set(files)
        for name, path in files.items()
    }


def test_no_files_import_each_other_in_a_ring(imports):
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports) > 400


def test_only_a_simulation_imports_a_simulation(imports):
    def simulates(name):
        return "simulat" in name

    hearing = [name for name in imports if any(map(simulates, imports[name]))]
    packages = ("dsp", "stats", "methods", "sessions", "output", "studies")
    analysis = tuple(f"otolab.engine.{package}." for package in packages)
    analysing = [name for name in hearing if name.startswith(analysis)]
    assert analysing
    assert [name for name in analysing if not simulates(name)] == []


def test_no_test_imports_a_script():
    importing = [
        path.name
        for path in (ROOT / "tests").rglob("*.py")
        if any(name.startswith("scripts.") for name, _ in imported_names(path))
    ]
    assert importing == []


@pytest.mark.trial
def test_the_new_method_of_the_page_works_from_one_folder(tmp_path):
    """In a copy that has no links, as git makes it on Windows."""
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    for name in FOLDERS:
        links = shutil.ignore_patterns(*FOLDERS) if name == "otolab" else None
        shutil.copytree(ROOT / name, tmp_path / "clone" / name, ignore=links)
    files = re.findall(r"^`(\S+)`\n\n```\w+\n(.*?)```", page, re.DOTALL | re.MULTILINE)
    assert [name.startswith("engine/methods/mlr/") for name, _ in files] == [True] * 3
    for name, text in files:
        (path := tmp_path / "clone" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")

    (commands,) = re.findall(r"```sh\n(.*?)```", page, re.DOTALL)
    for command in commands.splitlines():
        done = subprocess.run(
            [sys.executable, "-m", *shlex.split(command)],
            cwd=tmp_path,
            env={**os.environ, "PYTHONPATH": str(tmp_path / "clone")},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
    rows = list(csv.DictReader(io.StringIO(done.stdout)))
    assert [(row["stimuli_per_s"], row["verdict"]) for row in rows] == [
        ("3.0", "present"),
        ("9.0", "present"),
    ]
    assert [float(row["pa_ms"]) for row in rows] == pytest.approx([30, 30], abs=2)
    assert {path.suffix for path in (tmp_path / "reports").iterdir()} == {".html", ".pdf"}
