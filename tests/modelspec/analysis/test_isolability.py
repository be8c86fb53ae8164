import numpy as np
import pytest
import sympy as sp
from sympy.polys.matrices import DomainMatrix

from modelspec.analysis import check
from modelspec.analysis.isolability import detectable, isolable_from, stays_visible
from modelspec.reading import load
from tests.support.data import EXAMPLES
from tests.support.linear_models import linear_model


def test_yuan_plant():
    verdicts = check(load(EXAMPLES / "yuan.toml"))
    assert verdicts.ambiguity_groups == (("f4", "f8"),)
    for name, fault in verdicts.faults.items():
        alike = {"f4", "f8"} if name in ("f4", "f8") else {name}
        assert (fault.detectable, fault.grade) == (True, "proved")
        assert set(fault.isolable_from) == set(verdicts.faults) - alike
        assert fault.decoupling.nominal.verdict == ("rank" if name == "f2" else "ok")


def test_random_plants_agree_with_the_rank_of_the_transfer_matrix():
    random, outcomes = np.random.default_rng(0), set()
    for _ in range(60):
        shapes = (4, 4), (3, 4), (4, 1), (3, 1), (4, 3), (3, 3)
        A, C, E, G, F, Fy = (
            sp.Matrix(random.integers(1, 4, shape) * (random.random(shape) < density))
            for shape, density in zip(shapes, (0.4, 0.35, 0.3, 0.1, 0.3, 0.1), strict=True)
        )
        model = linear_model(A, C, E, G, F, Fy)
        resolvent = (sp.Rational(1009, 97) * sp.eye(4) - A).inv()
        transfer = DomainMatrix.from_Matrix(C * resolvent * E.row_join(F) + G.row_join(Fy))

        def rank(*faults, transfer=transfer):
            return transfer.extract([0, 1, 2], [0, *faults]).rank()

        for i in (1, 2, 3):
            expected = tuple(f"f{j}" for j in (1, 2, 3) if rank(i, j) > rank(j))
            assert detectable(model, f"f{i}") == (rank(i) > rank())
            assert isolable_from(model, f"f{i}") == expected
            outcomes.add(len(expected))
    assert outcomes == {0, 1, 2}


@pytest.mark.parametrize(
    ("plant", "expected"),
    [
        ({"A": [[-1]], "C": [[1]], "Fy": [1]}, True),
        # A bias on an integrator's sensor is another initial state.
        ({"A": [[0]], "C": [[1]], "Fy": [1]}, False),
        ({"A": [[1]], "C": [[1]], "Fy": [1], "discrete": True}, False),
        ({"A": [[0]], "C": [[1]], "Fy": [1], "discrete": True}, True),
        ({"A": [[0]], "C": [[1]], "F": [1]}, True),
        # A washout, s/(s + 1), alone and beside an unseen integrator that leaves no equilibrium.
        ({"A": [[-1]], "C": [[-1]], "F": [1], "Fy": [1]}, False),
        ({"A": [[-1, 0], [0, 0]], "C": [[-1, 0]], "F": [1, 1], "Fy": [1]}, False),
        # Only the difference of the two outputs is free of the disturbance.
        ({"A": [[-1, 0], [0, -2]], "C": sp.eye(2), "E": [1, 2], "Fy": [1, 1]}, False),
    ],
)
def test_whether_a_constant_fault_stays_visible(plant, expected):
    model = linear_model(**plant)
    assert detectable(model, "f1")
    assert stays_visible(model, "f1") == expected
