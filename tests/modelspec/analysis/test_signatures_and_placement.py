"""Against figures that FaultDetectionTools.jl and the Fault Diagnosis Toolbox assert, and against
a brute-force search with NumPy."""

from itertools import combinations, permutations

import numpy as np
import pytest
from scipy.linalg import null_space

import symfdi
from modelspec.analysis import placement
from modelspec.analysis.isolability import transient_from
from modelspec.analysis.placement import sensor_sets
from modelspec.analysis.signatures import achievable_signatures, pair_verdicts
from symfdi.checking.procedure import check
from symfdi.present.text.check import text as check_text
from tests.support.toolbox_plants import FIVE_LAGS, linear_spec, yuan

POINT = 0.37 + 0.91j


def subsets(items):
    return [x for size in range(len(items) + 1) for x in combinations(items, size)]


def random_plant(seed, outputs):
    """Stable, so that a constant fault's effect is the transfer matrix at zero."""
    random = np.random.default_rng(seed)

    def sparse(*shape, share):
        return random.integers(-2, 3, shape) * (random.random(shape) < share)

    A, F = sparse(4, 4, share=0.4) - 7 * np.eye(4, dtype=int), sparse(4, 4, share=0.45)
    E, C = sparse(4, seed % 2, share=0.5), sparse(outputs, 4, share=0.45)
    F[0, ~F.any(axis=0)], C[~C.any(axis=1), 0], E[1] = 1, 1, 1
    F[:, 3] = A @ F[:, 2] if seed % 3 == 0 else F[:, 3]  # alike once they have settled, or nearly
    return A, C, E, F


def seen(A, C, E, F, ignored):
    transfer = C @ np.linalg.solve(POINT * np.eye(len(A)) - A, np.hstack([E, F]))
    blind = transfer[:, [*range(E.shape[1]), *(E.shape[1] + k for k in ignored)]]
    rows = null_space(blind.T, 1e-9).T if blind.size else np.eye(len(C))
    return tuple(np.flatnonzero(np.abs(rows @ transfer[:, E.shape[1] :]).sum(axis=0) > 1e-10))


def stays(A, C, E, F, ignored, fault):
    """Whether some parity relation over n + 1 derivatives has a gain for the constant fault."""
    n, p, unknown = len(A), len(C), np.hstack([E, F[:, list(ignored)]])
    powers = [C @ np.linalg.matrix_power(A / 7, k) for k in range(n + 1)]

    def toeplitz(B):
        zero = np.zeros((p, B.shape[1]))
        return np.block(
            [[powers[i - j - 1] @ B if j < i else zero for j in range(n)] for i in range(n + 1)]
        )

    rows = null_space(np.hstack([np.vstack(powers), toeplitz(unknown)]).T, 1e-11).T
    return np.abs(rows @ toeplitz(F[:, [fault]])[:, 0]).max(initial=0) > 1e-8


def numbered(sets):
    return {tuple(int(name[1:]) - 1 for name in names) for names in sets}


@pytest.mark.parametrize("seed", range(12))
def test_signatures_of_random_plants(seed):
    A, C, E, F = plant = random_plant(seed, 3)
    weak = {seen(*plant, ignored) for ignored in subsets(range(4))} - {()}
    strong = {x for x in weak if all(stays(*plant, {*range(4)} - {*x}, fault) for fault in x)}
    found = achievable_signatures(symfdi.loads(linear_spec(A=A, C=C, E=E, F=F)))
    assert (numbered(found.weak), numbered(found.strong), found.complete) == (weak, strong, True)


@pytest.mark.parametrize("seed", range(12))
def test_sensor_sets_of_random_plants(seed):
    A, C, E, F = random_plant(seed, 6)
    rows = (" + ".join(f"{c}*x{k}" for k, c in enumerate(row, 1)) for row in C[1:])
    candidates = "".join(f's{k} = "{row}"\n' for k, row in enumerate(rows, 1))
    text = linear_spec(A=A, C=C[:1], E=E, F=F) + "[candidate_sensors]\n" + candidates

    def minimal(ignorable):
        def achieved(chosen):
            return [seen(A, C[[0, *(k + 1 for k in chosen)]], E, F, x) for x in ignorable]

        enough = [x for x in subsets(range(5)) if achieved(x) == achieved(range(5))]
        return {x for x in enough if not any({*y} < {*x} for y in enough)}

    found = sensor_sets(symfdi.loads(text))
    assert numbered(found.detect) == minimal([()])
    assert numbered(found.isolate) == minimal([(), *permutations(range(4), 1)])


def test_yuans_plant_has_18_signatures_of_which_12_are_strong():
    found = check(yuan(), signatures=True, with_noise=False)
    assert [len(found.to_dict()["signatures"][kind]) for kind in ("weak", "strong")] == [18, 12]
    assert (transient_from(yuan(), "f5"), transient_from(yuan(), "f1")) == (("f6",), ())
    assert "f5  +   +   +   +   .   ~   +   +" in check_text(found)


def test_pairs_that_look_alike_or_like_one_fault():
    pairs = pair_verdicts(yuan())
    assert {"f4", "f8"} <= {*pairs["f4+f8"].same_as}
    assert {"f1+f5", "f2+f5"} <= {*pairs["f1+f2"].same_as}  # f5 enters as f1 − f2
    assert "f1+f4" in pairs["f1+f2"].isolable_from


def test_a_plant_with_no_sensors_yet():
    found = symfdi.check(symfdi.loads(FIVE_LAGS), sensors=True)
    sets = found.to_dict()["sensor_sets"]
    assert sets["detect"] == [["s1"], ["s2"], ["s3", "s4"]]
    assert ["".join(x) for x in sets["isolate"]] == ["s1s3", "s1s4", "s2s3", "s2s4", "s3s4"]
    assert "No candidate tells f1 from f2." in found.text()
    with pytest.raises(symfdi.InputError, match="check --sensors"):
        symfdi.build(symfdi.loads(FIVE_LAGS))


def test_sensors_that_can_fail_may_be_needed_twice():
    failing = "".join(f'g{k} = {{ sensor = "s{k}" }}\n' for k in range(1, 6))
    found = sensor_sets(symfdi.loads(FIVE_LAGS + failing)).isolate
    assert (len(found), found[0], found[-1]) == (9, ("s1", "s1", "s3"), ("s3", "s3", "s4", "s4"))


@pytest.mark.parametrize("limit", ["_MOST_SETS", "_MOST_TRIED"])
def test_a_list_that_is_cut_says_so(limit, monkeypatch):
    whole = sensor_sets(symfdi.loads(FIVE_LAGS))
    monkeypatch.setattr(placement, limit, 2)
    found = symfdi.check(symfdi.loads(FIVE_LAGS), sensors=True)
    assert set() < {*found.sensor_sets.isolate} < {*whole.isolate}
    assert "the list is cut" in found.text()
