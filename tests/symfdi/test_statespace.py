import control
import numpy as np
import pytest

import symfdi
from tests.support.diagnosing import diagnose, example


def test_signals_are_named():
    (system,) = symfdi.to_statespace(example("jet_engine")).values()
    assert system.isctime(strict=True)
    assert system.input_labels == ["u", "y1", "y2", "y3", "p2", "p4", "t4"]
    assert system.output_labels[::6] == ["r_y1", "x1_hat"]


def test_the_sampled_system_is_the_one_that_runs_even_with_constant_terms():
    model = example("three_tank", '[observers.linear]\nscheme = "uio"\npoles = -0.3')
    log, run = diagnose(model, "leak1", "linear")
    system = symfdi.to_statespace(model, "linear", sampled=True)["detection"]
    assert (system.dt, system.input_labels[-1]) == (1, "one")
    signals = np.column_stack([log.inputs, log.outputs, np.ones(len(log.time))])
    outputs = control.forced_response(system, log.time, signals.T).outputs.T
    expected = np.hstack([run.residuals[:, :2], run.state])
    np.testing.assert_allclose(outputs[150:], expected[150:], atol=1e-10)


def test_a_scheme_without_constant_gains_is_refused():
    with pytest.raises(symfdi.InputError, match="no constant gains"):
        symfdi.to_statespace(example("three_tank"))
