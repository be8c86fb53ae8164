"""A healthy plant raises no alarm, however poor the first estimate and however little is said."""

import numpy as np
import pytest

from modelspec.reading import loads
from symfdi.design.observers import build
from tests.support.data import EXAMPLES

CHARGES = [0, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 0.9, 1]
VOLTS = [3.0, 3.35, 3.48, 3.58, 3.68, 3.83, 4.0, 4.08, 4.2]
SOC = "soc = { initial = 0.5, range = [0, 1], noise = 1e-6 }"
V1 = 'v1 = { initial = 0.05, range = [-0.2, 0.2], unit = "V" }'


def cell_log(soc, v1, current):
    """The closed-form response of the example's cell to a steady current."""
    t, rest = np.arange(150.0), 0.015 * current
    voltage = np.interp(soc - current * t / 9000, CHARGES, VOLTS) - 0.03 * current
    voltage -= rest + (v1 - rest) * np.exp(-t / 30)
    heats = {np.inf: 0.045 * current**2, 30: 2 * current * (v1 - rest)}
    heats[15] = (v1 - rest) ** 2 / 0.015
    temperature = 298.15 + sum(
        heat / 45 * (np.exp(-t / tau) - np.exp(-t / 360)) / (1 / 360 - 1 / tau)
        for tau, heat in heats.items()
    )
    noise = np.random.default_rng(0).normal(size=(len(t), 2)) * [0.002, 0.05]
    return np.full((len(t), 1), current), np.column_stack([voltage, temperature]) + noise


@pytest.mark.parametrize("guess", [0, 0.5, 1])
def test_a_cell_is_found_from_either_end_of_its_table_and_with_no_range_for_v1(guess):
    spec = (EXAMPLES / "battery.toml").read_text(encoding="utf-8")
    assert SOC in spec and V1 in spec
    spec = spec.replace(SOC, f"soc = {{ initial = {guess}, range = [0, 1] }}")
    observer = build(loads(spec.replace(V1, "v1 = 0")), backend="python")
    for soc, v1, current in [(0.3, 0, -2.0), (0.2, 0.14, 0.5), (0.92, -0.1, 0.0), (1, 0, 2.0)]:
        observer.reset()
        run = observer.run(*cell_log(soc, v1, current))
        assert set(run.status) == {"healthy"}
        assert run.state[-1, 0] == pytest.approx(soc - current * 149 / 9000, abs=0.01)
