import math

import numpy as np
import pytest
import sympy as sp
from flint import arb

from modelspec import functions as own
from modelspec import lookups
from modelspec.analysis.exact.balls import ball
from modelspec.analysis.intervals import EVERYTHING, Interval, enclose, tightened
from modelspec.numeric import lambdify

x, y = sp.symbols("x y", real=True)
TABLE = sp.Tuple(-1, 0, 2), sp.Tuple(3, sp.Rational(-1, 10), 1)
SMOOTH = sp.exp, sp.log, sp.sqrt, sp.sin, sp.cos, sp.tan, sp.cot, sp.asin, sp.acos, sp.atan
EXPRESSIONS = [
    *(function(x) for function in (*SMOOTH, sp.sinh, sp.cosh, sp.tanh)),
    *(function(x) for function in (own.Sign, own.Magnitude, own.Reciprocal)),
    *(f(x, y) for f in (sp.atan2, own.Less, own.LessEqual, own.Minimum, own.Maximum)),
    *(x**power for power in (2, 3, -1, -2, sp.Rational(-3, 2))),
    own.Where(own.Less(x, 0), y, x * y),
    lookups.Interp(x, *TABLE),
    lookups.InterpSlope(x, *TABLE),
    x**y,
    sp.pi * x * y - x / 3 + sp.sqrt(2),
]


@pytest.mark.parametrize("expression", EXPRESSIONS, ids=str)
def test_an_enclosure_holds_every_sampled_value(expression):
    random, function = np.random.default_rng(0), lambdify([[x, y]], [expression])
    for trial in range(40):
        ends = np.sort(random.normal(size=(2, 2)) * 10 ** random.uniform(-1, 1))
        ends = ends.round() if trial % 3 == 0 else ends
        box = {x: Interval(*ends[0].tolist()), y: Interval(*ends[1].tolist())}
        with np.errstate(all="ignore"):
            values = function(np.meshgrid(*(np.linspace(*pair, 21) for pair in ends + 0.0)))[0]
        values = values[np.isfinite(values)]
        slack = 1e-13 * abs(values)
        for bounds in (enclose(expression, box), enclose(expression, {})):
            assert (bounds.low <= values + slack).all() and (values - slack <= bounds.high).all()


@pytest.mark.parametrize(
    ("expression", "low", "high"),
    [
        (sp.sin(x), 0, 1),
        (sp.sqrt(x), 0, math.sqrt(2)),
        ((x - 1) ** 2, 0, 1),
        (1 / x, 0.5, math.inf),
        (lookups.Interp(x, *TABLE), -0.1, 1),
        (sp.exp(-(y**2)), 0, 1),
    ],
)
def test_simple_enclosures_are_tight(expression, low, high):
    bounds = enclose(expression, {x: Interval(0.0, 2.0), y: EVERYTHING})
    assert (bounds.low, bounds.high) == pytest.approx((low, high), abs=1e-12)


def test_ends_are_rounded_outwards():
    bounds = enclose(x + sp.Rational(1, 10), {x: Interval(1e-30, 1e-30)})
    assert sp.Rational(bounds.low) < sp.Rational(1, 10) + sp.Rational(1e-30)
    assert sp.Rational(1, 10) + sp.Rational(1e-30) < sp.Rational(bounds.high)


def test_splitting_tightens_a_repeated_variable():
    box = {x: Interval(0.0, 1.0)}
    assert enclose(x - x**2, box).high == 1
    assert 0.25 <= tightened(x - x**2, box, 64).high < 0.3


@pytest.mark.parametrize("expression", EXPRESSIONS, ids=str)
def test_a_ball_at_a_point_agrees_with_numpy(expression):
    function = lambdify([[x, y]], [expression])
    for point in np.random.default_rng(1).normal(size=(20, 2)) * 1.5:
        with np.errstate(all="ignore"):
            expected = function(point)[0]
        found = float(ball(expression, {x: arb(point[0]), y: arb(point[1])}).mid())
        assert found == pytest.approx(expected, nan_ok=True)
