import runpy
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import symfdi
from codegen.targets.c.compiling import find_compiler
from tests.support.real_clocks import log, model, spec, stamps


def arrays(logged):
    elapsed = np.diff(logged["time"], prepend=0)
    return logged["u"], np.column_stack([logged["y1"], logged["y2"]]), elapsed


def test_even_steps_give_what_the_fixed_observer_gives():
    u, y, _ = arrays(log("spring", np.arange(60.0), "steps"))
    fixed, variable = (symfdi.build(model("spring"), variable_step=x) for x in (False, True))
    assert_allclose(variable.run(u, y).state, fixed.run(u, y).state, atol=1e-7)


@pytest.mark.parametrize("integrator", ["exact", "rk4", "exponential"])
def test_the_state_follows_an_exact_solution(integrator):
    plant = symfdi.loads(spec("spring", f'variable_step = true\nintegrator = "{integrator}"'))
    u, y, elapsed = arrays(log("spring", stamps(0.05, 3.9, 200), noise=0))
    run = symfdi.build(plant, backend="python").run(u, y, elapsed)
    assert_allclose(run.predictions[5:], y[5:], atol=2e-3)
    assert set(run.status) == {"healthy"}


def test_a_nonlinear_plant_is_healthy_until_its_fault():
    plant = symfdi.loads(spec("lag").replace("(u - a)/30", "u/10 - a^3/300"))
    time, level = stamps(0.3, 1.7, 150), [0.0]
    u = 20 * np.sin(time / 7)
    for start, end, held in zip(time, time[1:], u, strict=False):
        path = solve_ivp(
            lambda _, a, u=held: u / 10 - a**3 / 300, (start, end), level[-1:], rtol=1e-9
        )
        level.append(path.y[0, -1])
    y1, y2 = np.random.default_rng(0).normal(level, 0.02, (2, len(time)))
    logged = {"time": time, "u": u, "y1": y1, "y2": y2 + 0.3 * (time > 100)}
    found = symfdi.run(plant, logged, variable_step=True)
    assert (found.samples, found.events[-1].verdict) == (len(time), "isolated: drift")
    assert found.alarms[0].start > 100


@pytest.mark.parametrize("gap", [4.5, -1, np.nan])
def test_a_step_that_cannot_be_taken_is_invalid_and_raises_no_alarm(gap):
    u, y, elapsed = arrays(log("lag", np.r_[0:30, 200:230].astype(float)))
    elapsed[30] = gap
    status = symfdi.build(model("lag"), variable_step=True).run(u, y, elapsed).status
    assert (status[30], status[-1], set(status)) == ("invalid", "healthy", {"healthy", "invalid"})


def test_a_lost_row_does_not_make_an_alarm():
    logged = log("spring", np.arange(200.0), "steps")
    kept = np.append(True, np.diff(logged["u"]) == 0)
    assert not symfdi.run(
        model("spring"), {k: x[kept] for k, x in logged.items()}, variable_step=True
    ).alarms


def test_the_generated_module_takes_the_elapsed_time(tmp_path):
    (path,) = symfdi.generate(model("lag"), tmp_path, variable_step=True).paths
    observer, samples = (
        runpy.run_path(str(path))["Observer"](),
        arrays(log("lag", stamps(0.5, 2, 40))),
    )
    states = [observer.step([u], y, elapsed).state for u, y, elapsed in zip(*samples, strict=True)]
    assert_allclose(states, symfdi.build(model("lag"), variable_step=True).run(*samples).state)


@pytest.mark.skipif(not find_compiler(), reason="needs a C compiler")
@pytest.mark.parametrize(("precision", "goal"), [("single", "size"), ("double", "speed")])
def test_the_generated_c_takes_the_elapsed_time(precision, goal, tmp_path):
    options = {"precision": precision, "optimize": goal, "self_test": True, "variable_step": True}
    header, *sources = symfdi.generate(model("lag"), tmp_path, "c", **options).paths
    assert "const double *y, double elapsed);" in header.read_text()
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-lm", "-o", tmp_path / "test"]
    subprocess.run(["cc", *sources, *flags], check=True)
    subprocess.run([tmp_path / "test"], check=True)


def test_a_calibration_uses_the_true_steps_and_keeps_them():
    rough = spec("lag").replace("/30", "/tau") + "[parameters]\ntau = 25\n"
    logged = log("lag", stamps(0.5, 1.5))
    found = symfdi.calibrate(symfdi.loads(rough), logged, fit="tau", variable_step=True)
    assert float(found.model.parameters[0].value) == pytest.approx(30, rel=2e-3)
    assert found.model.variable_step
    assert not symfdi.run(found.model, log("lag", stamps(0.5, 1.5, seed=1), seed=1)).alarms


@pytest.mark.parametrize(
    "text",
    [
        spec("lag", 'time = "discrete"'),
        spec("lag").replace("u = {}", "u = { delay = 2 }"),
        spec("lag") + '[observers.a]\nscheme = "uio"',
    ],
)
def test_what_needs_even_steps_points_to_resampling(text):
    with pytest.raises(symfdi.SymfdiError, match="--resample"):
        symfdi.build(symfdi.loads(text), variable_step=True)
