"""The observer's interface, which is the same on every backend."""

import json

import numpy as np
import pytest

from modelspec.errors import InputError
from modelspec.reading import loads
from symfdi.design.observers import build
from tests.support.programs import COOLER, cooler, cooler_log
from tests.support.toolchain import needs_compiler

BACKENDS = ["lambdified", "python", pytest.param("c", marks=needs_compiler)]


@pytest.fixture(params=BACKENDS)
def observer(request):
    return build(cooler(), backend=request.param)


def test_run_is_step_by_step_and_carries_on(observer):
    U, Y = cooler_log()
    steps = [observer.step(u, list(y)) for u, y in zip(U, Y, strict=True)]
    assert (steps[100].status, steps[100].candidates) == ("healthy", ())
    assert (steps[-1].status, steps[-1].candidates) == ("isolated", ("bias",))
    observer.reset()
    first, none, second = (
        observer.run(U[:50], Y[:50]),
        observer.run([], []),
        observer.run(U[50:, 0], Y[50:]),
    )
    assert (len(first), len(none), none.state.shape) == (50, 0, (0, 2))
    assert [*first.status, *second.status] == [step.status for step in steps]
    assert second.candidates[-1].tolist() == [True, False]
    for name, labels in observer.labels.items():
        rows = np.vstack([getattr(first, name), getattr(second, name)])
        assert rows.shape == (len(Y), len(labels))
        np.testing.assert_array_equal(rows, [getattr(step, name) for step in steps])


def test_missing_measurements_may_be_none_or_masked(observer):
    states = []
    for y in ([3.1, np.nan], (3.1, None), np.ma.masked_greater([3.1, 99], 50)):
        observer.reset()
        states.append(observer.step(0.5, y).state.tolist())
    assert states[0] == states[1] == states[2]
    assert states[0] == pytest.approx([3.1, 2], abs=0.01)


def test_wrong_shapes_are_refused(observer):
    with pytest.raises(InputError, match=r"y has 1 values.*2 \(inner, outer\)"):
        observer.step([0.5], [3])
    with pytest.raises(InputError, match="u has 0 values"):
        observer.step(None, [3, 2])
    with pytest.raises(InputError, match="only numbers"):
        observer.step(["on"], [3, 2])
    with pytest.raises(InputError, match=r"shape \(2, 5\)"):
        observer.run(np.ones(5), np.ones((2, 5)))
    with pytest.raises(InputError, match="U has 4 rows and Y has 5"):
        observer.run(np.ones(4), np.ones((5, 2)))


def test_a_parameter_set_at_run_time_acts_as_in_the_spec(observer):
    tuned = build(cooler(), backend=observer.backend, parameters={"gain": 3})
    assert tuned.parameters == {"k": 0.2, "gain": 3}
    U, Y = np.full((2, 1), 0.5), [[3, 2], [np.nan, np.nan]]
    gained = tuned.run(U, Y).state[1].sum() - observer.run(U, Y).state[1].sum()
    assert gained == pytest.approx(0.5 * 0.5, rel=0.01)
    for parameters, message in [({"gian": 1}, "k, gain"), ({"k": np.inf}, "finite")]:
        with pytest.raises(InputError, match=message):
            type(observer)(**parameters)


def test_a_parameter_that_the_design_rests_on_is_refused():
    model = loads(COOLER.replace("*sqrt(shell)", ""))
    with pytest.raises(InputError, match="made for one value of 'k'"):
        build(model, parameters={"k": 1})


@pytest.mark.parametrize("backend", BACKENDS)
def test_saved_state_carries_on_in_any_backend(observer, backend):
    U, Y = cooler_log()
    observer.run(U[:122], Y[:122])
    other = build(cooler(), backend=backend)
    other.restore(json.loads(json.dumps(observer.save(), allow_nan=False)))
    found, expected = other.run(U[122:], Y[122:]), observer.run(U[122:], Y[122:])
    np.testing.assert_array_equal(found.codes, expected.codes)
    np.testing.assert_allclose(found.levels, expected.levels, rtol=1e-9)


def test_saved_state_outlives_rewording_but_not_another_design():
    saved = build(cooler()).save()
    assert (
        saved["fingerprint"] == "295486d63dccb3c9"
    )  # states in the field carry it: it never changes
    reworded = COOLER.replace("of the heater", "").replace("gain*heat", "heat * gain*1.0")
    build(loads(f"# A comment.\n{reworded}".replace("= 100", "= 90"))).restore(saved)
    with pytest.raises(InputError, match="another design"):
        build(loads(COOLER.replace("0.1*shell", "0.11*shell"))).restore(saved)


def test_a_damaged_state_is_refused_and_changes_nothing(observer):
    fresh = observer.save()
    observer.step(0.5, [4, 1])
    before = observer.save()
    for damaged, message in [
        ("text", "not an observer's state"),
        (fresh | {"format": 3}, "format 3"),
        (fresh | {"memories": fresh["memories"] | {"detection.P": [[1]]}}, "damaged"),
    ]:
        with pytest.raises(InputError, match=message):
            observer.restore(damaged)
    assert observer.save() == before != fresh
