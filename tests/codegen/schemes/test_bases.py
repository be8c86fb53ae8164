"""Gains, residuals and saved states are the same whichever valid factors LAPACK returns."""

import numpy as np
import pytest

import symfdi
from codegen.schemes.bases import upright
from modelspec.discretisation import sampled
from modelspec.scales import scales
from tests.support.data import ROOT
from tests.support.other_lapack import other_lapack
from tests.support.random_plants import random_plant

RIG = ROOT / "tests" / "released" / "format_1" / "rig.toml"
# Three equal tanks around a fourth: every factorisation meets equal values.
RING = """
name = "ring"
sample_time = 0.1
[linear]
A = [[-3, 1, 1, 1], [1, -3, 1, 1], [1, 1, -3, 1], [1, 1, 1, -4]]
C = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0]]
F = [[1, 0], [0, 1], [0, 0], [0, 0]]
[observers.main]
"""


def assert_interchangeable(make, observer=None):
    """One observer takes the first half of a log, and the other carries on from its state."""
    here = symfdi.build(make(), observer, backend="python")
    with other_lapack(seed=0):
        there = symfdi.build(make(), observer, backend="python")
    for member, gains in here.design.gains.items():
        for letter, gain in gains.items():
            allowed = 1e-6 * np.abs(gain).max(initial=1e-6)
            np.testing.assert_allclose(there.design.gains[member][letter], gain, 0, allowed)
    model, random = here.model, np.random.default_rng(0)
    plant, noise = sampled(model), scales(model).output_noise
    U, Y = np.tile(plant.u0, (60, 1)), plant.y0 + noise * random.normal(size=(60, len(noise)))
    Y[20:, 0] += 30 * noise[0]
    here.run(U[:30], Y[:30])
    there.restore(here.save())
    expected, found = here.run(U[30:], Y[30:]), there.run(U[30:], Y[30:])
    np.testing.assert_array_equal(found.status, expected.status)
    for report in ("state", "residuals", "levels"):
        wanted = getattr(expected, report)
        np.testing.assert_allclose(getattr(found, report), wanted, 0, 1e-5 * np.abs(wanted).max())


@pytest.mark.parametrize("observer", [spec.name for spec in symfdi.load(RIG).observers])
def test_every_scheme_on_the_released_rig(observer):
    assert_interchangeable(lambda: symfdi.load(RIG), observer)


@pytest.mark.parametrize(
    "options",
    [
        'scheme = "uio"\npoles = [-2, [-1, 1]]',
        'scheme = "detection_filter"\nisolation = "direction"',
        'scheme = "high_gain"',
        'scheme = "adaptive"',
    ],
)
@pytest.mark.thorough
def test_a_symmetric_plant(options):
    assert_interchangeable(lambda: symfdi.loads(RING + options))


def test_detection_spaces_that_rounding_could_make_look_observable():
    assert_interchangeable(lambda: random_plant(3).model("detection_filter"))


def test_any_rotation_of_some_rows_is_turned_back_to_the_same():
    random = np.random.default_rng(0)
    rows = np.array([[0, 1, 1, 0], [0, 1, -1, 2], [0, 0, 0, 1e-3]])
    turned = np.linalg.qr(random.normal(size=(3, 3)))[0] @ rows
    np.testing.assert_allclose(upright(turned), upright(rows), atol=1e-12)
    np.testing.assert_allclose(upright(rows).T @ upright(rows), rows.T @ rows, atol=1e-12)
