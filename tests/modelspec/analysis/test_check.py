import json
import subprocess
import sys
from dataclasses import replace

import control
import numpy as np
import pytest
import sympy as sp

import symfdi
from modelspec.analysis import check
from modelspec.analysis.choice import choose_scheme, obstacle
from modelspec.model import ObserverSpec
from modelspec.reading import load, loads, with_parameters
from symfdi.present.text.check import text as check_text
from tests.support.data import EXAMPLES, ROOT
from tests.support.linear_models import linear_model
from tests.support.without_equations import WITHOUT_EQUATIONS

THREE_TANK = (EXAMPLES / "three_tank.toml").read_text(encoding="utf-8")


def plant(dynamics, outputs, states=None, top="", **tables):
    """A spec from its tables, each a dictionary of TOML text or of expressions."""
    tables |= {"states": states or dict.fromkeys(dynamics, "{}")}
    tables |= {
        name: {key: json.dumps(value) for key, value in table.items()}
        for name, table in (("dynamics", dynamics), ("outputs", outputs))
    }
    body = "".join(
        f"[{name}]\n" + "".join(f"{key} = {value}\n" for key, value in table.items())
        for name, table in tables.items()
    )
    return loads(f'name = "plant"\nsample_time = 0.1\n{top}\n{body}')


def words(verdicts):
    json.dumps(verdicts.to_dict(), allow_nan=False)
    return " ".join(check_text(verdicts).split())


def test_three_tank():
    verdicts = check(loads(THREE_TANK))
    document = verdicts.to_dict()
    assert document == json.loads(json.dumps(document, allow_nan=False))
    assert (document["advice"], document["warnings"], verdicts.obstacle) == ([], [], None)
    for fault in document["faults"].values():
        assert fault["detectable"] is True and len(fault["isolable_from"]) == 3
        keys = "verdict", "grade", "rank_E", "rank_CE", "invariant_zeros", "redundancy"
        assert [fault["decoupling"][key] for key in keys] == ["ok", "proved", 1, 1, [], 1]
    assert "clog13 cannot be seen where h1 = h3" in words(verdicts)
    clog = verdicts.faults["clog13"].decoupling.region.CE
    assert clog.witness["h1"] == clog.witness["h3"] and 0.01 <= clog.witness["h1"] <= 0.62
    assert verdicts.faults["leak1"].decoupling.region.CE.in_ranges == "never"
    assert document["convergence"]["delta_f"] is None


def test_a_nominal_point_on_a_kink_does_not_mislead():
    verdicts = check(loads(THREE_TANK.replace("initial = 0.35", "initial = 0.5")))
    clog = verdicts.faults["clog13"]
    assert (clog.decoupling.nominal.rank_E, clog.decoupling.nominal.grade) == (0, "sampled")
    assert (clog.decoupling.generic.verdict, clog.decoupling.generic.rank_E) == ("ok", 1)
    assert clog.detectable and len(clog.isolable_from) == 3
    assert "degenerate: it lies on a kink" in words(verdicts)


def test_a_smooth_use_of_abs_is_no_kink():
    verdicts = check(plant({"v": "-v - v*abs(v)"}, {"y": "v"}))
    assert (verdicts.decoupling.generic, verdicts.decoupling.nominal.grade) == (None, "proved")


def test_a_parameter_fault_at_rest_is_judged_at_an_ordinary_point():
    model = plant(
        {"x": "-a*x + z", "z": "-b*z + u"},
        {"y": "x", "w": "z"},
        inputs={"u": "{}"},
        parameters={"a": 1, "b": 2},
        faults={"fa": "{parameter = 'a'}", "fb": "{parameter = 'b'}"},
    )
    verdicts = check(model)
    fault = verdicts.faults["fa"]
    assert (fault.detectable, fault.isolable_from, fault.grade) == (True, ("fb",), "sampled")
    assert (fault.decoupling.nominal.rank_E, fault.decoupling.generic.rank_E) == (0, 1)
    assert "a rank drops there for fa and fb" in words(verdicts)
    assert "fa cannot be seen where x = 0" in words(verdicts)


def test_directions_that_are_parallel_at_the_nominal_point_only():
    model = plant(
        {"x": "-x + f + g*x", "z": "-z + f + g*z"},
        {"y": "x", "w": "z"},
        dict.fromkeys("xz", "{initial = 1}"),
        faults={"f": "{}", "g": "{}"},
    )
    assert check(model).faults["f"].isolable_from == ("g",)


def test_a_fault_in_a_dead_zone_is_found_elsewhere_in_the_range():
    states = {"x": "{initial = 0.5, range = [0, 10]}"}
    verdicts = check(plant({"x": "-x - f*max(x - 2, 0)"}, {"y": "x"}, states, faults={"f": "{}"}))
    assert verdicts.faults["f"].detectable
    assert verdicts.faults["f"].decoupling.region.E.witness["x"] <= 2


def test_an_undefined_nominal_point_is_undecided():
    model = plant({"x": "-1/x"}, {"y": "x"}, {"x": "{initial = 1}"})
    verdicts = check(replace(model, states=(replace(model.states[0], initial=sp.S.Zero),)))
    assert verdicts.decoupling.nominal.verdict == "undecided"
    assert (verdicts.decoupling.generic.verdict, verdicts.obstacle) == ("ok", None)
    assert "degenerate" in words(verdicts)


@pytest.mark.parametrize(
    ("direction", "condition", "in_ranges"),
    [
        ("x^2 - 2", "x^2 = 2", "somewhere"),
        ("x^2 - 2*x + 1.1", None, "never"),
        ("(x - z)^2", "x = z", "somewhere"),
        ("x*z - x", None, "somewhere"),
        ("cos(x)", "cos(x) = 0", "somewhere"),
        ("x + z + 1", None, "never"),
        ("where(x < 1, -1, 1)", None, "unknown"),
    ],
)
def test_where_a_direction_vanishes(direction, condition, in_ranges):
    states = {"x": "{initial = 0.6, range = [0.5, 2]}", "z": "{initial = 2, range = [0.7, 3]}"}
    dynamics = {"x": f"-x + ({direction})*d", "z": "-z"}
    verdicts = check(plant(dynamics, {"y": "x"}, states, disturbances={"d": "{}"}))
    rank = verdicts.decoupling.region.CE
    assert (rank.generic_rank, rank.grade, rank.in_ranges) == (1, "proved", in_ranges)
    assert condition is None or [c.replace("**", "^") for c in rank.drops_where] == [condition]
    if rank.witness:
        assert float(sp.sympify(direction).subs(rank.witness)) == pytest.approx(0, abs=1e-10)


def test_a_rank_that_drops_between_two_directions():
    states = {"x": "{initial = 1, range = [0, 3]}", "z": "{initial = 2, range = [1, 3]}"}
    dynamics = {"x": "-x + d + e*x", "z": "-z + d + e*z"}
    model = plant(dynamics, {"y": "x", "w": "z"}, states, disturbances={"d": "{}", "e": "{}"})
    rank = check(model).decoupling.region.E
    assert (rank.generic_rank, rank.drops_where) == (2, ("x = z",))


def test_detectability_that_fails_away_from_the_nominal_point_is_a_warning():
    states = {"x": "{}", "z": "{initial = -1, range = [-1.1, 5]}"}
    verdicts = check(plant({"x": "-x", "z": "z^2 - 1"}, {"y": "x"}, states))
    assert (verdicts.decoupling.typical.verdict, verdicts.decoupling.generic) == ("ok", None)
    assert "detectability fails locally" in words(verdicts)


def test_theorem_5_bounds_and_the_Q_that_meets_it():
    model = plant(
        {"x": "0.5*sin(x) + 0.1*x^2*d"},
        {"y": "x"},
        {"x": "{initial = 1, range = [-1, 2]}"},
        'time = "discrete"',
        disturbances={"d": "{range = [-1, 3]}"},
    )
    model = replace(model, outputs=(replace(model.outputs[0], noise=0.1),))
    found = check(model).convergence
    assert (found.delta_f, found.delta_E) == pytest.approx((0.5, 1.2))
    assert pytest.approx(1.7 * 0.1**2 / 0.9) == found.Q


def test_margins_warn_of_noise_and_of_a_slow_zero():
    states = dict.fromkeys("xz", "{range = [-1, 1]}")
    dynamics = {"x": "-x - z*1e-4 + 1e-4*d", "z": "-2*z + d"}
    noisy = check(plant(dynamics, {"y": "x"}, states, disturbances={"d": "{}"}))
    assert noisy.decoupling.margins.conditioning == pytest.approx(1e-4)
    assert "amplifies noise" in words(noisy)
    dynamics = {"x": "-x - 0.999*z + d", "z": "z*(-2) + 1.999*z + x"}
    slow = check(plant(dynamics, {"y": "x"}, states, disturbances={"d": "{}"}))
    assert slow.decoupling.margins.time_constant == pytest.approx(1000)
    assert "is slow" in words(slow)


def test_sampling_can_make_a_stable_zero_unstable():
    A, E, C = [[0, 1], [-40, 0]], [0, 1], [[1, 1]]
    model = linear_model(A, C, E)
    assert check(model).decoupling.sampling.unstable_zeros == ()
    verdicts = check(replace(model, sample_time=sp.Rational(7, 10)))
    expected = control.ss(A, [[0], [1]], C, 0).sample(0.7).zeros()
    assert verdicts.decoupling.nominal.verdict == "ok"
    assert verdicts.decoupling.sampling.unstable_zeros == pytest.approx(tuple(expected))
    assert "aliased" in words(verdicts) and "not stable" in words(verdicts)


def test_the_leak_between_samples_is_that_of_a_ramp():
    states = dict.fromkeys("xz", "{range = [0, 1]}")
    model = plant({"x": "d", "z": "x"}, {"y": "x", "w": "z"}, states, disturbances={"d": "{}"})
    held, ramp = np.array([1, 0.1 / 2]), np.array([1 / 2, 0.1 / 6])
    missed = ramp - held * (held @ ramp) / (held @ held)
    expected = np.linalg.norm(missed) / np.linalg.norm(held)
    assert check(model).decoupling.sampling.leak == pytest.approx(expected)


@pytest.mark.parametrize(
    ("first", "entry", "fault", "expected"),
    [
        ("-x + z", "d", "{}", ("parity", ())),
        ("-x^3 - x + z", "d", "{}", ("uieko", ("d",))),
        ("-x + z", "f", "{}", ("parity", ())),
        ("-x + z", "f", "{range = [0, 1]}", ("uieko", ("f",))),
        ("-x^3 - x + z", "f", "{}", ("uieko", ("f",))),
        ("-x + z + f", "0", "{}", ("uieko", ())),
    ],
)
def test_the_choice_of_scheme(first, entry, fault, expected):
    dynamics = {"x": first, "z": f"-z + {entry}", "v": "-v + x"}
    tables = {"disturbances": {"d": "{}"}} if entry == "d" else {"faults": {"f": fault}}
    model = plant(dynamics, {"y": "x", "w": "v"}, **tables)
    choice = choose_scheme(model)
    assert (choice.scheme, choice.fallback) == expected
    assert ("not exact decoupling" in choice.reason) == bool(choice.fallback)
    assert obstacle(model, ObserverSpec()) is None


@pytest.mark.parametrize(
    ("scheme", "options", "blocked"),
    [
        ("auto", {}, True),
        ("parity", {}, True),
        ("uio", {}, True),
        ("uio", {"fallback": True}, True),
        ("uieko", {"fallback": True}, False),
        ("detection_filter", {"decouple": False}, False),
        ("eso", {}, False),
    ],
)
def test_obstacles(scheme, options, blocked):
    model = with_parameters(load(EXAMPLES / "quadruple_tank.toml"), {"setting": 2})
    found = obstacle(model, ObserverSpec("mine", scheme, options))
    assert "invariant zero at 0.0128" in found if blocked else found is None


def test_a_verdict_stands_where_floating_point_overflows():
    verdicts = check(linear_model([[10**6]], [[1]], [[1]]))
    assert (verdicts.decoupling.nominal.verdict, verdicts.decoupling.margins) == ("ok", None)


def test_a_check_leaves_the_heavy_libraries_alone():
    script = (
        "import sys; from modelspec.analysis import check; from modelspec.reading import load;"
        "from symfdi.present.text.check import text;"
        "text(check(load('examples/three_tank.toml')));"
        "assert not {'control', 'scipy', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)


@pytest.mark.parametrize(("rate", "scheme"), [("0", "uieko"), ("1e-6", "parity")])
def test_a_zero_on_the_boundary_does_not_cost_a_fault_its_observer(rate, scheme):
    dynamics = {"angle": f"speed + {rate}*angle", "speed": "-sqrt(2)*speed"}
    model = plant(dynamics, {"y": "angle + f", "w": "speed"}, faults={"f": "{}"})
    assert check(model).faults["f"].decoupling.nominal.verdict == "zeros"
    assert choose_scheme(model).scheme == scheme


@pytest.mark.parametrize(("excess", "rank_CE"), [("0", 0), ("1e-45", 1)])
def test_a_fitted_exponent_is_neither_expanded_nor_rounded(excess, rank_CE):
    model = plant(
        {"x": "-sign(x^n - 0.1)*x^n + x^(n + 1)*d", "z": f"-z + (0.35 + {excess})*x^n*d"},
        {"y": "x - z"},
        {"x": "{initial = 0.35, range = [0.1, 1]}", "z": "{}"},
        parameters={"n": 0.723456789},
        disturbances={"d": "{}"},
    )
    answer = check(model).decoupling.nominal
    assert (answer.rank_CE, answer.grade) == (rank_CE, "proved")


RANGED = dict.fromkeys("xz", "{range = [-1, 1]}")


@pytest.mark.parametrize(
    ("first", "second", "verdict"),
    [
        ("log(4)", "2*log(2)", "rank"),
        ("log(1.5) + log(1009)", "log(3027) - log(2)", "rank"),
        ("cosh(1)^2 - sinh(1)^2", "1", "rank"),
        ("tanh(0.3)*cosh(0.3)", "sinh(0.3)", "rank"),
        ("sqrt(2) + 1e-200", "sqrt(2)", "ok"),
        ("tanh(200)", "1", "ok"),
        ("cos(1e-100) - 1", "0", "ok"),
    ],
)
def test_constants_that_are_equal_and_that_nearly_are(first, second, verdict):
    dynamics = {"x": f"-x + ({first})*d", "z": f"-z + ({second})*d"}
    answer = check(plant(dynamics, {"y": "x - z"}, disturbances={"d": "{}"})).decoupling.nominal
    assert (answer.verdict, answer.grade, answer.rank_E) == (verdict, "proved", 1)


@pytest.mark.parametrize(
    ("term", "covered"),
    [
        ("d - sign(x)", False),
        ("d*step(x - 0.5)", False),
        ("d + where(x < 0.5, 0, 1)", False),
        ("sin(d)", False),
        ("d + step(x - 2)", True),
        ("d + abs(x)", True),
    ],
)
def test_theorem_5_promises_nothing_where_its_proof_fails(term, covered):
    states = {"x": "{initial = 0.7, range = [-1, 1]}"}
    model = plant({"x": f"-x + {term}"}, {"y": "x"}, states, disturbances={"d": "{}"})
    found = check(model).convergence
    assert (found.Q is not None) == covered == ("does not cover" not in found.explanation)


def test_theorem_5_names_the_range_that_is_missing():
    found = check(plant({"x": "-x^3 - x"}, {"y": "x"})).convergence
    assert "no range declared for x" in found.explanation


@pytest.mark.parametrize(
    ("term", "grade"),
    [
        ("d - sign(x)", "sampled"),
        ("max(d, 0)", "sampled"),
        ("d + step(d)", "sampled"),
        ("d - sign(x - 1)", "proved"),
        ("d - sign(x)*x^2", "proved"),
        ("d*abs(d) + d", "proved"),
    ],
)
def test_nothing_is_proved_of_a_slope_that_does_not_exist(term, grade):
    verdicts = check(plant({"x": f"-x + {term}"}, {"y": "x"}, disturbances={"d": "{}"}))
    assert verdicts.decoupling.nominal.grade == grade
    assert ("kink" in words(verdicts)) == (grade == "sampled")
    assert "Proved." not in words(verdicts)


def test_a_fault_that_no_linearisation_holds_is_undecided():
    faults = {"f": "{}", "g": "{}", "idle": "{parameter = 'a'}"}
    dynamics = {"x": "-x + f^2 + a*z", "z": "-z + g"}
    verdicts = check(plant(dynamics, {"y": "x", "w": "z"}, parameters={"a": 0}, faults=faults))
    f, g, idle = verdicts.to_dict()["faults"].values()
    assert (f["detectable"], f["stays_visible"], f["undecided_from"]) == (None, None, ["g", "idle"])
    assert (g["isolable_from"], g["undecided_from"]) == (["idle"], ["f"])
    assert (idle["detectable"], idle["undecided_from"]) == (False, [])
    assert "no slope in f at" in words(verdicts) and "f cannot be detected" not in words(verdicts)


@pytest.mark.parametrize("opening", ["max(x - 9.7, 0)", "min(x - 0.2, 0)"])
def test_a_fault_that_acts_only_at_the_end_of_a_range(opening):
    states = {"x": "{initial = 5, range = [0, 10]}"}
    verdicts = check(plant({"x": f"-x - f*{opening}"}, {"y": "x"}, states, faults={"f": "{}"}))
    assert verdicts.faults["f"].detectable is True


def test_a_narrow_window_keeps_its_place_in_the_drop_set():
    dynamics = {"x": "-x + (x - 0.3)*d", "z": "-z + max(1e-4 - (x - 0.3)^2, 0)*d"}
    model = plant(dynamics, {"y": "x", "w": "z"}, RANGED, disturbances={"d": "{}"})
    assert check(model).decoupling.region.E.in_ranges == "never"


def test_a_whole_exponent_that_is_a_parameter_keeps_the_sign():
    states = {"x": "{initial = -1, range = [-2, -0.5]}"}
    tables = {"parameters": {"p": 2}, "disturbances": {"d": "{}"}}
    rank = check(plant({"x": "-x + x^p*d"}, {"y": "x"}, states, **tables)).decoupling.region.E
    assert (rank.generic_rank, rank.grade, rank.in_ranges) == (1, "proved", "never")


def test_redundancy_that_is_lost_only_at_the_nominal_point():
    model = plant({"x": "-x + d", "z": "-z"}, {"y": "x", "w": "z^2"}, disturbances={"d": "{}"})
    found = check(model).decoupling
    assert (found.nominal.redundancy, found.typical.redundancy) == (0, 1)


@pytest.mark.parametrize(("rate", "warns"), [(0.1 + 0.2, True), (0.30001, False), (0.7 / 3, False)])
def test_a_verdict_that_hangs_on_floating_point_dust_is_flagged(rate, warns):
    verdicts = check(plant({"x": "0.3*x", "z": f"{rate}*z"}, {"y": "x + z"}))
    answer = verdicts.decoupling.nominal
    assert (answer.verdict, answer.grade) == (("zeros", "sampled") if warns else ("ok", "proved"))
    assert ("hangs on rounding" in words(verdicts)) == warns


def test_units_do_not_fake_an_unstable_sampled_zero():
    dynamics = {"x": "-x + 1e-14*z", "z": "z"}
    assert check(plant(dynamics, {"y": "x"}, RANGED)).decoupling.sampling.unstable_zeros == ()


def test_the_reason_for_a_scheme_admits_that_there_is_no_residual():
    assert "detects nothing" in choose_scheme(load(EXAMPLES / "quadruple_tank.toml")).reason


def test_a_stable_discrete_zero_is_not_printed_as_one():
    model = plant({"x": "0.5*x", "z": "0.99998*z"}, {"y": "x"}, top='time = "discrete"')
    assert "(at 0.99998)" in words(check(model))


def test_a_spec_without_equations_gets_no_verdict(tmp_path):
    verdicts = symfdi.check(symfdi.loads(WITHOUT_EQUATIONS), report=tmp_path / "check.html")
    found = verdicts.to_dict()
    assert found["decoupling"]["verdict"] == "undecided"
    assert found["faults"]["leak"]["detectable"] is None
    assert found["faults"]["leak"]["undecided_from"] == ["clog"]
    assert (found["model"], found["advice"], verdicts.obstacle) == ("tank", [], None)
    for text in (verdicts.text(), (tmp_path / "check.html").read_text()):
        assert "has no equations" in text
        assert "cannot be" not in text and "Proved" not in text
