import control
import numpy as np
import pytest

import symfdi
from tests.support.toolbox_plants import linear_spec, yuan

LEAST = '[observers.small]\nscheme = "parity"\nleast_order = true\n'


@pytest.mark.parametrize(
    ("states", "outputs", "seed"), [(4, 4, 0), (5, 3, 1), (6, 4, 2), (7, 4, 3)]
)
def test_each_filter_is_scalar_of_the_generic_least_order_and_decouples(states, outputs, seed):
    random = np.random.default_rng(seed)
    A = (random.normal(size=(states, states)) - 4 * np.eye(states)).round(1)
    B, E, F, C = (
        random.normal(size=x).round(1)
        for x in ((states, 1), (states, 1), (states, 2), (outputs, states))
    )
    filters = symfdi.to_statespace(symfdi.loads(linear_spec(A=A, B=B, C=C, E=E, F=F) + LEAST))
    plant = control.c2d(control.ss(A, np.hstack([B, E, F]), C, 0), 0.05)
    for (name, found), ignored in zip(filters.items(), ([1], [1, 2], [1, 3]), strict=True):
        # The minimal indices of a generic left nullspace are as equal as they can be.
        order = (states - len(ignored)) // (outputs - len(ignored))
        assert (found.noutputs, found.nstates) == (1, order), name
        z = np.exp(0.05j)
        gains = np.abs(found(z) @ np.vstack([np.eye(1, 4), plant(z)]))[0]
        assert gains[[0, *ignored]].max() < 1e-6 * np.delete(gains, [0, *ignored]).min()


def test_a_relation_that_sees_a_fault_only_through_sampling_is_not_taken():
    model = yuan(LEAST + '[scenarios.f2]\nduration = 15\nfaults.f2 = "step(t - 5)"\n')
    assert {found.nstates for found in symfdi.to_statespace(model).values()} == {2}
    assert symfdi.run(model, symfdi.simulate(model, "f2")).events[-1].verdict == "isolated: f2"
