import random
from xml.etree import ElementTree

import pytest
import sympy as sp

import symfdi
from modelspec.reading.as_written import as_written
from symfdi import Model, check, load, loads
from symfdi.present.results.presented import presented
from symfdi.present.typeset.formulas import formula, leading_terms
from symfdi.present.typeset.notation import to_mathml
from tests.support.awkward_names import MARKUP, awkward
from tests.support.data import EXAMPLES
from tests.support.linear_models import linear_model
from tests.support.pages import Page
from tests.support.specs import THREE_TANK, one_state

a, b, x = sp.symbols("a b x", positive=True)


def as_python(node):
    """What a reader makes of the MathML."""
    parts = [as_python(child) for child in node]
    forms = {"mfrac": "(({})/({}))", "msup": "(({})**({}))", "msub": "{}{}"}
    if node.tag in forms:
        return forms[node.tag].format(*parts)
    if node.tag == "msqrt":
        return f"sqrt({''.join(parts)})"
    text = "*" if node.tag == "mspace" else node.text or "".join(parts)
    return text.replace("−", "-").replace("·", "*")


def random_expression(draw, depth):
    if not depth:
        return draw.choice([a, b, x, sp.Integer(-3), sp.Rational(2, 3), sp.Rational(5, 10**7)])
    p, q = random_expression(draw, depth - 1), random_expression(draw, depth - 1)
    return draw.choice([p + q, p - q, p * q, p / (q**2 + 1), 1 / (a + p**2), sp.sin(p), x**-p])


def test_mathml_reads_back_as_the_same_number():
    draw, point = random.Random(0), {"a": 0.7, "b": 1.3, "x": 1.1}
    for expression in [1 / a, -1 / sp.sqrt(x), *(random_expression(draw, 3) for _ in range(60))]:
        read = sp.sympify(as_python(ElementTree.fromstring(f"<m>{to_mathml(expression)}</m>")))
        expected = expression.subs({symbol: point[symbol.name] for symbol in (a, b, x)})
        assert float(read.subs(point)) == pytest.approx(float(expected))


@pytest.mark.parametrize(
    "equation",
    ["where(x < 1, -x, 1/x)", "interp(x, [0, 1], [-1, 2e-9])", "clip(x, -1, 1)*step(x - pi)"],
)
def test_every_function_is_visible_mathml(equation):
    assert (
        equation.partition("(")[0] in Page(presented(Model, one_state(equation))._repr_html_()).text
    )


def test_equations_keep_their_definitions_and_their_meaning():
    model = load(THREE_TANK)
    written = as_written(model)
    assert {str(s) for s in written.dynamics["h3"].free_symbols} == {"Q13", "Q32", "A"}
    meanings = {sp.Symbol(name, real=True): e for name, e in written.definitions.items()}
    for state in model.states:
        difference = written.dynamics[state.name].subs(meanings) - state.equation
        assert float(difference.subs(model.nominal_point)) == pytest.approx(0, abs=1e-15)


def test_a_long_sum_is_split_without_change_and_says_what_it_drops():
    terms = [(-1) ** k * sp.Symbol(f"pressure{k}") for k in range(1, 31)]
    shown, left_out = leading_terms(sp.Add(*terms[:10]) / a)
    assert (sp.expand(sum(shown) - sp.Add(*terms[:10]) / a), left_out) == (0, 0)
    text = Page(formula(sp.Add(*terms))).text
    assert text.startswith("−pressure1 +pressure2 −pressure3")
    assert text.endswith("(18 more terms)")


def test_a_product_of_huge_factors_is_only_described():
    huge = sp.Add(*(sp.sin(k * x) for k in range(1, 80)))
    assert Page(formula(huge * (huge + a))).text == "an expression of a and x, too long to show"


def test_a_large_model_stays_short():
    model = presented(Model, linear_model(sp.ones(55, 55), sp.eye(55)[:2, :]))
    assert repr(model) == "<Model 'plant': continuous, 0.1 s a sample; 55 states, 2 outputs>"
    assert "47 more states" in Page(model._repr_html_()).text
    assert "47 more states" in model._repr_latex_()
    assert len(model._repr_html_()) < 30_000


def test_user_text_stays_text():
    model = loads(awkward().source.text)
    for result in (model, check(model)):
        page = Page(result._repr_html_())
        assert MARKUP in page.text
        assert not page.tags & {"script", "b", "i"}
        latex = result._repr_latex_()
        assert latex.count("$") == 4
        assert latex.count("{") == latex.count("}")


def test_verdicts_display_what_the_text_says():
    verdicts = check(load(EXAMPLES / "yuan.toml"))
    text = Page(verdicts._repr_html_()).text
    assert "f4+++.+++X" in text
    assert "f4 and f8 cannot be told apart." in text
    assert all(advice.text in text for advice in verdicts.advice)
    assert (
        r"f_{2} & \text{yes} & \text{stays visible} & \text{fails: rank}" in verdicts._repr_latex_()
    )


def test_every_way_to_a_model_gives_one_that_displays():
    model = load(EXAMPLES / "starter.toml")
    log = symfdi.simulate(model, "healthy")
    for found in (model, log.model, symfdi.build(model, variable_step=True).model):
        assert isinstance(found, symfdi.Model) and "voltage" in Page(found._repr_html_()).text


def test_a_section_has_its_words_and_its_data():
    (section,) = check(EXAMPLES / "starter.toml").sections
    assert (section.key, list(section.data)) == ("noise", ["parting"])
    assert section.lines[1].startswith("supply: a step of")
