"""IEEE arithmetic on every target: nothing raises or warns, and NaN goes where it should."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import sympy as sp

from codegen.program import operations as ops
from codegen.program.builder import Builder
from codegen.program.control import when
from codegen.program.equations import evaluate
from codegen.program.lowering.lowered import lower
from codegen.targets.c import printer as c
from codegen.targets.c.in_memory import compiled_class
from codegen.targets.python import printer as python
from codegen.targets.python.in_memory import python_class
from modelspec import functions as f
from modelspec.lookups import Interp, Interp2, InterpSlope
from tests.support.interpreter import Interpreter
from tests.support.programs import blank_model, finished
from tests.support.toolchain import STRICT, needs_compiler

pytestmark = pytest.mark.filterwarnings("error")
WHOLE = {"call": -np.inf, "largest_small": 0}
BACKENDS = [
    pytest.param(python_class, id="python"),
    pytest.param(lambda p: python_class(p, lambdified=True), id="lambdified"),
    pytest.param(lambda p: python_class(p, costs=replace(python.COSTS, **WHOLE)), id="numpy"),
    pytest.param(lambda p: compiled_class(p, flags=STRICT), id="c", marks=needs_compiler),
    pytest.param(
        lambda p: compiled_class(p, flags=STRICT, costs=replace(c.COSTS, **WHOLE)),
        id="c loops",
        marks=needs_compiler,
    ),
]
a, b = sp.symbols("a b", real=True)


@pytest.mark.parametrize("backend", BACKENDS)
def test_special_values_flow_as_in_numpy(backend):
    table = sp.Tuple(-1, 0, 2), sp.Tuple(1, 3, 2)
    unary = (sp.sqrt, sp.exp, sp.log, sp.sin, sp.cos, sp.tan, sp.asin, sp.acos, sp.atan, sp.sinh)
    expressions = [g(a) for g in (*unary, sp.cosh, sp.tanh, f.Sign, f.Magnitude, f.Reciprocal)]
    expressions += [g(a, b) for g in (sp.Pow, sp.atan2, f.Minimum, f.Maximum, f.Less, f.LessEqual)]
    expressions += [a / b, a**3, a**-2, a ** sp.Rational(1, 3), 1 / sp.sqrt(a), f.Maximum(a, 0)]
    expressions += [g(a) for g in (sp.asinh, sp.acosh, sp.atanh, f.Floor)] + [f.Modulo(a, b)]
    rows = sp.Tuple(table[1], sp.Tuple(0, 5, -2), sp.Tuple(4, 4, 1))
    expressions += [Interp2(a, b, table[0], table[0], rows, *slope) for slope in ((0, 0), (0, 1))]
    expressions += [Interp(a, *table), InterpSlope(a, *table), sp.exp(f.Less(a, b))]
    expressions += [f.Where(f.Less(0, a), sp.log(a), b)]
    builder = Builder(blank_model())
    x, y = builder.u, builder.u[[1, 0]]
    direct = [
        x / y,
        ops.sqrt(x),
        ops.exp(x),
        ops.floor(x),
        ops.minimum(x, y),
        ops.maximum(x, y),
        ops.finite(x),
    ]
    direct += [ops.maximum(x, 1), ops.minimum(1, x), ~(x < y), ops.where(x, 1, y)]
    program = finished(
        builder, [evaluate([sp.Matrix(expressions)], {(a, b): x})[0], ops.stack(direct)]
    )
    observer, reference = backend(program)(), Interpreter(program)
    for u in product([0.0, -1.0, 0.7, 2.0, -1e200, 1e200, np.inf, -np.inf, np.nan], repeat=2):
        with np.errstate(all="raise"):
            found = observer.step(u, [0, 0, 0])
        expected = reference.step(u, [0, 0, 0])
        np.testing.assert_allclose(found.state, expected.state, rtol=1e-12, err_msg=str(u))
        np.testing.assert_allclose(found.residuals, expected.residuals, 1e-12, err_msg=str(u))


@pytest.mark.parametrize("backend", BACKENDS)
def test_an_infinite_variance_takes_its_measurement_out(backend):
    V, right = np.array([[4.0, 1, 2], [1, 3, 1], [2, 1, 5]]), np.array([1.0, 2, 3])
    builder = Builder(blank_model())
    solution = ops.solve_spd(V + ops.diagonal_matrix(builder.y), right)
    observer = backend(finished(builder, [solution]))()
    for kept in map(np.array, product([True, False], repeat=3)):
        expected = np.zeros(3)
        expected[kept] = np.linalg.solve(V[np.ix_(kept, kept)], right[kept])
        found = observer.step([0, 0], np.where(kept, 0, np.inf)).state
        np.testing.assert_allclose(found, expected, atol=1e-14)
    observer.step([0, 0], [np.nan, -9, -np.inf])


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_slope_of_a_signed_root_is_zero_on_its_kink(backend):
    builder = Builder(blank_model())
    slope = f.Sign(a - b) ** 2 * f.Reciprocal(sp.sqrt(f.Magnitude(a - b)))
    observer = backend(finished(builder, evaluate([sp.Matrix([slope])], {(a, b): builder.u})))()
    for drop, expected in {0: 0, 4: 0.5, -4: 0.5, 1e-300: 1e150, np.nan: np.nan}.items():
        np.testing.assert_allclose(observer.step([drop, 0], [0, 0, 0]).state, expected, 1e-14)


def operations_in(build):
    builder = Builder(blank_model())
    return lower(finished(builder, build(builder)), c.COSTS).operations


def test_zeros_ones_and_symmetry_cost_nothing():
    assert operations_in(lambda x: [np.array([[1, 0, 0], [0, -1, 1]]) @ x.y]) == 1
    assert operations_in(lambda x: [ops.symmetric((2 * x.y) @ x.y.T)]) == 3 + 6


def test_equations_share_their_parts_and_leave_parameters_to_the_start():
    def build(builder):
        p, q = (parameter.symbol for parameter in builder.model.parameters)
        flow = sp.exp(p) * sp.sqrt(a - b) / q
        return [evaluate([sp.Matrix([x])], {(a, b): builder.u})[0] for x in (flow, flow + a)]

    assert operations_in(build) == 4  # a − b, its root, one product, one sum


def test_only_one_side_of_a_branch_is_computed():
    def build(x):
        return when(x.u[0] > 0, [ops.exp(x.y)], [ops.sqrt(x.y)])

    assert operations_in(build) == 1 + 3
