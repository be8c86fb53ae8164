"""Properties of the designs on random plants, judged by frequency responses."""

import json

import numpy as np
import pytest
from scipy.signal import cont2discrete

import symfdi
from codegen.schemes import design
from codegen.schemes.detection_filter.algorithm import FilterDesigner, fewest_groups
from codegen.schemes.linear.design import realise
from codegen.schemes.linear.gains import place
from codegen.schemes.linear.plant import scaled_plant
from symfdi.checking.procedure import check
from symfdi.design.observers import designed
from tests.support.data import shared_data
from tests.support.diagnosing import example
from tests.support.other_lapack import other_lapack
from tests.support.random_plants import random_plant

SCHEMES = ["uio", "detection_filter", "high_gain", "parity"]


def response(A, B, C, D, point):
    return C @ np.linalg.solve(point * np.eye(len(A)) - A, B) + D


def to_residual(plant, made, sampled, frequency, ramped=()):
    """From u, d and the faults through the plant and the filter, and the size of what cancels.

    Of the `ramped` signals, those that show in an output move evenly between samples.
    """
    A, C = plant.A, plant.output_unit[:, None] * plant.C
    B = np.hstack([plant.B, plant.into_states])
    D = plant.output_unit[:, None] * np.hstack([plant.D, plant.into_outputs])
    found = realise(made, sampled=sampled)
    point, own_point = 1j * frequency, 1j * frequency / plant.period
    if found.sample_time:
        point = own_point = np.exp(point)
    outputs = response(A, B, C, D, point)
    if found.sample_time and not plant.discrete:
        held, even = (
            response(*cont2discrete((A, B, C, D), 1.0, hold)[:4], point) for hold in ("zoh", "foh")
        )
        outputs = np.where(np.isin(range(B.shape[1]), ramped) & D.any(axis=0), even, held)
    signals = np.vstack([np.eye(plant.B.shape[1], B.shape[1]), outputs])
    rows = len(made.labels)
    through = response(*found.matrices, own_point)[:rows] / made.residual_unit[:, None]
    return through @ signals, (np.abs(through) @ np.abs(signals)).max(axis=0)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("seed", range(2))
def test_inputs_and_disturbances_do_not_reach_the_residual(scheme, seed):
    plant = random_plant(seed, discrete=seed == 0, disturbances=1 + seed % 2, sparse=False)
    known = plant.B.shape[1] + plant.disturbances
    for name, made in design(plant.model(scheme)).filters.items():
        ignored = [known + j for j, fault in enumerate(plant.faults) if fault in name.split("_")]
        ramped = [*range(plant.B.shape[1], known), *ignored] if scheme == "parity" else []
        for sampled in (False, True):
            gain, size = to_residual(plant, made, sampled, 0.07, ramped)
            share = np.abs(gain).max(axis=0) / (size + 1e-300)
            assert share[[*range(known), *ignored]].max() < 1e-7
            assert share[known:].max() > 1e-4
            modes = np.linalg.eigvals((found := realise(made, sampled=sampled)).matrices[0])
            assert (np.abs(modes) < 1 if found.sample_time else modes.real < 0).all()


@pytest.mark.parametrize("seed", range(4))
def test_a_detection_filter_keeps_an_actuator_faults_direction(seed):
    plant = random_plant(seed + 20, disturbances=seed % 2, sparse=seed % 4 == 2)
    plant.into_outputs[:, :-1] = 0
    model = plant.model("detection_filter")
    groups = check(model, with_noise=False).to_dict()["sections"]["detection_filter"]["filters"]
    assert {"f1", "f2"} <= {fault for group in groups for fault in group}
    for group, made in zip(groups, designed(model, "main").filters.values(), strict=True):
        for fault in {"f1", "f2"} & set(group):
            column = plant.faults.index(fault) - 3
            for sampled in (False, True):
                seen = [to_residual(plant, made, sampled, w)[0][:, column] for w in (0.01, 0.1, 1)]
                values = np.linalg.svd(np.transpose(seen), compute_uv=False)
                assert values[1] <= 1e-6 * values[0]


@pytest.mark.parametrize("seed", [3, 6, 58, 66])
def test_rounding_does_not_empty_a_detection_space(seed):
    """These plants are weakly observable, so that rank tests magnify their rounding."""
    plant = random_plant(seed)
    scaled = scaled_plant(plant.model("detection_filter"))
    disturbances = [d.name for d in scaled.model.disturbances]

    def poles():
        designer = FilterDesigner(scaled, disturbances, None, sampled=True)
        return [np.poly(designer.filter((fault,)).F) for fault in plant.faults]

    here = poles()
    for other in range(6):
        with other_lapack(other):
            np.testing.assert_allclose(poles(), here, atol=1e-4)


def test_faults_with_an_unstable_zero_in_common_get_a_filter_each():
    # Each alone leaves no zero; together they have the zero of the tanks' unstable setting.
    model = symfdi.loads("""
        name = "plant"
        sample_time = 0.1
        [linear]
        A = [[-1, 0, 1, 0], [0, -1, 0, 1], [0, 0, -1, 0], [0, 0, 0, -1]]
        C = [[1, 0, 0, 0], [0, 1, 0, 0]]
        F = [[0.3, 0], [0, 0.3], [0, 0.7], [0.7, 0]]
        [observers.beard]
        scheme = "detection_filter"
    """)
    found = check(model, with_noise=False).to_dict()["sections"]["detection_filter"]
    assert (found["output_separable"], found["mutually_isolable"]) == (True, False)
    assert found["filters"] == [["f1"], ["f2"]]


def test_the_split_is_better_than_first_fit():
    clashes = [{"a", "d"}, {"b", "c"}, {"c", "d"}]
    groups = fewest_groups(tuple("abcd"), lambda group: not any(c <= {*group} for c in clashes))
    assert groups == [("a", "c"), ("b", "d")]


@pytest.mark.parametrize("outputs", [1, 2, 5])
@pytest.mark.parametrize("poles", [[-2], [-1 + 2j, -3], [-1, -2, -3, -4, -5]])
def test_poles_are_placed_however_often_they_repeat(outputs, poles):
    random = np.random.default_rng(outputs)
    A, C = random.normal(size=(5, 5)), random.normal(size=(outputs, 5))
    wanted = [p for pole in poles * 5 for p in {pole, np.conj(pole)}][:5]
    placed = A - place(A, C, [complex(pole) for pole in poles]) @ C
    np.testing.assert_allclose(np.poly(placed), np.poly(wanted), rtol=1e-7)


def test_a_hidden_stable_mode_stays_and_the_poles_map_to_the_sampled_observer():
    model = symfdi.loads("""
        name = "plant"
        sample_time = 0.1
        [linear]
        A = [[-1, 1, 0], [0, -2, 0], [1, 0, -0.5]]
        C = [[1, 0, 0]]
        [observers.main]
        scheme = "uio"
        poles = [[-4, 3]]
    """)
    expected = np.array([-4 - 3j, -4 + 3j, -0.5])
    for sampled, poles in ((False, expected), (True, np.exp(0.1 * expected))):
        found = symfdi.to_statespace(model, sampled=sampled)["detection"].poles()
        np.testing.assert_allclose(np.sort_complex(found), poles)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("pole = -1", "no option"),
        ("poles = 1", "not stable"),
        ("poles = [-1, -2, [-1, 1], -3]", "5 poles for 4 states"),
    ],
)
def test_bad_poles_are_refused(option, message):
    with pytest.raises(symfdi.SpecError, match=message):
        symfdi.check(example("yuan", f'[observers.bad]\nscheme = "uio"\n{option}'), "bad")


def test_an_attenuation_out_of_reach_is_refused():
    model = example("two_mass", '[observers.bad]\nscheme = "high_gain"\nsigma = 1e-30')
    with pytest.raises(symfdi.DesignError, match="no q attenuates"):
        design(model, "bad")
    assert "no q attenuates" in symfdi.check(model, "bad").obstacle


def test_parity_on_the_30_state_jet_engine():
    engine = json.loads(shared_data("ctdsx-plants.json").read_text())["j100_jet_engine"]
    A, B, C = (np.array(engine[name], float) for name in "ABC")
    model = symfdi.loads(f"""
        name = "engine"
        sample_time = 0.01
        [linear]
        A = {A.tolist()}
        C = {C.tolist()}
        B = {B.tolist()}
        E = {B[:, :1].tolist()}
        F = {B[:, 1:].tolist()}
    """)
    held = cont2discrete((A, B, C, np.zeros((5, 3))), 0.01)[:4]
    systems = symfdi.to_statespace(model)
    for name, ignored in (("detection", [0]), ("without_f1", [0, 1]), ("without_f2", [0, 2])):
        system = systems[name]
        assert (system.noutputs, system.nstates) == (5 - len(ignored), 24 - len(ignored))
        assert np.abs(system.poles()).max() < 1
        for point in np.exp(1j * np.array([0.003, 0.03, 0.3])):
            from_u, from_y = np.split(system(point), [3], axis=1)
            through = from_y @ response(*held, point)
            size = (np.abs(from_y) @ np.abs(response(*held, point))).max(axis=0)
            assert (np.abs(from_u + through).max(axis=0) < 1e-7 * size).all()
            share = np.abs(through).max(axis=0) / size
            assert share[ignored].max() < 1e-7 < np.delete(share, ignored).min() / 100
