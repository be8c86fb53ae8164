"""Each bound that the guarantee rests on, against brute force."""

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm

from codegen.schemes.adaptive.bounds.envelope import find_envelope
from codegen.schemes.adaptive.bounds.intervals import Interval
from codegen.schemes.adaptive.bounds.sampling import sample_continuous
from codegen.schemes.adaptive.bounds.taylor_models import TaylorArithmetic
from modelspec.analysis import intervals
from modelspec.model import symbols
from modelspec.numeric import lambdify
from modelspec.reading import loads, parse_expression
from modelspec.substitution import with_clamped_roots

MODEL = loads("""
name = "any"
sample_time = 1
parameters = { p = 1.5 }
states = { a = 0.7, b = -0.4 }
dynamics = { a = "-a", b = "-b" }
outputs = { y = "a" }
""")
STATES, (P,) = symbols(MODEL.states), symbols(MODEL.parameters)
NOMINAL = dict(zip((*STATES, P), (0.7, -0.4, 1.5), strict=True))


def parsed(text):
    return parse_expression(MODEL, text, (), ("states", "parameters"))


def taylor_model(expression, box, tangent=True):
    sides = {symbol: Interval.of(*ends) for symbol, ends in zip(NOMINAL, box, strict=True)}
    return TaylorArithmetic(STATES, sides, NOMINAL, tangent)(expression)


def ends(interval):
    return interval.low.known.item(), interval.high.known.item()


@pytest.mark.parametrize(
    "text",
    [
        "p*a*b - a^3 + b^2/p",
        "p*sign(a - b)*sqrt(2*abs(b - a)) + b*abs(b) + sqrt(a)",
        "a*exp(-p/(5 + b)) + log(a + 4) + 1/(a - 0.1) + b^-2",
        "sin(3*a)*cos(b) + tan(a/2)",
        "tanh(p*a) - atan(b) + sinh(b)*cosh(a) + asin(a/2) - acos(b/4)",
        "clip(a*p, -1, 1.2) + max(a, b) - min(a*b, p) + abs(a + b)",
        "where(a < b, p*a, b^2) + step(a)*sign(b) + where(a > 0, log(a), b)",
        "interp(a, [-1, 0, 1, 2], [3, -1, 2, 2.5])*b",
        "atan2(a, b) + (a + 4)^p + 2^b",
    ],
)
def test_a_remainder_holds_every_value(text):
    expression, generator, defined = parsed(text), np.random.default_rng(0), 0
    function = lambdify([list(NOMINAL)], [with_clamped_roots(expression)])
    for trial in range(16):
        middle = np.append(generator.uniform(-1.5, 1.5, 2), 1.5)
        radius = np.append(10 ** generator.uniform(-2, 0.2, 2), 0.2)
        box = np.column_stack([middle - radius, middle + radius])
        found = taylor_model(expression, box, tangent=trial % 4 > 0)
        if not all(check.known.item() == 1 for check in found.checks):
            continue
        defined += 1
        shares = np.clip(generator.uniform(-1.2, 1.2, (3, 2000)), -1, 1)
        points = middle[:, None] + radius[:, None] * shares
        with np.errstate(all="ignore"):
            (values,) = function(points)
        rests = values - found.gradient @ points[:2]
        for interval, truth in ((found.whole, values), (found.remainder, rests)):
            low, high = ends(interval)
            assert low - 1e-9 <= truth.min() <= truth.max() <= high + 1e-9
    assert defined >= 6


def test_a_pole_in_the_box_is_reported():
    found = taylor_model(parsed("1/a"), [(-1, 1), (0, 0), (1, 1)])
    assert any(check.known.item() == 0 for check in found.checks)


def test_a_remainder_is_far_narrower_than_plain_intervals_give():
    flow, box = parsed("sqrt(a - b)"), [(0.65, 0.75), (-0.45, -0.35), (1, 1)]
    found = taylor_model(flow, box)
    rest = flow - (sp.Matrix([found.gradient]) @ sp.Matrix(STATES))[0]
    sides = {s: intervals.Interval(*side) for s, side in zip(NOMINAL, box, strict=True)}
    plain = intervals.enclose(rest, sides)
    assert np.ptp(ends(found.remainder)) < plain.width / 100


@pytest.mark.parametrize("seed", range(8))
def test_the_envelope_holds_long_past_its_horizon(seed):
    generator = np.random.default_rng(seed)
    A0 = generator.normal(size=(4, 4))
    A0 *= (0.3, 0.9, 0.99)[seed % 3] / np.abs(np.linalg.eigvals(A0)).max()
    if seed == 7:
        A0 = 0.95 * np.eye(4) + np.eye(4, k=1)  # a Jordan block, which grows before it decays
    rows, columns = generator.normal(size=(2, 4)), generator.normal(size=(4, 3))
    envelope = find_envelope(A0, rows, columns)
    assert envelope.bounded.all() and envelope.delta.max() < 1
    response, exact = rows, 0
    for k in range(12_000):
        bound = np.tensordot(envelope.delta**k, envelope.alpha, 1)
        assert (np.abs(response @ columns) <= bound + 1e-300).all()
        exact, response = exact + np.abs(response @ columns), response @ A0
        if bound.max() < 1e-100:
            break
    settled = np.tensordot(1 / (1 - envelope.delta), envelope.alpha, 1)
    assert settled.sum() < (10 if seed == 7 else 3) * exact.sum()  # and it is not wildly loose


def test_a_lasting_mode_spares_the_rows_that_do_not_see_it():
    envelope = find_envelope(np.diag([0.5, 0.5, 1.0]), np.eye(3), np.eye(3))
    assert envelope.bounded.tolist() == [True, True, False]
    assert 2 <= (envelope.alpha[:, 0, 0] / (1 - envelope.delta)).sum() < 2.5


@pytest.mark.parametrize("A", [[[0, 1], [-400, -2]], [[-3000, 50], [1, -1]], [[0, 1], [0, 0]]])
def test_sampling_bounds_the_worst_signal_within_a_sample(A):
    A, B, period = np.array(A, float), np.array([[0.3], [1.0]]), 0.1
    step, h = sample_continuous(A, B, period), period / 20_000
    flows, leap = [expm(A * h / 2)], expm(A * h)
    for _ in range(19_999):
        flows.append(flows[-1] @ leap)
    ripple = h * np.abs(flows @ B - step.hold @ B / period).sum(axis=0)
    reach = h * np.abs(flows).sum(axis=0)
    assert (ripple <= step.ripple + 1e-12).all() and (reach <= step.reach + 1e-12).all()
    assert (step.reach <= 1.2 * reach + 1e-12).all()
