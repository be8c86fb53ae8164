import codecs

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from modelspec.errors import SpecError
from modelspec.model import names
from modelspec.reading import check_module_name, json_schema, load, loads, with_parameters
from tests.support.specs import HEAD, THREE_TANK, one_state, plant

TEXT = THREE_TANK.read_text(encoding="utf-8")
R = sp.Rational


def real(text):
    return sp.symbols(text, real=True)


def test_faults_are_written_into_the_equations():
    model = plant("""
        inputs = ["u"]
        parameters = { k = 2, twice = "2*k" }
        dynamics = { x = "u - twice*x" }
        outputs = { y = "x + u" }
        [faults]
        wear = { parameter = "k" }
        slip = { actuator = "u", group = "drive" }
        bias = { sensor = "y" }
        leak = { distribution = { x = "-x", y = 3 } }
    """)
    x, u, k, wear, slip, bias, leak = real("x u k wear slip bias leak")
    assert sp.expand(model.dynamics[0] - (u + slip - 2 * k * (1 + wear) * x - leak * x)) == 0
    assert model.measurements[0] == x + u + slip + bias + 3 * leak
    assert [(fault.kind, fault.target, fault.group) for fault in model.faults] == [
        ("parameter", "k", None),
        ("actuator", "u", "drive"),
        ("sensor", "y", None),
        ("distribution", None, None),
    ]


def test_shorthands_and_defaults():
    model = plant("""
        parameters = { top = 4, half = "mid", sigma = { value = 0.1, uncertainty = 0.05 } }
        definitions = { mid = "top/2", flow = "2*a" }
        states = { a = "half", b = {}, c = { range = [0, "top"], noise = 0 } }
        inputs = { u = 3, v = { range = [2, 4] } }
        disturbances = { d = { range = [-1, 3] }, ambient = { range = [10, 30] }, load = 5 }
        dynamics = { c = "u + v", b = 0, a = "d + ambient + load" }
        outputs = { a = { noise = "sigma" }, flow = "flow" }
        candidate_sensors = { b = {} }
    """)
    assert [state.initial for state in model.states] == [2, 0, 2]
    assert [state.noise for state in model.states] == [None, None, 0.0]
    assert [signal.nominal for signal in (*model.inputs, *model.disturbances)] == [3, 3, 0, 20, 5]
    assert list(model.measurements) == [real("a"), 2 * real("a")]
    assert model.outputs[0].noise == 0.1
    assert model.outputs[0].symbol != model.states[0].symbol
    assert model.candidate_sensors[0].equation == real("b")
    assert model.parameters[1].uncertainty == 0.05


def test_observer_options_are_plain_and_located():
    model = one_state("-x", '[observers.a]\nscheme = "uio"\npoles = [\n  -1.5,\n  "2*k",\n]')
    assert model.observer().options == {"poles": [-1.5, "2*k"]}
    assert type(model.observer().options["poles"][0]) is float
    assert (
        model.source.place(("observers", "a", "poles", 1)) == "plant.toml:13: observers.a.poles[1]"
    )


def test_linear_tables_mix_with_declared_signals():
    model = plant("""
        parameters = { k = 2 }
        inputs = ["v"]
        outputs = { y2 = { noise = 0.5 }, extra = "x1*x2" }
        faults = { bias = { sensor = "y1" }, jam = {}, slip = { actuator = "v" } }
        [linear]
        A = [[0, 1], ["-k", -0.1]]
        B = [0, 2]
        C = [[1, 0], [0, 1]]
        Ey = [[0], [3]]
        F = [[1], [0]]
        Fy = [0, 4]
    """)
    x1, x2, k, v, d1, bias, jam, slip = real("x1 x2 k v d1 bias jam slip")
    assert list(model.dynamics) == [x2 + jam, -k * x1 - x2 / 10 + 2 * (v + slip)]
    assert list(model.measurements) == [x1 + bias, x2 + 3 * d1 + 4 * jam, x1 * x2]
    assert [output.noise for output in model.outputs] == [None, 0.5, None]
    assert names(model.faults) == ("bias", "jam", "slip")


def test_linear_rows_are_the_sums_that_sympy_makes():
    row = [1, -1, 0.5, 0, 3, -0.25, 0.5, -7, 1, 2.5, 3]
    model = plant(f"[linear]\nA = {[row] + [[0] * 11] * 10}\nC = {row}")
    expected = sum(R(entry) * real(f"x{index}") for index, entry in enumerate(row, 1))
    assert model.dynamics[0] == model.measurements[0] == expected
    assert model.dynamics[1] == 0


@pytest.mark.parametrize(
    ("old", "new", "key", "message"),
    [
        ("sample_time =", "sampletime =", "sampletime", "Did you mean 'sample_time'?"),
        ("sample_time = 1.0", "sample_time = 0", "sample_time", "above zero"),
        ("sample_time = 1.0", "format = 2\nnew_key = 1", "format", "Upgrade"),
        ("sample_time = 1.0", 'time = "descrete"\nsample_time = 1', "time", "'discrete'?"),
        ("az2 = 0.6", "az2 = nan", "parameters.az2", "not a finite number"),
        ("az2 = 0.6", "az2 = true", "parameters.az2", "a number"),
        ("az2 = 0.6", "az2 = 0,6", "parameters.az2", "with a point"),
        ("az2 = 0.6", "az2 = −0.6", "parameters.az2", "minus sign"),
        ("az2 = 0.6", "az2 = 2*az1", "parameters.az2", "in quotes"),
        ("az2 = 0.6", "az1 = 0.6", "parameters.az1", "given twice"),
        ("az2 = 0.6", 'az2 = "h1"', "parameters.az2", "'h1' is a state"),
        ("az2 = 0.6", 'az2 = "2*az2"', "parameters.az2", "az2 → az2"),
        ("az2 = 0.6", '"a z" = 0.6', "parameters.a z", "cannot be a name"),
        ("Q2 = { range", "az1 = { range", "inputs.az1", "already a parameter"),
        ("[0, 1e-4], nominal = 2e-5", "[1, 0]", "inputs.Q2.range", "[low, high]"),
        ("initial = 0.2,", "inital = 0.2,", "states.h2.inital", "'initial'?"),
        ("initial = 0.2,", 'initial = "Q20",', "states.h2.initial", "depends on 'h2'"),
        ("h3 = { initial", "h4 = {}\nh3 = { initial", "states.h4", "no equation"),
        ('parameter = "az3"', 'parameter = "az33"', "faults.clog32.parameter", "'az3'?"),
        ('parameter = "az3"', 'sensor = "h1"', "faults.clog32.sensor", "but a state"),
        ('"az2*Sn*sqrt(2*g*h2)"', "“az2*Sn”", "definitions.Q20", "typographic quotes"),
        (
            '"az2*Sn*sqrt(2*g*h2)"',
            '"a"\na = "b"\nb = "Q20"',
            "definitions.Q20",
            "Q20 → a → b → Q20",
        ),
        ('"(Q13 - Q32)/A"', '"(Q13 - Q322)/A"', "dynamics.h3", "Did you mean 'Q32'?"),
        ('"(Q13 - Q32)/A"', '"1 + log(h2 - 1)"', "dynamics.h3", "nominal point, where h2 = 0.2"),
        ('h3 = "(Q13', 'hh3 = "(Q13', "dynamics.hh3", "'h3'?"),
        ('"h2", noise = 1e-4', '"h2", noise = -1', "outputs.y2.noise", "zero or more"),
        ('equation = "h2", ', "", "outputs.y2", "no equation"),
        ("[outputs]", "[output]", "output", "'outputs'?"),
        ("duration = 300", 'extends = "leak2"', None, "cycle"),
        ('measure = "y2"', 'measure = "y22"', "scenarios.healthy.inputs.Q2.measure", "'y2'?"),
        ("{ clog32 = ", "{ clog23 = ", "scenarios.clog32.faults.clog23", "not a fault"),
    ],
)
def test_a_mistake_is_told_with_its_line_key_and_cure(old, new, key, message):
    with pytest.raises(SpecError) as error:
        loads(TEXT.replace(old, new, 1), "tank.toml")
    line = TEXT[: TEXT.index(old)].count("\n") + 1
    assert key is None or error.value.place == f"tank.toml:{line}: {key}"
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("A = [[1, 2]]\nC = [1]", "A is 1×2"),
        ("A = [[1, 2], [3]]\nC = [1]", "row 2 has 1 entries"),
        ("A = [[1, 2], [3, 4]]\nC = [[1], [0]]", "needs 2 columns"),
        ("A = 1\nC = 1\nB = 1\nD = [[1, 2]]", "B gives 1 inputs"),
        ("A = 1", "'C' is missing"),
        ("A = []\nC = 1", "A is empty"),
        ('A = "x1"\nC = 1', "'x1' is a state"),
        ("A = 1\nC = 1\n[states]\np = 0\nq = 0", "names 2"),
        ("A = 1\nC = 1\n[disturbances]\nwind = {}", "'wind' enters no equation"),
        ('A = 1\nC = 1\n[dynamics]\nx = "1"', "Keep one"),
    ],
)
def test_wrong_shapes(table, message):
    with pytest.raises(SpecError, match=r"plant.toml:\d+") as error:
        plant(f"[linear]\n{table}")
    assert message in str(error.value)


def test_a_top_level_key_under_a_table_is_pointed_out():
    with pytest.raises(SpecError, match=r"(?s):3: parameters.sample_time.*above the first"):
        plant("[parameters]\nsample_time = 1", head='name = "a"\n')


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.encode("utf-16-be"),
    ],
    ids=["bom", "crlf", "utf16", "unmarked"],
)
def test_how_a_file_was_saved_changes_nothing(content, tmp_path):
    (tmp_path / "a.toml").write_bytes(content)
    assert load(tmp_path / "a.toml").digest == loads(TEXT).digest


def test_files_that_cannot_be_read(tmp_path):
    (tmp_path / "tank.toml").write_bytes(b'name = "a"\n# 20 \xb0C')
    for name, message in (
        ("", "folder"),
        ("tnak.toml", "'tank.toml'?"),
        ("tank.toml", ":2: .*UTF"),
    ):
        with pytest.raises(SpecError, match=message):
            load(tmp_path / name)


def test_other_parameter_values_carry_through():
    model = one_state(
        "-rate*x",
        '[parameters]\ntau = { value = 2, unit = "s" } # lag\nrate = "1/tau"\n'
        '[scenarios.a]\nduration = "5*tau"',
        initial='{ initial = "rate", range = [0, "tau"] }',
    )
    changed = with_parameters(model, {"tau": 0.1})
    assert (changed.states[0].initial, changed.states[0].range) == (10, (0, R(1, 10)))
    assert changed.dynamics[0].xreplace(changed.parameter_values) == -10 * real("x")
    assert changed.scenarios["a"].duration == R(1, 2)
    assert 'tau = { value = 0.1, unit = "s" } # lag' in changed.source.text
    assert changed.digest != model.digest
    assert names(with_parameters(model, {"rate": R(1, 3)}).parameters) == ("tau", "rate")
    with pytest.raises(SpecError, match="'tau'"):
        with_parameters(model, {"tua": 1})
    with pytest.raises(SpecError, match="division by zero"):
        with_parameters(model, {"tau": 0})


@pytest.mark.parametrize(
    "name", ["class", "math", "numpy", "stdio", "my plant", "3tank", "../a", "θ"]
)
def test_a_name_unfit_for_code_loads_and_is_refused_with_one_that_fits(name):
    model = loads(TEXT.replace('"three_tank"', f'"{name}"'), "a.toml")
    with pytest.raises(SpecError, match=r"a.toml:\d+: name") as error:
        check_module_name(model)
    check_module_name(loads(TEXT.replace("three_tank", error.value.cure.split('"')[1])))


def test_the_json_schema_has_the_keys_and_each_schemes_options():
    schema = json_schema({"uio": {"properties": {"poles": {"type": "array"}}}})
    assert schema["required"] == ["name", "sample_time"]
    assert schema["$defs"]["StateTable"]["type"] == ["object", "number", "string"]
    (rule,) = schema["$defs"]["ObserverTable"]["allOf"]
    assert rule["if"]["properties"]["scheme"] == {"const": "uio"}
    assert "poles" in rule["then"]["properties"]


SMALL = HEAD + (
    'inputs = ["u"]\n[parameters]\nk = { value = 2, range = [1, 3] }\n[linear]\nA = [["-k"]]\n'
    'B = [1]\nC = [[1]]\n[faults.f]\nsensor = "y1"\n[scenarios.a]\n'
    'inputs.u = { measure = "y1", setpoint = 1, kp = 2, ti = 3 }\n'
)
PIECES = [*"[]{}\"'=,.\n#0-θ", "", "[]", "{}", "true", "1979-05-27", "inf", '"k"', "[[a]]\n"]


@settings(max_examples=400, deadline=None, derandomize=True, database=None)
@given(st.integers(0, len(SMALL)), st.integers(0, 8), st.sampled_from(PIECES))
def test_a_damaged_spec_loads_or_is_refused_by_place(start, length, piece):
    try:
        model = loads(SMALL[:start] + piece + SMALL[start + length :], "a.toml")
    except SpecError as error:
        assert error.place.startswith("a.toml")
    else:
        assert model.dynamics.free_symbols <= model.nominal_point.keys()
