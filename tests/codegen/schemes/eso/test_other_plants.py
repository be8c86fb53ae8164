"""Other orders, units, time domains and kinds of fault, with default options."""

import math
from functools import cache

import numpy as np
import pytest

from codegen.schemes import design
from codegen.schemes.eso.extended_system import extend
from modelspec.errors import DesignError, SpecError
from modelspec.reading import loads
from symfdi.simulation import simulate
from tests.support.eso import HEALTHY, TANKS, eso, replay, settled, tanks, verdicts, with_eso

SPRING = """
name = "spring"
sample_time = 0.01
parameters = {{ k = 4, c = 0.4, unit = {unit} }}
inputs = {{ u = 1 }}
states = {{ p = 0.25, v = 0 }}
faults = {{ soft.parameter = "k", push.actuator = "u", bias.sensor = "y" }}
dynamics = {{ p = "v", v = "u - k*p - c*v" }}
outputs.y = {{ equation = "unit*(p + 0.01*u)", noise = "1e-4*unit" }}
[scenarios.trial]
duration = 16
initial = {{ p = 0.3, v = 0.1 }}
inputs.u = "1 + 0.3*sin(t) + 0.5*step(t - 4)"
{keys}
"""
DISCRETE = """
name = "discrete"
time = "discrete"
sample_time = 2
inputs = ["u"]
disturbances = ["d"]
faults = { f1.distribution.b = 1, f2.distribution.c = 1 }
dynamics = { a = "0.99*a + 0.01*b + u + d", b = "0.97*b + 0.02*c + d/2", c = "0.98*c + u" }
outputs = { a.noise = 0.01, b.noise = 0.01, c.noise = 0.01 }
[scenarios.trial]
duration = 800
initial = { a = 1, b = 2 }
inputs.u = "0.3*step(t - 120)"
disturbances.d = "step(t - 160) + 0.3*sin(t/30)"
"""


@cache
def spring(keys="", unit=1):
    return loads(SPRING.format(keys=keys, unit=unit))


@cache
def discrete(keys=""):
    return loads(DISCRETE + keys)


@cache
def trial_log(model):
    return simulate(model, "trial")


def trial(model, **options):
    return replay(eso(model, **options), trial_log(model))


@pytest.mark.parametrize("options", [{}, {"use_model": False}], ids=["model", "b0"])
@pytest.mark.parametrize(
    ("keys", "unit", "story"),
    [
        ("parameters = { k = 4.6, c = 0.35 }", 1e6, []),
        ('faults.push = "0.8*step(t - 10)"', 1e-6, [("detected", "soft", "push")]),
        ('faults.bias = "0.05*(step(t - 8) - step(t - 13))"', 1, [("isolated", "bias"), HEALTHY]),
    ],
    ids=["wrong model", "look-alikes", "sensor"],
)
def test_a_second_order_plant_in_any_units(options, keys, unit, story):
    assert settled(trial(spring(keys, unit), **options)) == [HEALTHY, *story]


@pytest.mark.parametrize("options", [{}, {"use_model": False}], ids=["model", "b0"])
def test_a_discrete_plant_ignores_its_disturbance_and_not_its_fault(options):
    observer = eso(discrete(), **options)
    assert verdicts(replay(observer, trial_log(discrete()))) == [HEALTHY]
    result = replay(observer, trial_log(discrete('faults.f2 = "-2*step(t - 500)"')))
    assert verdicts(result)[-1] == ("isolated", "f2")
    assert result.fault_sizes[-1] == pytest.approx([0, -2], abs=0.2)


def test_a_slowly_swinging_disturbance_raises_no_alarm_without_the_model():
    text = DISCRETE.replace("step(t - 160) + 0.3*sin(t/30)", "30*sin(t/80)")
    assert verdicts(trial(loads(text), use_model=False)) == [HEALTHY]


def test_a_second_order_plant_needs_only_its_order_and_b0():
    text = 'name = "s"\nsample_time = 0.01\ninputs = ["u"]\noutputs.y.noise = 1e-4\n'
    observer = eso(loads(text + 'observers.o.scheme = "eso"'), order=2, b0=1.5, bandwidth=20)
    plant = SPRING.replace(" + 0.01*u", "").format(keys='faults.push = "step(t - 10)"', unit=1)
    result = replay(observer, simulate(loads(plant), "trial"))
    assert verdicts(result) == [HEALTHY, ("unknown",)]
    assert set(result.status[:1000]) == {"healthy"}


def test_a_large_leak_beside_an_unmeasured_tank_is_not_taken_for_a_clog():
    text = TANKS.with_name("three_tank.toml").read_text("utf-8")
    scenario = '\n[scenarios.trial]\nextends = "healthy"\nfaults.leak1 = "8e-5*step(t - 100)"'
    alarms = verdicts(trial(loads(text + scenario)))[1:]
    assert alarms
    assert all("leak1" in verdict for verdict in alarms)


def gains_of(model, **options):
    return design(with_eso(model, **options)).gains["eso"]


def test_orders_and_b0_are_derived():
    gains = gains_of(tanks(), use_model=False)
    assert gains["b0"] == pytest.approx(np.array([[127, 0], [0, 127], [0, 0]]))
    assert list(gains["orders"]) == [1, 1, 1]
    gains = gains_of(spring(unit=3), use_model=False)
    assert (gains["orders"].item(), gains["b0"].item()) == (2, pytest.approx(3))


@pytest.mark.parametrize("order", [1, 2, 4])
def test_a_low_bandwidth_has_the_continuous_gains(order):
    L = gains_of(spring(), order=order, bandwidth=0.1, plant_rate=0.01)["L"]
    binomial = [math.comb(order + 1, k) * 0.1**k for k in range(1, order + 2)]
    assert L[:, 0] / 0.01 == pytest.approx(binomial, rel=0.01)


@pytest.mark.parametrize("options", [{}, {"use_model": False}], ids=["model", "b0"])
def test_a_bandwidth_far_past_the_sample_rate_is_stable(options):
    assert verdicts(trial(spring(), bandwidth=1e6, **options)) == [HEALTHY]


@pytest.mark.parametrize("seed", range(20))
def test_every_pole_is_placed(seed):
    generator = np.random.default_rng(seed)
    n, p = generator.integers(1, 6, 2)
    pole, sizes = generator.uniform(0, 0.95), 10 ** generator.uniform(-4, 4, n)
    A = sizes[:, None] * (np.eye(n) + 0.2 * generator.normal(size=(n, n))) / sizes
    system = extend(A, generator.normal(size=(p, n)) / sizes, sizes, pole, 0.1)
    assert sum(system.orders) == n
    assert np.poly(system.error_dynamics) == pytest.approx(np.poly([pole] * (n + p)), abs=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"b0": {"y11": 1.0}}, "'y11' is not an output"),
        ({"b0": {"y3": 1.0}}, "which input acts on 'y3'"),
        ({"b0": [[1.0]]}, "3 rows of 2"),
        ({"order": [1, 1]}, "2 values for 3"),
        ({"rules": {"s12": [{"y1": "zero"}]}}, "'s12' is not a fault"),
        ({"rules": {"s13": [{"y1": "big"}]}}, "large_positive"),
        ({"b0": 127, "use_model": True}, "without the model"),
        ({"bandwidth": 1e-9}, "millions of samples"),
    ],
)
def test_a_wrong_option_is_explained(options, message):
    with pytest.raises(SpecError, match=message):
        eso(tanks(), **options)


@pytest.mark.parametrize(
    ("text", "options", "caution"),
    [
        (SPRING.format(keys="", unit=1), {"order": 2, "bandwidth": 4}, "Raise `bandwidth` to 20"),
        (DISCRETE.replace("b = 1, f2", "b = 0.5, f1.distribution.a = 1, f2"), {}, "detect f1:"),
        (DISCRETE.replace("a.noise = 0.01", "a = {}"), {}, "declares no noise"),
    ],
    ids=["low bandwidth", "like a disturbance", "assumed noise"],
)
def test_a_weakness_of_the_design_is_noted(text, options, caution):
    assert caution in " ".join(design(with_eso(loads(text), **options)).program.notes)


def test_the_network_needs_the_faults_ranges():
    with pytest.raises(SpecError, match="sizes that 'soft' can have"):
        eso(spring(), sizing="network")


def test_disturbances_that_leave_nothing_to_see_are_refused():
    text = 'name = "x"\nsample_time = 1\nlinear = { A = [[-1]], C = [[1]], E = [[1]] }'
    with pytest.raises(DesignError, match="can explain any change"):
        eso(loads(text))
