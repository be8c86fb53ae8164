"""Measured plants, from rough specs."""

import pytest

import symfdi
from tests.support.data import shared_data
from tests.support.toolchain import needs_compiler


@needs_compiler
@pytest.mark.thorough
def test_the_cell_gets_its_resistance_and_capacity_although_its_voltage_lags():
    folder = shared_data("cell", "field")
    fit = "Q, R0, R1, tau1, Cth, Rth, dT"
    result = symfdi.calibrate(folder / "plant.toml", folder / "Cycle_1.parquet", fit=fit)
    assert result.parameters["R0"].value == pytest.approx(0.032, rel=0.25)
    assert result.parameters["Q"].value == pytest.approx(10_183, rel=0.1)
    assert result.error_after["V"] < result.error_before["V"]
    assert result.lags == {"V": pytest.approx(0.1)}
    assert not result.alarms


def test_overflows_in_the_tanks_healthy_log_do_not_hide_those_of_the_other():
    folder = shared_data("tanks", "field")
    result = symfdi.calibrate(folder / "plant.toml", folder / "estimation.parquet", fit="k1,k3,k4")
    assert len(result.suspect) <= 4
    for overflow in (640, 3400):
        assert any(stretch.start < overflow < stretch.end for stretch in result.suspect)
    alarms = symfdi.run(result.model, folder / "validation.parquet").alarms
    for start, end in ((604, 668), (2884, 2988)):
        assert any(start - 80 < a.start < start and end < a.end < end + 160 for a in alarms)
