from itertools import combinations

import numpy as np
import sympy as sp

from modelspec.analysis import check
from modelspec.analysis.decoupling import decoupling
from modelspec.analysis.search import largest_subsets, smallest_subsets
from modelspec.model import names
from modelspec.reading import loads
from tests.support.linear_models import linear_model

CHAIN = """
name = "chain"
sample_time = 0.1
[linear]
A = [[-1, 1, 0], [0, -2, 1], [0, 0, -3]]
C = [[1, 0, 0]]
"""


def proposal(model, goal):
    return next((advice for advice in check(model).advice if advice.goal == goal), None)


def test_following_the_advice_gives_ok_and_no_fewer_sensors_would():
    random, sizes = np.random.default_rng(3), set()
    for _ in range(30):
        A, C, E = (
            sp.Matrix(random.integers(-3, 4, shape) * (random.random(shape) < 0.4))
            for shape in ((5, 5), (1, 5), (5, 2))
        )

        def works(states, A=A, C=C, E=E):
            model = linear_model(A, C.col_join(sp.eye(5)[list(states), :]), E)
            return decoupling(model, names(model.disturbances)).verdict == "ok"

        if works([]):
            continue
        advice = proposal(linear_model(A, C, E), "decouple")
        assert all(works(int(name[1:]) - 1 for name in option) for option in advice.options)
        size = len(advice.options[0])
        assert advice.optimal
        assert not any(map(works, combinations(range(5), size - 1)))
        sizes.add(size)
    assert len(sizes) > 1


def test_the_users_candidates_come_before_the_states():
    spec = CHAIN + "E = [[0], [0], [1]]\n[candidate_sensors]\nmiddle = 'x2'\n"
    advice = proposal(loads(spec + "total = 'x2 + x3'"), "decouple")
    assert advice.options == (("total",),)
    advice = proposal(loads(spec), "decouple")
    assert advice.options == (("x3",),)
    assert "candidate sensors are not enough" in advice.text


def test_a_sensor_splits_an_ambiguity_group():
    spec = CHAIN + "F = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]\n"
    assert check(loads(spec)).ambiguity_groups == (("f1", "f2", "f3"),)
    assert proposal(loads(spec), "isolate").options == (("x2", "x3"),)
    mended = spec.replace("C = [[1, 0, 0]]", "C = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]")
    assert check(loads(mended)).ambiguity_groups == ()


def test_a_sensor_reveals_a_hidden_fault_unless_it_copies_a_disturbance():
    advice = proposal(loads(CHAIN + "E = [[1], [0], [0]]\nF = [[0, 2], [1, 0], [0, 0]]"), "detect")
    assert (advice.signals, advice.options) == (("f1",), (("x2",),))
    assert "No sensor on a state reveals f2" in advice.text


def test_the_largest_sets_of_disturbances():
    model = linear_model(-sp.eye(3), sp.eye(3)[:2, :], [[1, 0, 0, 1], [0, 1, 0, 1], [0, 0, 1, 0]])
    advice = proposal(model, "disturbances")
    assert (advice.options, advice.optimal) == ((("d1", "d2", "d4"),), True)


def test_a_scheme_that_works_is_proposed():
    spec = CHAIN.replace("C = [[1, 0, 0]]", "C = [[1, 0, 0], [0, 1, 0]]") + "E = [[0], [0], [1]]\n"
    model = loads(spec + "[observers.mine]\nscheme = 'uio'")
    assert "rank condition" in check(model).obstacle
    assert "parity" in proposal(model, "scheme").text
    assert check(loads(spec)).obstacle is None


def test_a_search_that_is_cut_short_does_not_claim_the_best():
    def enough(items):
        return {0, 1, 2} <= set(items) or 19 in items

    cut, whole = (smallest_subsets(range(20), enough, trials) for trials in (5, 50))
    assert (cut.sets, cut.optimal) == (((0, 1, 2),), False)
    assert (whole.sets, whole.optimal) == (((19,),), True)

    def allowed(items):
        return items == (0,) or 0 not in items

    cut, whole = (largest_subsets(range(6), allowed, trials) for trials in (2, 50))
    assert not cut.optimal
    assert (whole.sets, whole.optimal) == (((1, 2, 3, 4, 5),), True)
