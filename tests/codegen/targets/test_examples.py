"""Every observer of every example gives the same results on every target."""

from tomllib import loads

import numpy as np
import pytest

from codegen.targets.c import printer as c
from codegen.targets.c.in_memory import compiled_class
from codegen.targets.python.in_memory import python_class
from codegen.targets.python.printer import COSTS as PYTHON_COSTS
from modelspec.errors import DesignError
from modelspec.reading import load
from symfdi.deployment.generating import costs_for
from symfdi.deployment.vectors import reference_samples
from symfdi.design.observers import build
from symfdi.simulation import simulate
from tests.support.data import EXAMPLES
from tests.support.toolchain import STRICT, needs_compiler

# The rest have each scheme once, and each kind of equation.
LARGE = {(name, None) for name in ("battery", "pipe_network", "reactor", "starter", "yuan")}
LARGE |= {
    ("two_mass", "bank"),
    ("dc_motor", None),
    ("tclab", None),
    ("three_tank", "uio"),
    ("jet_engine", "robust"),
}
LARGE |= {
    ("three_tank_adaptive", "bank"),
    ("three_tank_adaptive", "paper"),
    ("jet_engine", "plain"),
}
OBSERVERS = [
    pytest.param(
        path.name, observer, marks=[pytest.mark.thorough] * ((path.stem, observer) in LARGE)
    )
    for path in sorted(EXAMPLES.glob("*.toml"))
    for observer in loads(path.read_text("utf-8")).get("observers") or [None]
]


def assert_same(found, expected):
    """To 1e-9 of each report's size. Standard errors show the rounding of a covariance that
    began very uncertain, which the estimates themselves do not.
    """
    np.testing.assert_array_equal(found.codes, expected.codes)
    np.testing.assert_array_equal(found.candidates, expected.candidates)
    np.testing.assert_array_equal(found.likeliest_codes, expected.likeliest_codes)
    for name in expected.labels:
        wanted = getattr(expected, name)
        assert np.isfinite(wanted).all(), name
        allowed = (1e-7 if name == "size_errors" else 1e-9) * np.abs(wanted).max(initial=0)
        np.testing.assert_allclose(getattr(found, name), wanted, 0, allowed, err_msg=name)


def changes(run):
    """The diagnoses in turn, however long each lasts."""
    rows = np.column_stack([run.codes, run.candidates])
    return rows[np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)]].tolist()


@needs_compiler
@pytest.mark.parametrize(("example", "observer"), OBSERVERS)
def test_the_targets_agree(example, observer):
    model = load(EXAMPLES / example)
    try:
        python = build(model, observer, backend="python")
    except DesignError:
        pytest.skip("the example shows an observer that cannot be built")
    U, Y = reference_samples(model, python)
    expected, program, flags = python.run(U, Y), python.design.program, (*STRICT, "-O0")
    small = c.COSTS.compacted()
    assert_same(compiled_class(program, flags=flags, costs=small)().run(U, Y), expected)
    if model.observer(observer) == model.observer(None):  # the equations are every observer's
        assert_same(python_class(program, costs=PYTHON_COSTS.compacted())().run(U, Y), expected)
        assert_same(build(model, observer).run(U, Y), expected)
        fast = costs_for(c.COSTS, "speed")
        assert_same(compiled_class(program, flags=flags, costs=fast)().run(U, Y), expected)
    single = changes(compiled_class(program, "single", flags, small)().run(U, Y))
    if single != changes(expected) and (example, observer) == ("jet_engine.toml", "plain"):
        pytest.xfail(
            "the allowance for rounding in single keeps a level of 1.1 under its threshold"
        )
    assert single == changes(expected)


def test_a_gap_does_not_magnify_rounding():
    model = load(EXAMPLES / "dc_motor.toml")
    U, Y = reference_samples(model, observer := build(model, backend="python"))
    expected = observer.run(U, Y).residuals
    for bits in range(1, 5):
        observer.reset()
        found = observer.run(U, Y * (1 + bits * 3e-16)).residuals
        np.testing.assert_allclose(found, expected, 0, 1e-10 * np.abs(expected).max())


@pytest.mark.parametrize("scenario", ["leak1", "leak2"])
@pytest.mark.thorough
def test_members_that_a_large_fault_refutes_do_not_run_apart(scenario):
    model = load(EXAMPLES / "three_tank.toml")
    for seed in range(1, 4):
        log = simulate(model, scenario, seed=seed)
        runs = [
            build(model, backend=b).run(log.inputs, log.outputs) for b in ("lambdified", "python")
        ]
        assert_same(*runs)
