"""The FMU, as FMPy validates and simulates it."""

import zipfile

import numpy as np
import pytest
from fmpy import read_model_description, simulate_fmu
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

import symfdi
from tests.support.programs import COOLER, cooler, cooler_log
from tests.support.toolchain import STRICT, needs_compiler, output_of

pytestmark = needs_compiler


@pytest.fixture(scope="module")
def fmu(tmp_path_factory):
    (path,) = symfdi.generate(cooler(), tmp_path_factory.mktemp("fmu"), "fmu").paths
    return path


def simulated(fmu, step=0.5, **options):
    """A row for each sample: the outputs after the step that began at its time."""
    U, Y = cooler_log()
    columns = [np.arange(len(Y)) * 0.5, *U.T, *Y.T]
    signals = np.rec.fromarrays(columns, names=["time", "heat", "inner", "outer"])
    found = simulate_fmu(fmu, stop_time=len(Y) / 2, output_interval=step, input=signals, **options)
    return found[np.searchsorted(found["time"], columns[0] + 0.5 - 1e-9)]


def test_it_is_valid_and_has_the_specs_names(fmu):
    assert validate_fmu(str(fmu)) == []
    variables = read_model_description(fmu).modelVariables
    assert [x.name for x in variables if x.causality == "input"] == ["heat", "inner", "outer"]
    assert {x.name: x.type for x in variables}["status"] == "Integer"


@pytest.mark.parametrize(("step", "parameters"), [(0.5, {}), (0.125, {}), (0.5, {"gain": 2.2})])
def test_it_gives_the_same_diagnosis_as_run(fmu, step, parameters):
    found = simulated(fmu, step, start_values=parameters)
    expected = symfdi.build(cooler(), backend="python", parameters=parameters).run(*cooler_log())
    assert expected.codes.max() > 0
    np.testing.assert_array_equal(found["status"], expected.codes)
    np.testing.assert_array_equal(found["likeliest"], expected.likeliest_codes)
    np.testing.assert_array_equal(found["candidates.bias"], expected.candidates[:, 0])
    np.testing.assert_allclose(found["state.shell"], expected.state[:, 1], rtol=1e-9)


def test_a_step_longer_than_a_sample_is_refused(fmu, capfd):
    with pytest.raises(FMICallException):
        simulated(fmu, step=1)
    assert "sample time, 0.5 s" in capfd.readouterr().out


def test_its_sources_build_cleanly_with_a_prefix(fmu, tmp_path):
    zipfile.ZipFile(fmu).extractall(tmp_path)
    options = ("-shared", "-fPIC", "-DFMI2_FUNCTION_PREFIX=cooler_", "-lm")
    output_of("cc", *STRICT, "cooler.c", "cooler_fmu.c", *options, cwd=tmp_path / "sources")
    assert "cooler_fmi2DoStep" in output_of("nm", "-D", tmp_path / "sources" / "a.out")


def test_a_signal_may_be_called_status_and_texts_stay_text(tmp_path):
    text = COOLER.replace("inner", "status").replace("of the heater", "<a & \\u0001b>")
    (path,) = symfdi.generate(symfdi.loads(text), tmp_path, "fmu", precision="single").paths
    assert validate_fmu(str(path)) == []
    variables = {x.name: x for x in read_model_description(path).modelVariables}
    assert variables["gain"].description == "<a & b>"
    assert (variables["status"].type, variables["input.status"].type) == ("Integer", "Real")


def test_it_is_written_only_when_stale_and_never_over_another_file(fmu, tmp_path, monkeypatch):
    assert not symfdi.generate(cooler(), fmu.parent, "fmu", check=True).stale
    assert symfdi.generate(cooler(), fmu.parent, "fmu", precision="single", check=True).stale
    (tmp_path / "cooler.fmu").write_text("someone's work")
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(symfdi.InputError, match="in the way"):
        symfdi.generate(cooler(), tmp_path, "fmu")
    made = symfdi.generate(cooler(), tmp_path / "bare", "fmu")
    assert "only its sources" in made.notes[-1] and validate_fmu(str(made.paths[0])) == []
