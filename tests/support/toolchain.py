"""Compilers for the tests of generated C."""

import subprocess
import sys
from pathlib import Path

import pytest

from codegen.targets.c.compiling import find_compiler

STRICT = ("-std=c99", "-Wall", "-Wextra", "-pedantic", "-Wshadow", "-Wdouble-promotion", "-Werror")
needs_compiler = pytest.mark.skipif(find_compiler() is None, reason="there is no C compiler")


def output_of(*command, cwd=None):
    """What a command prints. It must succeed."""
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def assert_ruff_clean(path):
    """By ruff's default rules, and by the project's."""
    for rules in ("--isolated", f"--config={Path(__file__).parents[2] / 'pyproject.toml'}"):
        output_of(sys.executable, "-m", "ruff", "check", "--no-cache", rules, path)
