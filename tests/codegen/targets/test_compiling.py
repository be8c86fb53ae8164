"""The cache of compiled libraries."""

import pytest

from codegen.targets.c import compiling
from codegen.targets.c.compiling import CompilerError, find_compiler, load_library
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


def test_cc_may_be_a_relative_path_with_flags(libraries, tmp_path, monkeypatch):
    (tmp_path / "tools").mkdir()
    (tmp_path / "tools" / "number.h").write_text("#define NUMBER 7")
    (tmp_path / "tools" / "cc").symlink_to(find_compiler()[0])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CC", "tools/cc -fvisibility=hidden -include tools/number.h")
    assert answer("NUMBER") == 7


def test_native_code_is_kept_for_each_processor(libraries, tmp_path, monkeypatch):
    wrapper = tmp_path / "cc"
    wrapper.write_text(f'#!/bin/sh\nexec {find_compiler()[0]} -D"$PROCESSOR" "$@"')
    wrapper.chmod(0o755)
    monkeypatch.setenv("CC", f"{wrapper} -march=native")
    for processor in ("FIRST", "SECOND", "FIRST"):
        monkeypatch.setenv("PROCESSOR", processor)
        compiling._processor.cache_clear()
        answer(1)
    assert len(list(libraries.iterdir())) == 2


def test_a_compiler_that_fails_says_so(libraries):
    with pytest.raises(CompilerError, match="failed"):
        answer("no number")
