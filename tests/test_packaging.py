"""What is shipped works outside the checkout, and declares what it imports."""

import ast
import os
import re
import subprocess
import sys
import tomllib
import zipfile
from graphlib import TopologicalSorter
from importlib.metadata import packages_distributions

import pytest

from tests.support.data import ROOT

PACKAGES = ("modelspec", "codegen", "symfdi")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]

FIRST_STEPS = """
import sys
import codegen, modelspec, symfdi
from symfdi.cli import app

assert all(package.__file__.startswith(sys.argv[1]) for package in (codegen, modelspec, symfdi))
for line in (
    "demo",
    "new motor.toml",
    "check motor.toml --report motor.html",
    "generate motor.toml --out . --target python",
    "generate motor.toml --out . --target c",
):
    assert not app(line.split(), standalone_mode=False), line
"""


def test_the_wheel_works_in_another_folder(tmp_path):
    wheels = pytest.importorskip("hatchling.builders.wheel")
    (wheel,) = wheels.WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    site, work = tmp_path / "site", tmp_path / "work"
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)
    assert {path.name for path in site.iterdir() if not path.suffix} == set(PACKAGES)
    work.mkdir()
    # A file that is opened without an encoding would be misread on Windows.
    strict = ("-X", "warn_default_encoding", "-W", "always::EncodingWarning")
    done = subprocess.run(
        [sys.executable, *strict, "-c", FIRST_STEPS, str(site)],
        cwd=work,
        env=os.environ | {"PYTHONPATH": str(site), "PYTHONIOENCODING": "utf-8"},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    assert str(site) not in done.stderr
    assert {path.suffix for path in work.iterdir()} == {".toml", ".html", ".py", ".c", ".h"}


def imported_modules():
    for package in PACKAGES:
        for path in (ROOT / package).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_bytes())):
                if isinstance(node, ast.Import):
                    yield from (alias.name for alias in node.names)
                elif isinstance(node, ast.ImportFrom):
                    yield node.module


def test_the_dependencies_are_what_is_imported():
    outside = {module.partition(".")[0] for module in imported_modules()}
    outside -= {*sys.stdlib_module_names, *PACKAGES, "distributed"}  # that is the cluster extra
    providers = packages_distributions()
    used = {providers[module][0].lower().replace("_", "-") for module in outside}
    assert used == {re.match(r"[\w-]+", line)[0] for line in PROJECT["dependencies"]}


def test_no_module_imports_a_package_that_imports_it():
    """The import rules compare only siblings."""
    graph = pytest.importorskip("grimp").build_graph(*PACKAGES, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports)
