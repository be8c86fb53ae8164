"""Definitions as a graph: the same plant as when written out, at any depth."""

import pickle

import numpy as np
import pytest
import sympy as sp

import symfdi
from modelspec.derivatives import derivatives
from modelspec.graph import bottom_up, written_size
from modelspec.operating_points import evaluate_at, operating_points
from modelspec.reading import plant
from symfdi.design.observers import build
from tests.support.data import EXAMPLES, ROOT
from tests.support.diagnosing import assert_names_only, diagnose
from tests.support.toolchain import needs_compiler


def tower(levels, link="0.5*{0} + 0.1*sin({0})*cos({0}) + 0.3*{0}/(1 + {0}^2)"):
    """Each definition uses the last five times, so written out it has 5^levels terms."""
    links = "\n".join(f'z{k + 1} = "{link.format(f"z{k}")}"' for k in range(levels))
    return symfdi.loads(f"""
        name = "tower"
        sample_time = 0.1
        parameters = {{ k = 1.5 }}
        inputs = {{ u = {{ range = [0, 2] }} }}
        states = {{ x = {{ range = [-1, 3] }}, w = {{ range = [-1, 3] }} }}
        faults = {{ bias = {{ sensor = "y1" }}, wear = {{ parameter = "k", range = [-1, 0] }} }}
        dynamics = {{ x = "u - x - z{levels}", w = "k*x - w" }}
        outputs.y1 = {{ equation = "x", noise = 1e-3 }}
        outputs.y2 = {{ equation = "w", noise = 1e-3 }}
        scenarios.wear = {{ duration = 12, faults.wear = "-0.2*step(t - 6)" }}
        [definitions]
        z0 = "x*w"
        {links}
    """)


def test_slopes_through_the_graph_agree_with_finite_differences():
    model = tower(30)
    assert written_size(model.dynamics[0]) > 1e20
    plant, points, step = derivatives(model), operating_points(model, 5), 1e-6 * np.eye(3)[:2]
    moved = [
        evaluate_at(model, plant.f, points + h) - evaluate_at(model, plant.f, points - h)
        for h in step
    ]
    np.testing.assert_allclose(
        evaluate_at(model, plant.A, points), np.dstack(moved) / 2e-6, 1e-6, 1e-8
    )


@pytest.mark.parametrize(
    "link",
    [
        pytest.param("0.5*{0} + 0.4*sin({0})*cos({0})", marks=pytest.mark.thorough),
        "{0}*(1 - {0}/37)",
    ],
)
def test_a_plant_that_cannot_be_written_out_is_checked_and_monitored(link, tmp_path):
    model = tower(24, link)
    verdicts = symfdi.check(model)
    assert verdicts.decoupling.nominal.verdict == "ok" and verdicts.faults["wear"].detectable
    assert len(verdicts.text()) < 3000
    assert_names_only(*diagnose(model, "wear"), "wear")
    assert "dz24_dx = " in symfdi.generate(model, tmp_path, "c").paths[1].read_text()
    assert "dz24_dx" in symfdi.derive(model).text()


@pytest.mark.thorough
def test_a_chain_of_definitions_may_be_deeper_than_pythons_stack():
    model = pickle.loads(pickle.dumps(tower(400, "{0} - 0.001*sin({0})")))
    assert len(bottom_up(derivatives(model).A)) > 1000
    assert np.isfinite(symfdi.build(model, backend="python").step([1], [1, 1]).state).all()


def test_a_scheme_that_needs_the_terms_says_so():
    model = symfdi.loads(tower(24).source.text + '[observers.bounds]\nscheme = "adaptive"')
    with pytest.raises(symfdi.SymfdiError, match="written out"):
        symfdi.build(model)


@pytest.mark.parametrize(
    "path",
    [
        EXAMPLES / "three_tank.toml",
        pytest.param(EXAMPLES / "battery.toml", marks=pytest.mark.thorough),
        ROOT / "tests/support/plants/rough_road.toml",
    ],
)
def test_the_graph_gives_what_the_written_out_plant_gives(path, monkeypatch):
    plain = symfdi.load(path)
    monkeypatch.setattr(plant, "_MOST_WRITTEN_OUT", 0)
    graph = symfdi.load(path)
    assert bottom_up(graph.dynamics) and not bottom_up(plain.dynamics)
    scenario = list(plain.scenarios)[1]
    logs = [symfdi.simulate(model, scenario) for model in (plain, graph)]
    np.testing.assert_allclose(logs[1].states, logs[0].states, 1e-4, 1e-6)
    rows = logs[0].inputs[:400], logs[0].outputs[:400]
    runs = [symfdi.build(model, backend="python").run(*rows) for model in (plain, graph)]
    np.testing.assert_allclose(runs[1].levels, runs[0].levels, 1e-4, 1e-6)
    assert (
        symfdi.build(graph, backend="python").fingerprint
        == symfdi.build(plain, backend="python").fingerprint
    )
    assert (
        not symfdi.derive(graph).A.atoms(sp.Symbol).isdisjoint(symfdi.derive(plain).A.free_symbols)
    )
    assert not bottom_up(symfdi.derive(graph).A)


def test_a_long_condition_is_not_quoted():
    terms = " + ".join(f"{k}.5*sin({k}*x)" for k in range(1, 20))
    model = symfdi.loads(tower(1).source.text.replace('"k*x - w"', f'"k*({terms}) - w"'))
    assert "where a longer condition holds" in " ".join(symfdi.check(model).text().split())


@needs_compiler
@pytest.mark.thorough
def test_a_gas_path_is_silent_until_its_leak_and_then_isolates_it():
    model = symfdi.load(ROOT / "benchmarks/plants/gas_path.toml")
    log = symfdi.simulate(model, "leak4")
    observer = build(model, backend="auto", rows=len(log.time))
    assert observer.backend == "c"  # a thousand samples of it take a minute in Python
    assert_names_only(log, observer.run(log.inputs, log.outputs), "leak4")
