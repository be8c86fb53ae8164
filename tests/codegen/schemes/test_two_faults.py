from functools import cache
from itertools import permutations

import numpy as np
import pytest
from scipy.signal import lsim

import symfdi
from tests.support.toolbox_plants import linear_spec, yuan

A = np.diag([-1.0, -2, -1.5, -3]) + 0.5 * np.eye(4, k=1) + np.eye(4, k=-1)
F = np.column_stack([np.eye(4), [1, -1, 1, 1]])
OBSERVERS = """
[observers]
two = { max_faults = 2 }
one = {}
parity = { scheme = "parity", max_faults = 2 }
"""
TIME = 0.05 * np.arange(1200)


@cache
def plant():
    return symfdi.loads(linear_spec(A=A, C=np.eye(4), F=F) + OBSERVERS)


def log(**faults):
    sizes = np.column_stack([faults.get(f"f{k}", 0 * TIME) for k in range(1, 6)])
    _, y, _ = lsim((A, F, np.eye(4), np.zeros((4, 5))), sizes, TIME, interp=False)
    return np.column_stack([TIME, np.random.default_rng(0).normal(y, 1e-3)])


def verdicts(logged, observer="two"):
    backend = "auto" if observer == "two" else "python"  # the others run too little to compile
    run = symfdi.build(plant(), observer, backend=backend).run(None, logged[:, 1:])
    named = [run.faults[row.argmax()] for row in run.candidates[run.status == "isolated"]]
    return list(dict.fromkeys(named)), run.likeliest[-1], run.status[-1]


@pytest.mark.parametrize(("observer", "faults"), [("two", "f1 f2 f3 f5"), ("parity", "f2 f5")])
def test_each_fault_is_named_and_then_each_pair(observer, faults):
    for first, second in permutations(faults.split(), 2):
        pair = "+".join(sorted((first, second)))
        logged = log(**{first: 1.0 * (TIME > 5), second: (TIME > 20) * (1 + 0.5 * np.sin(TIME))})
        assert verdicts(logged[:600], observer) == ([first, pair], pair, "isolated")


def test_two_faults_that_begin_together():
    assert verdicts(log(f2=1.0 * (TIME > 5), f4=1.0 * (TIME > 5))) == (
        ["f2+f4"],
        "f2+f4",
        "isolated",
    )


def test_three_faults_are_unknown_and_two_are_without_the_option():
    faults = {"f1": 1.0 * (TIME > 5), "f3": 1.0 * (TIME > 10)}
    assert verdicts(log(**faults), "one")[2] == "unknown"
    assert verdicts(log(**faults, f4=2.0 * (TIME > 15)))[::2] == (["f1", "f1+f3"], "unknown")


def test_the_pair_gives_way_as_its_faults_are_mended():
    second = 1.0 * ((TIME > 10) & (TIME < 15))
    assert verdicts(log(f1=1.0 * (TIME > 5), f3=second))[1:] == ("f1", "isolated")
    assert verdicts(log(f1=1.0 * ((TIME > 5) & (TIME < 15)), f3=second))[2] == "healthy"


def test_pairs_reach_every_result(tmp_path):
    logged = log(f1=1.0 * (TIME > 5), f3=1.0 * (TIME > 10))[:300]
    found = symfdi.run(plant(), logged, out=tmp_path / "out.csv")
    (alarm,) = found.to_dict()["alarms"]
    assert (alarm["likeliest"], alarm["ranking"][0]["size"]) == ("f1+f3", None)
    assert ",isolated,f1+f3,f1+f3," in (tmp_path / "out.csv").read_text().splitlines()[-1]
    header, source = symfdi.generate(plant(), tmp_path, "c").paths
    assert "#define plant_N_FAULTS 15" in header.read_text()
    assert '"f1+f3"' in source.read_text()


def test_ten_pairs_cost_less_than_the_five_faults_do(tmp_path):
    two, one = (symfdi.generate(plant(), tmp_path, observer=x).operations for x in ("two", "one"))
    assert two < 2 * one


def test_a_nonlinear_plant():
    text = """
    name = "cubic"
    sample_time = 0.05
    inputs = ["u"]
    parameters = { k = 1 }
    states = { a = { range = [-3, 3] }, b = { range = [-3, 3] }, c = { range = [-3, 3] } }
    dynamics = { a = "k*u - a^3 - a", b = "a - b*(1 + c^2) + leak", c = "sin(b) - c + load" }
    observers.two.max_faults = 2
    [faults]
    loss = { parameter = "k" }
    leak = {}
    load = {}
    bias = { sensor = "y4" }
    drift = { sensor = "y5" }
    [outputs]
    y1 = { equation = "a", noise = 1e-3 }
    y2 = { equation = "b", noise = 1e-3 }
    y3 = { equation = "c", noise = 1e-3 }
    y4 = { equation = "a*c", noise = 1e-3 }
    y5 = { equation = "b + c", noise = 1e-3 }
    [scenarios.both]
    duration = 20
    inputs.u = "2 + sin(t)"
    faults = { bias = "0.1*step(t - 12)", loss = "-0.4*step(t - 5)" }
    """
    model = symfdi.loads(text)
    events = symfdi.run(model, symfdi.simulate(model, "both")).events
    assert [x.verdict for x in events if x.status != "detected"] == [
        "healthy",
        "isolated: loss",
        "isolated: loss+bias",
    ]


def test_a_fault_that_settled_before_the_start_stays_ambiguous():
    model = yuan('[scenarios.old]\nduration = 140\nfaults.f5 = "1"\n')
    settled = symfdi.simulate(model, "old")
    run = symfdi.build(model, backend="python").run(settled.inputs[-300:], settled.outputs[-300:])
    assert [f for f, possible in zip(run.faults, run.candidates[-1], strict=True) if possible] == [
        "f5",
        "f6",
    ]
