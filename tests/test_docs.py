"""The commands and the code in the docs run, each page from top to bottom in an empty folder.

A `toml` block that names a model is saved as NAME.toml. `console` blocks are not run: they
install, or take minutes. The lines of a `text` block must have been printed by the commands above.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from typer.testing import CliRunner

import symfdi
from symfdi.cli import app
from tests.support.data import EXAMPLES, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = r"(?<![\w:.-])\d+(?:\.\d+)?(?:e[-+]\d+)?(?![\w:-])"
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def run_command(line):
    words = shlex.split(line, comments=True)
    if words[0] == "symfdi" and not re.search(r"[|<>*$&]", line):
        done = CliRunner().invoke(app, words[1:], catch_exceptions=False)
        assert done.exit_code == 0, f"{line}\n{done.output}"
        return done.stdout
    if words[0] in ("cc", "gcc") and not shutil.which(words[0]):
        pytest.skip("there is no C compiler")
    prelude = f'symfdi() {{ {shlex.quote(sys.executable)} -m symfdi "$@"; }}; set -eo pipefail; '
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        ["bash", "-c", prelude + line], capture_output=True, text=True, env=environment
    )
    assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"
    return done.stdout


def is_printed(line, printed):
    """A fitted number's last digits depend on the libraries."""
    parts = re.split(f"({NUMBER})", line)
    pattern = f"({NUMBER})".join(map(re.escape, parts[::2]))
    quoted = pytest.approx([*map(float, parts[1::2])], rel=0.1)
    return any([*map(float, found.groups())] == quoted for found in re.finditer(pattern, printed))


@each_page
def test_its_blocks_run(page, tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    variables, printed = {}, ""
    for language, text in re.findall(
        r"(?ms)^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8")
    ):
        if language == "toml" and (name := tomllib.loads(text).get("name")):
            Path(f"{name}.toml").write_text(text, encoding="utf-8")
            assert symfdi.load(f"{name}.toml").name == name
        elif language == "python":
            sys.path_importer_cache.pop(str(tmp_path), None)  # a module may just have been written
            exec(compile(text, str(page), "exec"), variables)
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                if shlex.split(line, comments=True):
                    printed += run_command(line)
        elif language == "text":
            for line in text.replace("…", "").splitlines():
                assert is_printed(line, printed), f"{line}\nis not in\n{printed}"


@each_page
def test_its_links_lead_somewhere(page):
    prose = re.sub(r"(?ms)^```.*?^```|`[^`\n]*`", "", page.read_text(encoding="utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", prose):
        other = page.parent / target if target else page
        assert other.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", other.read_text(encoding="utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
