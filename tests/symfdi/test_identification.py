import json
from functools import cache

import numpy as np
import pytest
from scipy.optimize import fsolve
from typer.testing import CliRunner

import symfdi
from modelspec.derivatives import linearisation
from modelspec.numeric import to_array
from symfdi.cli import app
from tests.support.data import EXAMPLES
from tests.support.diagnosing import example

PAPERS_E1 = np.array([[6.2006, 2.8639], [4.1048, -4.3262], [0, 0]])
SWEEP = """
[scenarios.sweep]
extends = "healthy"
duration = 12
initial = { x1 = -0.1, x2 = 0.1 }
inputs = { u = "0.2*sin(t) + 0.2*sin(4.3*t)" }
"""


@cache
def engine():
    model = example("jet_engine", SWEEP)
    return model, *(to_array(getattr(linearisation(model), name)) for name in "ABCE")


def test_a_clean_log_gives_the_papers_matrices():
    model, *_, E = engine()
    found = symfdi.identify(model, symfdi.simulate(model, "sweep", noise=False))
    np.testing.assert_allclose(found.E, E, atol=0.01)
    np.testing.assert_allclose(found.E1 @ found.E2, found.E, atol=1e-3)
    np.testing.assert_allclose(found.E1 * np.sign(found.E1[0]), PAPERS_E1, atol=0.01)


def test_steady_states_give_the_same_directions():
    model, A, B, C, E = engine()

    def rate(x, u):
        return A @ x + B[:, 0] * u + E @ [*x**2, x[0] * x[1], x[0] * x[2], x[1] * x[2]]

    u = np.linspace(-0.3, 0.3, 20)
    x = np.array([fsolve(rate, np.zeros(3), level, xtol=1e-12) for level in u])
    columns = dict(zip(["y1", "y2", "y3", "p2", "p4", "t4"], C @ x.T, strict=True))
    found = symfdi.identify(model, columns | {"u": u}, steady=True)
    assert found.rank == 2 and found.explained == pytest.approx(1)
    np.testing.assert_allclose(found.E1[2], 0, atol=1e-5)


def test_noise_alone_gives_no_direction():
    model = example("jet_engine", '[scenarios.linear]\nduration = 5\ninputs.u = "0.2*sin(3*t)"')
    found = symfdi.identify(model, symfdi.simulate(model, "linear"))
    assert found.rank == 0 and "No direction" in found.text()


def test_the_command_takes_terms_and_a_rank(tmp_path):
    symfdi.simulate(engine()[0], "sweep").write_csv(tmp_path / "log.csv")
    command = ["identify", str(EXAMPLES / "jet_engine.toml"), str(tmp_path / "log.csv")]
    terms = ["--term", "x1^2", "--term", "x1*x3"]
    found = json.loads(CliRunner().invoke(app, [*command, *terms, "--rank", "1", "--json"]).stdout)
    assert (found["terms"], np.shape(found["E1"])) == (["x1^2", "x1*x3"], (3, 1))
    refused = CliRunner().invoke(app, [*command, "--term", "x9"])
    assert refused.exit_code == 2 and "x9" in refused.stderr


def test_it_needs_the_whole_state():
    model = example("yuan")
    with pytest.raises(symfdi.InputError, match=r"rank\(C\) = 3 for 4 states"):
        symfdi.identify(model, symfdi.simulate(model, "healthy"))
