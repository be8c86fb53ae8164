import io
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from symfdi import InputError, loads, read_log
from symfdi.logs.given import as_logs
from tests.support.logs import HEADER, SPEC, VALUES, oven, table_of

EXACT = VALUES * [1, 1, 1 / 3, 1e-7 / 3]  # so that any rounding on the way shows
EXACT[1, 2] = np.nan
COLUMNS = dict(zip(HEADER.split(","), EXACT.T, strict=True))
STAMPS = [datetime(2024, 1, 31, 23, 59, 58) + timedelta(seconds=k) for k in range(4)]
SIGNALS = {name: column for name, column in COLUMNS.items() if name != "time"}


@pytest.mark.parametrize(
    "source",
    [
        EXACT,
        EXACT[:, 1:],
        np.ma.array(np.nan_to_num(EXACT, nan=-9999), mask=np.isnan(EXACT)),
        COLUMNS,
        {name: np.ma.array(np.nan_to_num(c), mask=np.isnan(c)) for name, c in COLUMNS.items()},
        {"run": COLUMNS, "copy": {name: column.copy() for name, column in COLUMNS.items()}},
        {"t": EXACT[:, 0], "u": EXACT[:, 1], "y": EXACT[:, 2:]},
        pl.DataFrame(COLUMNS),
        pl.LazyFrame({"when": STAMPS, **SIGNALS}),
        pd.DataFrame(COLUMNS),
        pd.DataFrame(COLUMNS).set_index("time").convert_dtypes(),
        pd.DataFrame(COLUMNS).to_records(),
        pd.DataFrame(SIGNALS, index=pd.DatetimeIndex(STAMPS, tz="Asia/Tokyo")),
        pd.DataFrame(SIGNALS, index=pd.to_timedelta(range(4), unit="s")),
    ],
    ids=lambda source: type(source).__name__,
)
def test_objects(source):
    assert_array_equal(table_of(read_log(oven(), source)), EXACT)


WRITERS = {
    "log.parquet": lambda path: pl.DataFrame(COLUMNS).write_parquet(path),
    "log.npy": lambda path: np.save(path, EXACT),
    "log.npz": lambda path: np.savez(path, **COLUMNS),
    "vectors.mat": lambda path: savemat(path, {"gain": 2.0, "time": EXACT[:, 0], **plain()}),
    "struct.mat": lambda path: savemat(path, {"run": {"t": EXACT[:, :1], **plain()}}),
    "matrix.mat": lambda path: savemat(path, {"data": EXACT}),
}


def plain():
    return {"power": EXACT[:, 1], "T_wall": EXACT[:, 2], "T_air": EXACT[:, 3]}


@pytest.mark.parametrize("name", WRITERS)
def test_files_and_their_damaged_copies(name, tmp_path):
    path = tmp_path / name
    WRITERS[name](path)
    assert_array_equal(table_of(read_log(oven(), path)), EXACT)
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(InputError, match=name):
        read_log(oven(), path)


@pytest.mark.parametrize(
    "times",
    [
        [[k] for k in range(4)],
        [[stamp] for stamp in STAMPS],
        [[stamp.time()] for stamp in STAMPS],
        [[stamp.date(), stamp.time()] for stamp in STAMPS],
    ],
)
def test_workbook_with_a_cover_sheet_and_a_title(times, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Data")
    for row in (["Oven 3"], [], ["Date"] * (len(times[0]) - 1) + HEADER.split(",")):
        sheet.append(row)
    for time, row in zip(times, EXACT[:, 1:].tolist(), strict=True):
        sheet.append([*time, *("Bad" if np.isnan(value) else value for value in row)])
    book.save(tmp_path / "log.xlsx")
    log = read_log(oven(), tmp_path / "log.xlsx")
    np.testing.assert_allclose(table_of(log), EXACT, rtol=1e-15)
    assert "'Bad' in row 5" in log.warnings[0]


def test_a_plant_without_inputs():
    model = loads('name = "p"\nsample_time = 1\n[linear]\nA = [[-1]]\nC = [[1]]')
    log = read_log(model, np.array([1.0, 2.0, 3.0]))
    assert log.u.shape == (3, 0)
    assert_array_equal(log.y[:, 0], [1, 2, 3])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (EXACT[:, :2], r"shape \(4, 2\)"),
        (COLUMNS | {"power": [1, 2]}, "power has 2"),
        (pl.DataFrame(COLUMNS).drop("power"), "no column 'power'; the log has 'time'"),
        (pl.DataFrame(COLUMNS).clear(), "no data"),
        (3.5, "float cannot be read as a log"),
        ("absent.csv", "no such file"),
    ],
)
def test_refusals(source, message):
    with pytest.raises(InputError, match=message):
        read_log(oven(), source)


def test_the_declared_time_column_must_be_there():
    model = loads(SPEC.replace("sample_time = 1", 'sample_time = 1\ntime_column = "clock"'))
    assert_array_equal(read_log(model, SIGNALS | {"Clock": [5, 6, 7, 8]}).time, [5, 6, 7, 8])
    with pytest.raises(InputError, match="no time column 'clock'"):
        read_log(model, COLUMNS)


@pytest.mark.parametrize(
    "source",
    [
        {"measured": COLUMNS, "simulated": {"T_wall": EXACT[:, 0]}},
        {"fast": COLUMNS, "slow": {"time": EXACT[:, 0] + 5}},
        {"t": EXACT[:, 0], "u": EXACT[:, 1], "a": {"y": EXACT[:, 2:]}, "b": {"y": EXACT[:, :2]}},
        {"a": {"data": EXACT}, "b": {"data": EXACT + 1}},
    ],
)
def test_structures_that_disagree_on_a_column_are_refused(source):
    with pytest.raises(InputError, match="several structures hold"):
        read_log(oven(), source)


def test_one_log_is_told_from_several():
    frames = (pl.DataFrame(COLUMNS), pl.LazyFrame(COLUMNS), pd.DataFrame(COLUMNS))
    for log in ("a.csv", EXACT, COLUMNS, *frames, io.StringIO("a\nb"), read_log(oven(), EXACT)):
        assert [found is log for found in as_logs(log)] == [True]
    for logs in (["a", "b"], iter("ab"), np.array(["a", "b"]), pd.Series(["a", "b"])):
        assert as_logs(logs) == ["a", "b"]
