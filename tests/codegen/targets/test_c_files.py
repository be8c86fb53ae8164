"""The generated C, as files that a user builds."""

import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import cortex_m4
from codegen.targets.c.dialect import PRECISIONS
from codegen.targets.c.files import c_files
from codegen.targets.c.in_memory import compiled_class
from codegen.targets.c.printer import COSTS
from modelspec.reading import load, loads
from symfdi.deployment.generating import generate
from symfdi.design.observers import build
from symfdi.simulation import simulate
from tests.support.data import EXAMPLES
from tests.support.programs import RandomProgram, cooler, cooler_log
from tests.support.toolchain import STRICT, needs_compiler, output_of

pytestmark = needs_compiler
SANITIZERS = ("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")

FROM_CPLUSPLUS = r"""
#include <cstdio>
#include "cooler.h"
int main() {
    cooler_t observer;
    const double u[] = {0.5}, y[] = {3.5, 2.5};
    cooler_init(&observer);
    observer.parameters[cooler_PARAMETER_gain] = 3;
    cooler_apply_parameters(&observer);
    const int status = cooler_step(&observer, u, y);
    std::printf("%s %s ", cooler_status_name(status), cooler_fault_name(cooler_FAULT_weak));
    std::printf("[%s] %.2f %zu", cooler_fault_name(7), observer.state[cooler_STATE_shell],
                sizeof observer);
}
"""
ANY_SAMPLES = """
#include "blank.c"
int main(void) {
    static blank_t observer;
    const double samples[] = {0.5, -1, 2, 0.1, NAN, HUGE_VAL, 1e300, 0};
    blank_init(&observer);
    for (int k = 0; k < 5; k++) blank_step(&observer, samples + k, samples + k + 1);
    return 0;
}
"""
# A capacitor of picofarads feeds an inductor, with volts and microamperes to measure.
BADLY_SCALED = """
name = "scaled"
sample_time = 1e-7
[parameters]
C = 2e-12
L = 40
R = 3e6
[inputs]
source = { nominal = 1e-4 }
[states]
charge = { initial = 6e-10, range = [0, 2e-9] }
flux = { initial = 4e-3, range = [0, 1e-2] }
pressure = { initial = 3e7, range = [0, 1e8] }
[faults]
volts_off = { sensor = "volts" }
amps_off = { sensor = "amps" }
[dynamics]
charge = "source - flux/L"
flux = "charge/C - R*flux/L"
pressure = "3e5*(3e15*(flux/L)**2 - pressure)"
[outputs]
volts = { equation = "charge/C", noise = 0.3 }
amps = { equation = "flux/L", noise = 1e-7 }
pascals = { equation = "pressure", noise = 3e4 }
[scenarios.volts_off]
duration = 2e-4
faults = { volts_off = "10*step(t - 1.9e-4)" }
"""


@pytest.mark.parametrize("precision", PRECISIONS)
def test_the_self_test_passes_under_the_sanitizers_and_catches_damage(tmp_path, precision):
    _, source, test = generate(cooler(), tmp_path, "c", precision=precision, self_test=True).paths
    assert re.search(r"statuses\[\] = \{[^}]*\b2\b", test.read_text())  # a fault is isolated
    output_of("cc", *STRICT, *SANITIZERS, source, test, "-lm", "-o", tmp_path / "good")
    assert "passed (160 samples)" in output_of(tmp_path / "good")
    source.write_text(source.read_text().replace("parameters[0] = 0.2", "parameters[0] = 0.3"))
    output_of("cc", source, test, "-lm", "-o", tmp_path / "bad")
    failed = subprocess.run([tmp_path / "bad"], capture_output=True, text=True)
    assert (failed.returncode, "FAILED" in failed.stdout) == (1, True)


def test_the_self_test_allows_for_a_state_that_a_missing_sensor_leaves_open(tmp_path):
    model = load(EXAMPLES / "quadruple_tank.toml")
    sources = generate(model, tmp_path, "c", precision="single", self_test=True).paths[1:]
    output_of("cc", *sources, "-lm", "-o", tmp_path / "test")
    assert "passed" in output_of(tmp_path / "test")


def test_loops_are_clean_under_the_sanitizers(tmp_path):
    costs = replace(COSTS, call=-np.inf, largest_scattered=1, largest_small=0)
    files = c_files(RandomProgram(3, largest=19).program, PRECISIONS["double"], "blank", costs)
    for name, text in {
        "blank.h": files.header,
        "blank.c": files.source,
        "m.c": ANY_SAMPLES,
    }.items():
        (tmp_path / name).write_text(text)
    output_of("cc", *STRICT, *SANITIZERS, "m.c", "-lm", cwd=tmp_path)
    assert output_of(tmp_path / "a.out") == ""


@pytest.mark.skipif(not (shutil.which("c++") and shutil.which("nm")), reason="needs c++ and nm")
def test_it_links_into_cplusplus_with_only_its_own_names_and_no_variables(tmp_path):
    made = generate(cooler(), tmp_path, "c")
    output_of("cc", *STRICT, "-O2", "-fno-stack-protector", "-c", "cooler.c", cwd=tmp_path)
    for *_, kind, name in map(str.split, output_of("nm", tmp_path / "cooler.o").splitlines()):
        assert kind in "TUtr", name
        assert kind != "T" or "cooler_" in name
        assert kind != "U" or name.strip("_") in ("sqrt", "memset", "memcpy", "GLOBAL_OFFSET_TABLE")
    (tmp_path / "main.cpp").write_text(FROM_CPLUSPLUS)
    output_of("c++", *STRICT[1:], "main.cpp", "cooler.o", cwd=tmp_path)
    assert output_of(tmp_path / "a.out") == f"healthy weak [] 2.50 {made.memory_bytes}"


def test_fast_math_is_refused(tmp_path):
    source = generate(cooler(), tmp_path, "c").paths[1]
    done = subprocess.run(["cc", "-ffast-math", "-E", source], capture_output=True, text=True)
    assert "relies on NaN" in done.stderr


def test_a_narrow_double_is_refused(tmp_path):
    generate(cooler(), tmp_path / "double", "c")
    generate(cooler(), tmp_path / "single", "c", precision="single")
    (tmp_path / "float.h").write_text("#define DBL_MANT_DIG 24")
    command = ["cc", "-I", tmp_path, "-E", "cooler.c"]
    done = subprocess.run(command, cwd=tmp_path / "double", capture_output=True, text=True)
    assert done.returncode and "--precision single" in done.stderr
    output_of(*command, cwd=tmp_path / "single")


@pytest.mark.skipif(not shutil.which("clang"), reason="needs clang")
@pytest.mark.parametrize("option", ["-fno-honor-nans", "-fno-honor-infinities"])
def test_nan_survives_clang_or_nothing_is_called_healthy(tmp_path, option):
    _, source, test = generate(cooler(), tmp_path, "c", self_test=True).paths
    assert re.search(r"inputs\[\] = \{[^}]*NAN", test.read_text())
    output_of("clang", *STRICT, "-O2", option, source, test, "-lm", "-o", tmp_path / "kept")
    assert "passed" in output_of(tmp_path / "kept")
    # As on the processors for which clang ignores the pragma.
    source.write_text(source.read_text().replace("#pragma float_control(precise, on)", ""))
    (tmp_path / "main.cpp").write_text(FROM_CPLUSPLUS)
    output_of("clang", "-O2", option, "-c", source, cwd=tmp_path)
    output_of("c++", "main.cpp", "cooler.o", cwd=tmp_path)
    if not output_of(tmp_path / "a.out").startswith("invalid"):
        output_of("cc", test, "cooler.o", "-lm", "-o", "bare", cwd=tmp_path)
        assert "passed" in output_of(tmp_path / "bare")


def test_a_reviewer_finds_each_part_once_in_the_users_names(tmp_path):
    model = load(EXAMPLES / "three_tank.toml")
    source = generate(model, tmp_path, "c").paths[1].read_text()
    module = generate(model, tmp_path).paths[0].read_text()
    for name in ("dynamics", "outputs", "filter_step", "test", "fit_fault"):
        assert source.count(f"static void {name}") == module.count(f"def _{name}") == 1
    for name in ("h1", "Q13", "dQ13_dh1"):
        assert f"const real {name} = " in source and re.search(rf" {name}\b.* = ", module)
    assert module.count("\n") < 1200


def test_single_precision_survives_states_seventeen_decades_apart():
    model = loads(BADLY_SCALED)
    log, double = simulate(model, "volts_off"), build(model, backend="python")
    single = compiled_class(double.design.program, "single", STRICT)()
    found, expected = (x.run(log.inputs, log.outputs) for x in (single, double))
    assert set(found.status[:1900]) == {"healthy"}
    assert found.candidates[-1].tolist() == expected.candidates[-1].tolist() == [True, False]
    np.testing.assert_allclose(found.state[20:], expected.state[20:], rtol=1e-3)
    P = np.array(single.save()["memories"]["detection.P"])
    assert np.linalg.eigvalsh(P / np.sqrt(np.outer(P.diagonal(), P.diagonal()))).min() > 0


@pytest.mark.thorough
def test_it_stays_finite_over_ten_million_steps():
    observer, rng = build(cooler(), backend="c"), np.random.default_rng(0)
    U, Y = (np.tile(signal, (500, 1)) for signal in cooler_log())
    for wild in (np.nan, np.inf, 0, -1e300):
        Y[rng.random(Y.shape) < 1e-4] = U[rng.random(U.shape) < 1e-4] = wild
    for _ in range(10**7 // len(Y)):
        run = observer.run(U, Y)
        assert all(np.isfinite(getattr(run, name)).all() for name in run.labels)
    assert {"healthy", "isolated", "invalid"} <= set(run.status)


@pytest.mark.skipif(
    not all(map(shutil.which, cortex_m4.TOOLS)),
    reason="needs gcc-arm-none-eabi and qemu-system-arm",
)
def test_the_three_tank_self_test_passes_on_a_cortex_m4(tmp_path):
    footprint = cortex_m4.self_test(tmp_path, "single")
    assert footprint.flash <= 20_000
    assert 0 < footprint.struct + footprint.stack < 4096
    assert footprint.stack <= footprint.estimated_stack < 2 * footprint.stack
