import control
import numpy as np
import pytest
import sympy as sp
from scipy import signal

from modelspec.derivatives import linearisation
from modelspec.errors import SpecError
from modelspec.model import names
from modelspec.numeric import to_array
from modelspec.reading import from_statespace, from_sympy, loads, with_parameters

x, v, u, k, bias = sp.symbols("x v u k bias")
A, B = np.array([[0, 1], [-2, -1 / 3]]), np.array([[0, 1e-7, 2], [1, 0, 3]])
C, D = np.eye(2), np.array([[0, 0, 0], [0, 5, 0]])


def test_sympy_expressions_become_a_spec():
    force = sp.Piecewise((sp.Abs(x) * sp.sign(v), (x > 0) & (v < 0)), (sp.Max(x, u), True))
    model = from_sympy(
        {x: v, v: 0.1 * u - k * force + sp.Heaviside(x) * sp.E},
        {"position": {"equation": x, "noise": np.float64(0.01)}},
        sample_time=sp.Rational(1, 3),
        states={v: -1, x: {"initial": k / 4, "range": (0, 1)}},
        inputs=[u],
        parameters={k: 2},
        faults={bias: {"sensor": "position", "description": 'a "quote"\nand a line'}},
        observers={"bank": {"scheme": "uieko"}},
        scenarios={"push": {"inputs": {u: sp.sin(sp.Symbol("t"))}}},
    )
    at_rest = dict(
        zip(names(model.states), model.dynamics.xreplace(model.nominal_point), strict=True)
    )
    assert at_rest == {"x": -1, "v": 1 + sp.E}
    assert (model.sample_time, model.outputs[0].noise) == (sp.Rational(1, 3), 0.01)
    assert model.faults[0].description == 'a "quote"\nand a line'
    assert model.observer().scheme == "uieko"
    assert loads(model.source.text).digest == model.digest
    assert with_parameters(model, {k: 1}).scenarios["push"].duration == 100


def test_lists_and_matrices_are_named_in_order():
    model = from_sympy(sp.Matrix([v, -x]), [x, x * v], states=sp.Matrix([x, v]), sample_time=1)
    assert names((*model.states, *model.outputs)) == ("x", "v", "y1", "y2")
    assert str(list(model.dynamics)) == "[v, -x]"


@pytest.mark.parametrize(
    ("equation", "message"),
    [
        (k * x, "'k' is not declared"),
        (sp.erf(x), "no function 'erf'"),
        (sp.Function("x")(sp.Symbol("t") - 1), "at the present time"),
        (sp.I * x, "not a real number"),
        (sp.oo * x, "not a finite number"),
        (sp.Piecewise((1, x > 0)), "every case"),
        (object(), "cannot hold"),
    ],
)
def test_sympy_is_validated_like_a_file(equation, message):
    with pytest.raises(SpecError, match=f"dynamics.x: .*{message}"):
        from_sympy({x: equation}, [x], sample_time=1)


def test_a_labelled_system_keeps_its_numbers_and_names():
    system = control.ss(
        A, B, C, D, inputs=["force", "wind", "jam"], outputs=["p[0]", "speed"], name="cart"
    )
    model = from_statespace(
        system,
        sample_time=0.1,
        disturbances=["wind"],
        faults={2: {}, "bias": {"sensor": "speed"}},
        outputs={"speed": {"noise": 0.1}},
    )
    plant = linearisation(model)
    assert (model.name, model.discrete) == ("cart", False)
    assert names((*model.inputs, *model.outputs, *model.faults)) == (
        *("force", "p_0", "speed", "jam", "bias"),
    )
    assert np.array_equal(to_array(plant.A), A)
    assert np.array_equal(to_array(sp.Matrix.hstack(plant.B, plant.E, plant.F[:, 0])), B)
    assert np.array_equal(to_array(plant.Ey), D[:, [1]])
    assert model.outputs[1].noise == 0.1


def test_a_discrete_system_brings_its_period():
    model = from_statespace(control.ss(A, B, C, D, 0.05), disturbances=[0])
    assert (model.discrete, model.sample_time) == (True, sp.Rational(1, 20))
    assert names((*model.states, *model.inputs)) == ("x1", "x2", "u2", "u3")


@pytest.mark.parametrize(
    ("dt", "options", "message"),
    [
        (0, {}, "no sample time"),
        (True, {}, "no sample time"),
        (0.1, {"sample_time": 1}, "sampled every 0.1 s"),
        (0.1, {"faults": [3]}, "no input '3'"),
        (0.1, {"faults": [0], "disturbances": [0]}, "already a disturbance"),
        (0.1, {"outputs": {"y3": {"noise": 1}}}, "no 'y3'"),
    ],
)
def test_mistakes_with_a_system(dt, options, message):
    with pytest.raises(SpecError, match=message):
        from_statespace(control.ss(A, B, C, D, dt), **options)


@pytest.mark.parametrize("at_zero", [(), (0,), (1,), (sp.Rational(1, 4),)])
@pytest.mark.parametrize("at", [-1, 0, 1])
def test_heaviside_keeps_its_value_at_zero(at_zero, at):
    step = sp.Heaviside(x, *at_zero)
    model = from_sympy({x: step}, [x], sample_time=1, states={x: at})
    assert model.dynamics[0].xreplace(model.nominal_point) == step.subs(x, at)


def test_a_system_that_may_be_continuous_or_discrete_must_be_told_which():
    either = control.ss(A, B, C, D, dt=None)
    with pytest.raises(SpecError, match='time="continuous" or time="discrete"'):
        from_statespace(either, sample_time=1)
    assert from_statespace(either, sample_time=1, time="discrete").discrete
    assert not from_statespace(either, sample_time=1, time="continuous").discrete
    assert not from_statespace(signal.StateSpace(A, B, C, D), sample_time=1).discrete
    with pytest.raises(SpecError, match="so it is discrete"):
        from_statespace(control.ss(A, B, C, D, dt=0.1), time="continuous")
