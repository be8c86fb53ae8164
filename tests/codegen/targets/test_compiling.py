"""The cache of compiled libraries."""

import pytest

from codegen.targets.c.compiling import CompilerError, load_library
from tests.support.toolchain import needs_compiler

pytestmark = needs_compiler


@pytest.fixture
def libraries(tmp_path, monkeypatch):
    monkeypatch.setenv("SYMFDI_CACHE", str(tmp_path))
    return tmp_path / "libraries"


def answer(number):
    return load_library({"a.c": f"int answer(void) {{ return {number}; }}"}).answer()


def test_a_library_is_compiled_once(libraries):
    assert answer(1) == 1
    (first,) = libraries.iterdir()
    file = first.stat().st_ino
    assert (answer(1), answer(2)) == (1, 2)
    assert (first.stat().st_ino, len(list(libraries.iterdir()))) == (file, 2)


def test_a_damaged_library_is_compiled_again(libraries):
    answer(1)
    (kept,) = libraries.iterdir()
    half = kept.read_bytes()[:4000]
    kept.unlink()  # this process has it mapped
    kept.write_bytes(half)
    assert answer(1) == 1
    assert kept.stat().st_size > len(half)


def test_a_cache_that_others_can_write_to_is_not_used(libraries):
    libraries.mkdir()
    libraries.chmod(0o777)
    assert answer(3) == 3
    assert not list(libraries.iterdir())


def test_a_compiler_that_fails_says_so(libraries):
    with pytest.raises(CompilerError, match="failed"):
        answer("no number")
