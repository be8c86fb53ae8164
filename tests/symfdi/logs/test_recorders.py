"""One simulated log, written by each format's own library."""

import struct
import sys
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import symfdi
from tests.support.real_clocks import log, model

pytestmark = pytest.mark.filterwarnings("ignore:::matio")
SIGNALS = ("u", "y1", "y2")
START = np.datetime64("2024-01-31T10:00:00", "us")


@cache
def logged():
    found = log("lag", np.arange(80.0))
    found["y1"][50:] += 1
    return found


def mdf(path, columns, clocks=None):
    from asammdf import MDF, Signal

    with MDF(version="4.10") as file:
        for name, rows in (clocks or dict.fromkeys(SIGNALS, slice(None))).items():
            file.append([Signal(columns[name][rows], columns["time"][rows], name=name)])
        file.append([Signal(np.zeros(3), np.arange(3.0), name="other")])
        file.save(path.with_suffix(".mf4")).rename(path)


def tdms(path, columns, with_time=False):
    from nptdms import ChannelObject, TdmsWriter

    waveform = {} if with_time else {"wf_increment": 1.0, "wf_start_offset": 0.0}
    names = ["time"] * with_time + [*SIGNALS]
    with TdmsWriter(path) as file:
        file.write_segment([ChannelObject("rig", x, columns[x], waveform) for x in names])


def ulog(path, columns):
    """pyulog writes only what it has read, so it is given a bare file first."""
    from pyulog import ULog

    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    rows = zip((1e6 * columns["time"]).astype(int), *(columns[x] for x in SIGNALS), strict=True)
    path.write_bytes(
        b"ULog\x01\x12\x35\x01"
        + bytes(8)
        + message("F", b"rig:uint64_t timestamp;double u;double[2] y;")
        + message("A", bytes(3) + b"rig")
        + b"".join(message("D", struct.pack("<HQ3d", 0, *row)) for row in rows)
    )
    ULog(str(path)).write_ulog(str(path))
    return {"u": "rig.u", "y1": "rig.y[0]", "y2": "rig_0.y[1]"}


def matlab(version, variables):
    def write(path, columns):
        from matio import save_to_mat

        save_to_mat(str(path.with_suffix(".mat")), variables(columns), version=version)
        path.with_suffix(".mat").rename(path)

    return write


def dated(columns):
    return START + (1e6 * columns["time"]).astype("m8[us]")


def timetable(columns):
    index = pd.DatetimeIndex(dated(columns), name="Time")
    return {"T": pd.DataFrame({name: columns[name] for name in SIGNALS}, index)}


def scope(path, columns):
    signals = np.array(
        [(columns["u"][:, None], "u"), (np.column_stack([columns["y1"], columns["y2"]]), "y")],
        dtype=[("values", object), ("label", object)],
    )
    structure = {"time": columns["time"][:, None], "signals": signals}
    savemat(path, {"ScopeData": structure}, appendmat=False)


def to_workspace(path, columns):
    parts = {
        x: {"time": columns["time"], "signals": {"values": columns[x], "label": ""}}
        for x in SIGNALS
    }
    savemat(path, parts, appendmat=False)


def time_of_day(path, columns):
    stamps = pl.Series(dated(columns) + np.timedelta64(250, "ms")).dt.time()
    pl.DataFrame(columns | {"time": stamps}).write_parquet(path)


WRITERS = {
    "mdf": mdf,
    "tdms": tdms,
    "tdms with a time channel": lambda path, columns: tdms(path, columns, with_time=True),
    "ulog": ulog,
    "mat 7.3": matlab("v7.3", lambda columns: {k: x[:, None] for k, x in columns.items()}),
    "table": matlab("v7", lambda columns: {"T": pd.DataFrame(columns)}),
    "timetable": matlab("v7.3", timetable),
    "datetime": matlab("v7", lambda columns: columns | {"time": dated(columns)[:, None]}),
    "scope": scope,
    "to workspace": to_workspace,
    "to file": lambda path, x: savemat(path, {"ans": np.array([*x.values()])}, appendmat=False),
    "time of day": time_of_day,
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_same_diagnosis(name, tmp_path):
    column = WRITERS[name](path := tmp_path / "log", logged())
    found, plain = (
        symfdi.run(model("lag"), *x[:1], column=x[1]) for x in ((path, column), (logged(), None))
    )
    assert [(x.time, x.verdict) for x in found.events] == [
        (x.time, x.verdict) for x in plain.events
    ]
    assert found.events[-1].verdict == "isolated: bias"
    assert_allclose(found.trace.measurements, plain.trace.measurements)


@pytest.mark.parametrize("name", ["mdf", "tdms", "ulog", "mat 7.3", "table"])
def test_a_file_cut_short_is_an_error_of_that_file(name, tmp_path, capfd):
    column = WRITERS[name](path := tmp_path / "log", logged())
    path.write_bytes(path.read_bytes()[:70])
    with pytest.raises(symfdi.InputError, match="log: "):
        symfdi.read_log(model("lag"), path, column=column)
    assert capfd.readouterr() == ("", "")


def test_channels_with_their_own_clocks_are_joined(tmp_path):
    clocks = {"u": slice(None), "y1": slice(None, None, 2), "y2": slice(1, None, 4)}
    mdf(path := tmp_path / "log", logged(), clocks)
    found = symfdi.read_log(model("lag"), path)
    assert np.isfinite(found.y).sum(axis=0).tolist() == [40, 20]
    assert_array_equal(found.y[1::4, 1], logged()["y2"][1::4])


def test_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    tdms(path := tmp_path / "log", logged())
    monkeypatch.setitem(sys.modules, "nptdms", None)
    with pytest.raises(symfdi.InputError, match=r"pip install 'symfdi\[formats\]'"):
        symfdi.read_log(model("lag"), path)


def test_a_spreadsheet_error_is_not_an_empty_cell(tmp_path):
    frame = pd.DataFrame(logged()).astype(object)
    frame.loc[1:, "u"] = None
    frame.loc[40, "u"] = "#N/A"
    frame.to_excel(path := tmp_path / "log.xlsx", index=False)
    assert np.isnan(symfdi.read_log(model("lag"), path).u[:, 0]).sum() == 40


def test_fractions_of_a_time_of_day_are_kept():
    stamps = pl.Series(START + (1.01e6 * np.arange(80)).astype("m8[us]")).dt.time()
    found = symfdi.read_log(model("lag"), pl.DataFrame(logged() | {"time": stamps}))
    assert_allclose(found.time, 1.01 * np.arange(80), atol=2e-6)


def test_a_time_in_a_multi_index_is_used():
    frame = pd.DataFrame(logged() | {"time": 2 * logged()["time"], "run": 1})
    found = symfdi.read_log(model("lag"), frame.set_index(["run", "time"]), sample_time=2)
    assert_array_equal(found.time, 2 * np.arange(80))


def test_a_panic_in_one_log_does_not_end_a_batch():
    class Panicking(dict):
        def items(self):
            raise pl.exceptions.PanicException("invalid zone")

    bad, good = symfdi.run_many(model("lag"), [Panicking(), logged()], workers=1)
    assert (type(bad), good.samples) == (symfdi.InputError, 80)
