import numpy as np
import pytest
import sympy as sp

from modelspec.analysis.decoupling import decoupling
from modelspec.analysis.exact import numbers, unobservable
from modelspec.errors import InputError
from modelspec.model import names
from modelspec.reading import load, with_parameters
from tests.support.data import EXAMPLES, shared_data
from tests.support.linear_models import benchmark_questions, linear_model, same_zeros, slycot_zeros

s = sp.Symbol("s")
ROOT2, HALF, TINY = sp.sqrt(2), sp.S.Half, sp.Rational(1, 10**40)


def verdict(*matrices, **more):
    model = linear_model(*matrices, **more)
    return decoupling(model, names(model.disturbances))


def planted(polynomial, outputs=1, seed=0):
    """(A, C, E) whose invariant zeros are the roots of the polynomial, in a dense basis."""
    random = np.random.default_rng(seed)
    zeros = sp.Matrix.companion(sp.Poly(polynomial, s, domain="EX"))
    k = zeros.rows
    n = k + outputs
    A = sp.Matrix(random.integers(1, 5, (n, n)))
    A[:k, :k] = zeros
    A[k + 1 :, :k] = sp.zeros(outputs - 1, k)
    basis = sp.Matrix(np.tril(random.integers(-1, 2, (n, n)), -1)) + sp.eye(n)
    basis *= basis.T
    return basis * A * basis.inv(), sp.eye(n)[k:, :] * basis.inv(), basis[:, k]


@pytest.mark.parametrize("decades", [pytest.param(0, marks=pytest.mark.thorough), 6])
def test_benchmark_questions_in_any_units(decades):
    files = shared_data("ctdsx-plants.json"), shared_data("ctdsx-verdicts.json")
    asked = 0
    for question, matrices in benchmark_questions(*files, decades):
        answer = verdict(*matrices)
        assert (answer.verdict, answer.grade) == (question["verdict"], "proved"), question
        assert same_zeros(answer.invariant_zeros, [complex(*z) for z in question["zeros"]])
        asked += 1
    assert asked == 288


@pytest.mark.parametrize(
    ("setting", "expected", "zeros"),
    [
        (1, "ok", [-0.0594, -0.0174]),
        (2, "zeros", [-0.0563, 0.0128]),
    ],
)
def test_quadruple_tank(setting, expected, zeros):
    model = with_parameters(load(EXAMPLES / "quadruple_tank.toml"), {"setting": setting})
    answer = decoupling(model, ["v1", "v2"])
    assert (answer.verdict, answer.grade, answer.redundancy) == (expected, "proved", 0)
    assert answer.invariant_zeros == pytest.approx(zeros, abs=5e-5)


@pytest.mark.parametrize("outputs", [1, 3])
@pytest.mark.parametrize(
    ("roots", "discrete", "expected"),
    [
        ([-1, -1, -1, -2], False, "ok"),
        ([-1, 3], False, "zeros"),
        ([0, -1], False, "zeros"),
        ([2 * sp.I, -2 * sp.I, -1], False, "zeros"),
        ([-TINY + sp.I, -TINY - sp.I], False, "ok"),
        ([TINY + sp.I, TINY - sp.I], False, "zeros"),
        ([0, 0, HALF, -HALF], True, "ok"),
        ([-1, HALF], True, "zeros"),
        ([(3 + 4 * sp.I) / 5, (3 - 4 * sp.I) / 5], True, "zeros"),
        ([1 - TINY], True, "ok"),
        ([-ROOT2, -sp.pi], False, "ok"),
        ([0, -sp.sqrt(3)], False, "zeros"),
        ([sp.I * sp.root(2, 4), -sp.I * sp.root(2, 4), -sp.pi], False, "zeros"),
        ([sp.exp(-HALF), -1 / ROOT2], True, "ok"),
        ([(1 + sp.I) / ROOT2, (1 - sp.I) / ROOT2], True, "zeros"),
        ([-1, 1 / sp.pi], True, "zeros"),
    ],
)
def test_planted_zeros_are_recovered_with_proof(roots, discrete, expected, outputs):
    polynomial = sp.expand(sp.prod(s - root for root in roots))
    answer = verdict(*planted(polynomial, outputs), discrete=discrete)
    assert (answer.verdict, answer.grade, answer.redundancy) == (expected, "proved", outputs - 1)
    assert same_zeros(answer.invariant_zeros, map(complex, roots))
    assert bool(answer.unstable_zeros) == (expected == "zeros")


@pytest.mark.parametrize("discrete", [False, True])
def test_repeated_integrators_stay_on_the_boundary(discrete):
    answer = verdict(*planted((s - int(discrete)) ** 3 * (s + ROOT2 / 2)), discrete=discrete)
    assert (answer.unstable_zeros, answer.growing_zeros) == ((int(discrete),) * 3, ())


@pytest.mark.parametrize(("last", "expected"), [(-TINY, "ok"), (0, "zeros"), (TINY, "zeros")])
def test_more_zeros_than_are_certified_one_by_one(last, expected):
    answer = verdict(sp.diag(*range(-90, 0), last), sp.eye(91)[0, :])
    assert (answer.verdict, answer.grade) == (expected, "proved")
    assert same_zeros(answer.invariant_zeros, range(-89, 1))


def sparse_plant(random):
    n, p, q = random.integers(1, 6), random.integers(1, 4), random.integers(1, 4)
    shapes = {(0, n, n): 0.5, (1, p, n): 0.5, (2, n, q): 0.4, (3, p, q): 0.15}
    return [
        sp.Matrix(random.integers(-3, 4, shape) * (random.random(shape) < density))
        for (_, *shape), density in shapes.items()
    ]


def test_a_verdict_survives_a_change_of_basis_even_an_irrational_one():
    random, seen = np.random.default_rng(1), set()
    for trial in range(60):
        A, C, E, G = sparse_plant(random)
        n, discrete = A.rows, trial % 3 == 0
        shear = sp.Matrix(np.tril(random.integers(-2, 3, (n, n)), -1)) + sp.eye(n)
        units = [1, ROOT2, sp.pi, sp.sqrt(6), sp.exp(HALF)] if trial % 2 else [1, 2, 3, 5, 7]
        forth = sp.diag(*units[:n]) * shear
        back = shear.inv() * sp.diag(*(1 / sp.S(unit) for unit in units[:n]))
        before = verdict(A, C, E, G, discrete=discrete)
        after = verdict(forth * A * back, C * back, forth * E, G, discrete=discrete)
        for name in ("verdict", "grade", "rank_E", "rank_CE", "redundancy"):
            assert getattr(after, name) == getattr(before, name)
        assert same_zeros(after.invariant_zeros, before.invariant_zeros, 1e-4)
        seen.add(before.verdict)
    assert seen == {"ok", "rank", "zeros"}


def test_random_plants_agree_with_slycot():
    pytest.importorskip("slycot")
    random, with_zeros = np.random.default_rng(2), 0
    for _ in range(150):
        exact = sparse_plant(random)
        A, C, E, G = (np.array(matrix, dtype=float) for matrix in exact)
        answer, rank = verdict(*exact), np.linalg.matrix_rank
        prompt = rank(np.block([[G, 0 * G], [C @ E, G]])) - rank(G)
        assert (answer.rank_E, answer.rank_CE) == (rank(np.vstack([E, G])), prompt)
        if answer.verdict != "rank":
            zeros = slycot_zeros(A, C, E, G)
            assert np.poly(answer.invariant_zeros) == pytest.approx(np.poly(zeros), abs=1e-6)
            assert (answer.verdict == "ok") == all(zeros.real < -1e-4)
            with_zeros += len(zeros) > 0
    assert with_zeros > 30


@pytest.mark.parametrize(
    ("a", "b"),
    [
        (ROOT2 * sp.sqrt(3), sp.sqrt(2) / sp.sqrt(sp.Rational(1, 3))),
        ((1 + ROOT2) ** 2, 3 + 2 * ROOT2),
        (1 / (sp.sqrt(5) - 2), sp.sqrt(5) + 2),
        ((1 + sp.pi) * (1 - sp.pi), 1 - sp.pi**2),
        ((1 + sp.exp(-HALF)) ** 2, 1 + 2 * sp.exp(-HALF) + sp.exp(-1)),
        (sp.cos(HALF) ** 2, 1 - sp.sin(HALF) ** 2),
        (sp.tan(HALF) * sp.cos(HALF), sp.sin(HALF)),
        ((sp.sqrt(6) + sp.sqrt(10)) ** 2, 16 + 4 * sp.sqrt(15)),
    ],
)
def test_irrational_entries_neither_break_nor_fake_a_dependency(a, b):
    hidden = verdict(-sp.eye(2), [[1, -1]], [a, b])
    assert (hidden.verdict, hidden.grade, hidden.rank_CE) == ("rank", "proved", 0)
    barely = verdict(-sp.eye(2), [[1, -1]], [a, b + TINY])
    assert (barely.verdict, barely.grade) == ("ok", "proved")


def test_an_identity_that_is_not_known_is_not_called_a_proof():
    answer = verdict(-sp.eye(2), [[1, -1]], [sp.sqrt(3 + 2 * ROOT2), 1 + ROOT2])
    assert (answer.verdict, answer.grade) == ("rank", "sampled")


def test_a_spent_budget_lowers_the_grade_and_then_the_verdict(monkeypatch):
    plant = planted(s**2 + ROOT2 * s, outputs=2)
    monkeypatch.setattr(numbers, "_EXACT_WORK", 0)
    answer = verdict(*plant)
    assert (answer.verdict, answer.grade) == ("zeros", "sampled")
    monkeypatch.setattr(numbers, "_OPERATIONS", 10)
    answer = verdict(*plant)
    assert answer.verdict == "undecided"
    assert "too large" in answer.explain()


def test_an_unlucky_prime_cannot_fake_an_unobservable_mode():
    answer = verdict([[-1, unobservable._PRIME], [0, 1]], [[1, 0]])
    assert (answer.verdict, answer.grade, answer.invariant_zeros) == ("ok", "proved", ())


def test_a_sensor_fault_is_decoupled_unless_it_hides_an_unstable_mode():
    A = [[-1, 0], [0, 2]]
    stable, unstable = (verdict(A, sp.eye(2), G=column) for column in ([1, 0], [0, 1]))
    assert (stable.verdict, stable.rank_E, stable.rank_CE, stable.redundancy) == ("ok", 1, 1, 1)
    assert (unstable.verdict, unstable.invariant_zeros) == ("zeros", (2,))


def test_a_repeated_sensor_is_redundancy_only_against_a_sensor_fault():
    assert verdict([[-1]], [1, 2], [[1, 3]]).redundancy == 0
    assert verdict([[-1]], [1, 2], [[1, 3]], Fy=[1, 0]).redundancy == 1


def test_a_failure_names_its_signal():
    text = verdict([[-1, 1], [0, -1]], [[1, 0]], sp.eye(2)).explain()
    assert "rank(CE) = 1 but rank(E) = 2" in text
    assert "d2 has no direct effect" in text


def test_an_unknown_signal_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'd1'"):
        decoupling(linear_model([[-1]], [[1]], [[1]]), ["D1"])
