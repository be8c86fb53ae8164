"""The exponential integrator, against SciPy's Radau method."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import symfdi
from codegen.program.builder import Builder
from codegen.schemes.filtering.prediction import predict
from codegen.targets.python.in_memory import python_class
from modelspec.discretisation import discretise
from tests.support.diagnosing import alarmed, candidates
from tests.support.programs import finished

# A motor's current settles a million times as fast as its load, and saturates the iron.
SPEC = """
name = "stiff"
sample_time = 0.05
parameters = {{ L = {L}, drag = 0.5 }}
inputs = {{ v = {{ range = [0, 4] }} }}
states = {{ i = {{ range = [-2, 3] }}, w = {{ range = [0, 3] }} }}
faults = {{ wear = {{ parameter = "drag", range = [0, 2] }}, tacho = {{ sensor = "speed" }} }}
dynamics = {{ i = "(v - i - 0.3*i^3 - w)/L", w = "i - drag*w^2" }}
outputs.current = {{ equation = "i", noise = 1e-3 }}
outputs.speed = {{ equation = "w", noise = 1e-3 }}
"""


def stepped(x, v, L, drag=0.5):
    def rate(_, x):
        return [(v - x[0] - 0.3 * x[0] ** 3 - x[1]) / L, x[0] - drag * x[1] ** 2]

    return solve_ivp(rate, (0, 0.05), x, "Radau", rtol=1e-8, atol=1e-10).y[:, -1]


@pytest.mark.parametrize("L", [1, 1e-2, 1e-4, 1e-8])
def test_a_step_and_its_slopes_are_right_at_any_stiffness(L):
    model = symfdi.loads('integrator = "exponential"' + SPEC.format(L=L))
    builder, x = Builder(model), np.array([0.6, 1.2])
    (ahead,) = predict(builder, builder.y, [builder.u], sp.zeros(2, 0))
    found = python_class(finished(builder, [ahead.x, ahead.F]))().step([2.2], x)
    np.testing.assert_allclose(found.state, stepped(x, 2.2, L), atol=2e-4)
    slopes = [(stepped(x + h, 2.2, L) - stepped(x - h, 2.2, L)) / 2e-3 for h in 1e-3 * np.eye(2)]
    np.testing.assert_allclose(found.residuals.reshape(2, 2), np.transpose(slopes), atol=0.01)


def test_a_stiff_plant_is_cheap_silent_and_right(tmp_path):
    model, x, U, Y = symfdi.loads(SPEC.format(L=1e-7)), [0.6, 1.2], [], []
    assert discretise(model).method == "exponential"
    assert symfdi.generate(model, tmp_path, "c").operations < 20_000
    for k in range(120):
        U.append(1 + 2 * (k // 20 % 2))
        Y.append(x)
        x = stepped(x, U[-1], 1e-7, 0.5 + 0.25 * (k >= 70))
    run = symfdi.build(model, backend="python").run(
        U, Y + np.random.default_rng(0).normal(0, 1e-3, (120, 2))
    )
    assert set(run.status[:71]) == {"healthy"} and alarmed(run)[80:].all()
    assert candidates(run) == {"wear"}
