import math

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from modelspec.errors import SpecError
from modelspec.numeric import lambdify
from modelspec.printing import to_text
from modelspec.reading import parse_expression
from modelspec.reading.library import FUNCTIONS
from symfdi.present.typeset.notation import to_latex
from tests.support.specs import one_state

MODEL = one_state("-x", "[parameters]\na = 2\nb = 3\n[inputs]\nu = 1")
x, a, b, u = sp.symbols("x a b u", real=True)


def parse(text):
    return parse_expression(MODEL, text, ("key",), ("parameters", "states", "inputs"))


def value(expression):
    return lambdify([[x, a, b, u]], [expression])([0.5, 2.0, 3.0, 1.0])[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-a^2", -4),
        ("-a**2", -4),
        ("a^b^2", 512),
        ("a^-1", 0.5),
        ("a^-b*4", 0.5),
        ("1 + a^2*b", 13),
        ("12/a/b", 2),
        ("12/a*b", 18),
        ("a - b - 1", -2),
        ("a - -b", 5),
        ("a*-b", -6),
        (".5 + 5. + 1e1 + 1_000", 1015.5),
        ("a − b×2", -4),
        ("a +\n b", 5),
        ("min(a, b, x) + max(a, b, 7)", 7.5),
        ("clip(b, 0, a)", 2),
        ("step(x - 0.5) + step(x - 0.6)", 1),
        ("where(x < 0.5, 1, 2) + where(x <= 0.5, 10, 20)", 12),
        ("where(x > 0 and a > b, 1, 2) + where(x > 1 or b >= a, 10, 20)", 12),
        ("where(0 < x < 0.4, 1, 2) + where(x == 0.5, 10, 20) + where(x != 0.5, 100, 0)", 12),
        ("interp(x, [0, 1, 2], [0, 10, 0])", 5),
        ("interp(b, [0, 1], [4, 10]) + interp(-b, [0, 1], [4, 10])", 14),
        ("interp(x, [0, a, b], [a, 10, 0]) + interp(2.5, [0, a, b], [a, 10, 0])", 9),
        ("atan2(0, -x) + log10(100*u)", math.pi + 2),
        ("sqrt((x - a)^2)", 1.5),
        ("12^0.723456789", 12**0.723456789),
        ("(0.35*x)^0.723456789", 0.175**0.723456789),
        ("exp(0.723456789*log(12*x))", 6**0.723456789),
    ],
)
def test_values(text, expected):
    assert value(parse(text)) == pytest.approx(expected, rel=1e-13)


def test_decimals_are_exact():
    assert parse("0.1 + 0.2 - 0.3") == 0
    model = one_state("-x", "[parameters]\na = 0.12345678901234567890123")
    assert model.parameters[0].value == sp.Rational("0.12345678901234567890123")


@pytest.mark.parametrize(
    "name",
    [
        *("E", "I", "S", "N", "Q", "beta", "gamma", "lambda", "θ", "double", "np", "y0"),
        *("t", "pi", "step", "exp", "and", "None", "__class__", "oo"),
    ],
)
def test_a_declared_name_is_the_users(name):
    model = one_state(f"-{name}*exp(x)*step(x)", f"[parameters]\n{name} = 7")
    assert float(model.dynamics[0].xreplace(model.nominal_point)) == pytest.approx(-7 * math.e**0.5)


def test_the_micro_sign_is_mu():
    assert (
        one_state("-\u00b5*x", '[parameters]\n"\u03bc" = 7')
        .dynamics[0]
        .has(sp.Symbol("μ", real=True))
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("2x", "Write * to multiply"),
        ("a(x + 1)", "not a function"),
        ("(x + 1", "')' should come"),
        ("x + 1)", "no opening bracket"),
        ("0,5*x", "with a point"),
        ("np.sin(x)", "no dots"),
        ("sqr(x)", "for a square, or sqrt"),
        ("sqtr(x)", "Did you mean 'sqrt'"),
        ("sinc(x)", "Write it with these"),
        ("ln(x)", "Did you mean 'log'"),
        ("sqrt(x, 2)", "Write sqrt(x)"),
        ("min(x)", "Write min(a, b"),
        ("sin([1])", "Write sin(x)"),
        ("x²", "x^2"),
        ("e^x", "exp(x)"),
        ("sin(t)", "scenario"),
        ("y", "'y' is an output"),
        ("sqrt(-1)", "not a real number"),
        ("(-8)^(1/3)", "not a real number"),
        ("x*asin(2)", "not a real number"),
        ("x/(1 - 1)", "division by zero"),
        ("clip(x, 1, 0)", "lower limit"),
        ("interp(x, [1, 0], [0, 1])", "increasing"),
        ("interp(x, [0, 1], [0])", "as many"),
        ("__import__('os')", "no function"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(SpecError) as error:
        parse(text)
    assert str(error.value).startswith("plant.toml: key: ")
    assert message in str(error.value)


@pytest.mark.parametrize(
    "text",
    [
        "sqrt(2*a*x)",
        "-0.35*x/a",
        "5e-5*x^1.852",
        "x/3",
        "b - a",
        "a*sign(x - u)*sqrt(2*b*abs(x - u))",
        "(a + b)/(u*x^2)",
        "clip(x, 0, 1)",
        "step(x - 1)",
        "where(x < a, u, -u)",
        "interp(x, [0, 0.5], [1, -2.5])",
        "(-x)^a",
        "x^(-a)",
    ],
)
def test_text_is_as_a_user_writes_it(text):
    assert to_text(parse(text)) == text


def test_long_fractions_are_rounded_unless_asked_not_to_be():
    long = sp.Rational(123456789, 987654323)
    assert to_text(long, 4) == "0.125"
    assert parse(to_text(long, None)) == long


def test_latex():
    names = sp.symbols("θ_1 beta k_on h2", real=True)
    assert to_latex(sum(names)) == r"\beta + h_{2} + k_{\mathit{on}} + \theta_{1}"
    assert to_latex(parse("-sqrt(2*abs(x))/a^2")) == r"-\frac{\sqrt{2 \, \left|x\right|}}{{a}^{2}}"


ATOMS = st.sampled_from(["x", "a", "b", "u", "pi", "0", "1", "2", "0.5", "3.25", "1e-3", "999"])
SOUP = st.lists(
    ATOMS | st.sampled_from([*FUNCTIONS, *"()[],+-*/^<>=. ", "**", "and"]) | st.text(max_size=2),
    max_size=12,
).map("".join)
UNARY = [name for name, (signature, _) in FUNCTIONS.items() if signature == "x"]
FORMULAS = st.recursive(
    ATOMS,
    lambda part: st.one_of(
        st.builds("({} {} {})".format, part, st.sampled_from("+-*/^<"), part),
        st.builds("{}({})".format, st.sampled_from([*UNARY, "-"]), part),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max", "atan2"]), part, part),
        st.builds("{}({}, {}, {})".format, st.sampled_from(["where", "clip"]), part, part, part),
        st.builds("interp({}, [0, {}], [1, {}])".format, part, part, part),
    ),
    max_leaves=8,
)


@settings(max_examples=400, deadline=None, derandomize=True, database=None)
@given(SOUP | FORMULAS)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_any_text_is_refused_or_read_back_from_its_print(text):
    try:
        expression = parse(text)
    except SpecError as error:
        assert error.place == "plant.toml: key"
        return
    assert not expression.has(sp.I, sp.Abs, sp.sign, sp.Piecewise, sp.re, sp.arg, sp.Float)
    again = parse(to_text(expression, None))
    if again != expression:
        assert value(again) == pytest.approx(value(expression), nan_ok=True)
    latex = to_latex(expression)
    assert latex.count("{") == latex.count("}")


@pytest.mark.parametrize(
    ("name", "meaning"),
    [
        ("sind", lambda x: math.sin(math.radians(x))),
        ("atand", lambda x: math.degrees(math.atan(x))),
        *((name, getattr(math, name)) for name in ("log2", "log1p", "expm1", "ceil")),
        ("cbrt", math.cbrt),
        ("sech", lambda x: 1 / math.cosh(x)),
    ],
)
def test_a_hint_keeps_the_meaning(name, meaning):
    with pytest.raises(SpecError) as refusal:
        parse(f"{name}(x)")
    formula = refusal.value.cure.removeprefix("Write ").removesuffix(".")
    assert value(parse(formula)) == pytest.approx(meaning(0.5))
