"""Building observers and generating their files."""

import os
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from modelspec.errors import InputError
from modelspec.reading import loads
from symfdi.deployment.generating import generate
from symfdi.design.observers import build
from tests.support.programs import COOLER, cooler, cooler_log
from tests.support.toolchain import needs_compiler

ROOT = Path(__file__).parents[2]


@needs_compiler
def test_auto_compiles_only_for_long_runs():
    assert build(cooler(), backend="auto", rows=10**6).backend == "c"
    assert build(cooler(), backend="auto", rows=100).backend == "python"


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_without_a_working_compiler_auto_falls_back(monkeypatch, compiler):
    monkeypatch.setenv("CC", compiler)
    model = loads(COOLER)
    assert build(model, backend="auto").backend == "python"
    with pytest.raises(InputError, match="Install gcc or clang"):
        build(model, backend="c")


def test_an_observer_and_its_results_can_be_pickled():
    U, Y = cooler_log()
    observer = build(cooler(), backend="auto", parameters={"k": 0.21})
    run, result = observer.run(U[:99], Y[:99]), observer.step(U[99], Y[99])
    copy, run_copy, result_copy = pickle.loads(pickle.dumps((observer, run, result)))
    np.testing.assert_array_equal(
        copy.run(U[100:], Y[100:]).levels, observer.run(U[100:], Y[100:]).levels
    )
    np.testing.assert_array_equal(run_copy.state, run.state)
    np.testing.assert_array_equal(result_copy.state, result.state)


@pytest.mark.parametrize("backend", ["lambdified", "auto"])
def test_a_plant_needs_no_inputs_faults_or_parameters(backend, tmp_path):
    model = loads('name = "decay"\nsample_time = 1\n[linear]\nA = [[-0.1]]\nC = [[1]]')
    observer = build(model, backend=backend)
    assert observer.step(None, [0]).status == observer.step([], 0).status == "healthy"
    assert observer.run(None, [0, 0, 0]).candidates.shape == (3, 0)
    assert generate(model, tmp_path, "c", self_test=True).operations > 0


def test_check_tells_what_is_stale_and_writes_nothing(tmp_path):
    out = tmp_path / "out"
    header, source = generate(cooler(), out, "c", check=True).stale
    assert not out.exists()
    generate(cooler(), out, "c")
    header.write_bytes(header.read_bytes().replace(b"\n", b"\r\n"))
    assert generate(cooler(), out, "c", check=True).stale == ()
    source.write_text(source.read_text() + "/* edited */")
    assert generate(cooler(), out, "c", check=True).stale == (source,)
    generate(cooler(), out, "c")
    assert "edited" not in source.read_text()


@pytest.mark.parametrize(("factor", "is_stale"), [(1 + 1e-14, False), (1 + 1e-9, True)])
def test_rounding_on_another_machine_is_not_stale(tmp_path, factor, is_stale):
    (module,) = generate(cooler(), tmp_path).paths
    text = re.sub(r"\b\d+\.\d{14,}\b", lambda n: repr(float(n[0]) * factor), module.read_text())
    assert text != module.read_text()
    module.write_text(text)
    assert bool(generate(cooler(), tmp_path, check=True).stale) == is_stale


def test_another_file_is_never_overwritten(tmp_path):
    (tmp_path / "cooler.c").write_text("/* mine */")
    with pytest.raises(InputError, match="did not write it"):
        generate(cooler(), tmp_path, "c")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["/* mine */"]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"target": "C"}, "Did you mean 'c'"), ({"precision": "single"}, "only for C")],
)
def test_wrong_options_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        generate(cooler(), tmp_path, **options)


def test_the_committed_files_are_fresh():
    """In another process with another hash seed, so this also shows them to be deterministic."""
    done = subprocess.run(
        [sys.executable, ROOT / "generated" / "refresh.py", "--check"],
        env=os.environ | {"PYTHONHASHSEED": "random", "PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
