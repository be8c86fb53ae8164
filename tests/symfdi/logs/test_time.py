import io

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from symfdi import InputError, loads, read_log
from symfdi.logs.reader import LogReader
from tests.support.data import shared_data
from tests.support.logs import HEADER, SPEC, Trickle, oven, table_of


def at(times, u=None, **options):
    count = np.arange(len(times), dtype=float)
    return read_log(oven(), np.c_[times, count if u is None else u, count, count], **options)


def text_of(rows, header=HEADER):
    return "".join(f"{row}\n" for row in (header, *rows))


def stamped(stamps, header="time"):
    return io.StringIO(text_of([f"{s},1,2,3" for s in stamps], HEADER.replace("time", header)))


@pytest.mark.parametrize(("jitter", "drift"), [(0.3, 1), (0.1, 1.03), (0.1, 0.97)])
def test_jitter_and_drift_keep_one_row_to_a_sample(jitter, drift):
    times = drift * np.arange(5000) + np.random.default_rng(0).uniform(-jitter, jitter, 5000)
    log = at(times)
    assert_array_equal(log.time, times)
    assert len(log.warnings) == (drift != 1)


def test_the_measured_logs():
    model = loads(
        SPEC.replace('unit = "W"', 'column = "Heater 1 (%)"')
        .replace("Luft außen", "Temperature 2 (degC)")
        .replace('unit = "degC" }', 'column = "Temperature 1 (degC)" }')
    )
    log = read_log(model, shared_data("tclab-healthy-1s.txt"))
    assert (len(log.time), log.warnings) == (599, ())
    with pytest.raises(InputError, match=r"(?s)3 s apart.*--sample-time 3 "):
        read_log(model, shared_data("tclab-healthy-3s.txt"))


@pytest.mark.parametrize("spacing", [0.01, 0.5, 0.7, 0.9, 1.1, 1.5, 2, 60])
@pytest.mark.parametrize("rows", [5, 400])
def test_another_spacing_is_refused_with_its_cure(spacing, rows):
    with pytest.raises(InputError, match=f"--sample-time {spacing:g} "):
        at(spacing * np.arange(rows))


def test_a_change_of_rate_is_refused():
    with pytest.raises(InputError, match=r"spacing of the rows changes, to about 1\.2 s"):
        at(np.r_[np.arange(600), 600 + 1.2 * np.arange(600)])


def test_a_feed_at_another_rate_gives_no_second_sample():
    feed = Trickle(text_of(f"{3 * k},1,2,3" for k in range(50)).encode())
    pieces = iter(LogReader(oven(), feed))
    assert len(next(pieces).time) == 1
    with pytest.raises(InputError, match="3 s apart"):
        next(pieces)


@pytest.mark.parametrize(
    ("header", "second"),
    [("Time (ms)", 1000), ("t_us", 1e6), ("Zeit [min]", 1 / 60), ("time in h", 1 / 3600)],
)
def test_units_of_time(header, second):
    assert_allclose(read_log(oven(), stamped(second * np.arange(5, 9), header)).time, [5, 6, 7, 8])


def test_an_unnamed_unit_is_asked_for():
    with pytest.raises(InputError, match="--time-unit ms"):
        at([0, 1000, 2000])
    assert_array_equal(at([0, 1000, 2000], time_unit="ms").time, [0, 1, 2])


@pytest.mark.parametrize(
    ("before", "after", "label"),
    [
        ("2024-01-31 23:59:59", "2024-02-01", "2024-02-01T00:00:00"),
        ("2024/01/31 23:59:59.25", "2024/02/01 00:00:00.25", "2024-02-01T00:00:00.250000"),
        ("2024-10-27T02:59:59+02:00", "2024-10-27T02:00:00+01:00", "2024-10-27T03:00:00+02:00"),
        ("2024-01-31T10:00:00Z", "2024-01-31T10:00:01Z", "2024-01-31T10:00:01+00:00"),
        ("31/01/2024 10:00:00", "31/01/2024 10:00:01", "2024-01-31T10:00:01"),
        ("1/31/2024 11:59:59 AM", "1/31/2024 12:00:00 PM", "2024-01-31T12:00:00"),
        ("01.02.2024 10:00:00", "01.02.2024 10:00:01", "2024-02-01T10:00:01"),
        ("01-Feb-24 10:00:00", "01-Feb-24 10:00:01", "2024-02-01T10:00:01"),
        ("01/02/2024 10:00:00", "01/02/2024 10:00:01", "01/02/2024 10:00:01"),
        ("01/02/2024 23:59:59", "01/03/2024 00:00:00", "2024-01-03T00:00:00"),
        ("01/02/2024 23:59:59", "02/02/2024 00:00:00", "2024-02-02T00:00:00"),
        ("02/02/2024 23:59:59", "02/03/2024 00:00:00", "2024-02-03T00:00:00"),
        ("01/12/2024 23:59:59", "01/13/2024 00:00:00", "2024-01-13T00:00:00"),
        ("23:59:59", "00:00:00", "00:00:00"),
    ],
)
@pytest.mark.parametrize("live", [False, True])
def test_date_times(before, after, label, live):
    source = stamped([before, after], "when" if ":" in before else "time")
    reader = LogReader(oven(), Trickle(source.read().encode()) if live else source)
    assert_array_equal(np.concatenate([piece.time for piece in reader]), [0, 1])
    assert reader.timestamp(1) == label


def test_an_ambiguous_date_that_matters_is_asked_about():
    stamps = [f"{date} 10:00:0{k}" for date in ("01/02/2024", "03/02/2024") for k in range(3)]
    with pytest.raises(InputError, match="--date-order"):
        read_log(oven(), stamped(stamps))
    assert read_log(oven(), stamped(stamps), date_order="dmy").time[-1] == 2 * 86400 + 2


def test_date_and_time_in_two_columns_or_two_words():
    stamps = ["2024-01-31,23:59:59", "2024-02-01,00:00:00"]
    assert_array_equal(read_log(oven(), stamped(stamps, "Date,Time")).time, [0, 1])
    words = stamped(stamps).read().replace(",", " ").replace("Luft außen", "T_air")
    assert_array_equal(read_log(oven(), io.StringIO(words)).time, [0, 1])


def test_no_time_column_is_said():
    log = read_log(oven(), stamped([7, 7, 7], "batch"))
    assert_array_equal(log.time, [0, 1, 2])
    assert "rows are taken to be 1 s apart" in log.warnings[0]


def test_time_that_goes_back_is_refused():
    with pytest.raises(InputError, match="log:4: time goes back by 2 s"):
        at([0, 1, 2, 0, 1])


def test_repeated_stamps():
    log = read_log(
        oven(), io.StringIO(text_of(["0,1,2,3"] * 2 + ["1,1,2,3", "1,1,9,9", "2,1,2,3"]))
    )
    assert_array_equal(table_of(log), [[k, 1, 2, 3] for k in range(3)])
    assert len(log.warnings) == 2


def test_a_clock_coarser_than_the_samples():
    times = np.arange(120) // 60 * 60
    with pytest.raises(InputError, match="--ignore-time"):
        at(times)
    assert_array_equal(at(times, ignore_time=True).time, np.arange(120))


def test_a_gap_has_no_measurements_and_an_input_only_if_it_did_not_move():
    log = at([0, 1, 4, 5, 6, 8, 9], u=[1, 2, 2, 3, 4, 5, 6])
    assert_array_equal(log.time, np.arange(10))
    assert_array_equal(log.u[:, 0], [1, 2, 2, 2, 2, 3, 4, nan, 5, 6])
    assert_array_equal(np.flatnonzero(np.isnan(log.y[:, 0])), [2, 3, 7])


def test_a_huge_gap_is_cut_short():
    log = at([0, 1, 2, 1e12, 1e12 + 1], u=np.ones(5))
    assert (len(log.time), log.restarts, log.time[103]) == (105, (103,), 1e12)
    assert np.isnan(log.u[3:103]).all()


def test_an_input_that_is_logged_on_change_is_held_but_a_dropout_is_not():
    assert_array_equal(at(range(6), [1, nan, nan, 2, nan, nan]).u[:, 0], [1, 1, 1, 2, 2, 2])
    dropout = [1, 2, 3, 4, *[nan] * 20]
    assert_array_equal(at(range(24), dropout).u[:, 0], dropout)
    assert at(range(24), dropout, hold_inputs=True).u[-1] == 4
    rows = [f"{k},{u},2,3" for k, u in enumerate([1, "", "Bad", "", 2])]
    assert_array_equal(read_log(oven(), io.StringIO(text_of(rows))).u[:, 0], [1, 1, nan, nan, 2])


def test_a_moving_input_that_is_logged_slowly_is_not_held_unasked():
    count = np.arange(100)
    moving = np.where(count % 5, nan, np.sin(count / 20))
    text = text_of(f"{k},{u},2,3" for k, u in enumerate(moving))
    for source in (io.StringIO(text), Trickle(text.encode())):
        with pytest.raises(InputError, match=r"(?s)log:67: input power .* every 5 .*--hold-inputs"):
            read_log(oven(), source)
    assert_array_equal(at(count, moving, hold_inputs=True).u[:, 0], moving[count // 5 * 5])
    switching = count // 5 % 2
    assert_array_equal(at(count, np.where(count % 5, nan, switching)).u[:, 0], switching)


def test_sensors_in_rows_of_their_own_and_at_their_own_rates():
    rows = []
    for k in range(60):
        rows += [f"{k},{k},,", f"{k + 0.3},,{k},", *[f"{k + 0.6},,,{k}"] * (k % 5 == 0)]
    log = read_log(oven(), io.StringIO(text_of(rows)))
    count = np.arange(60)
    assert_array_equal(table_of(log), np.c_[count, count, count, np.where(count % 5, nan, count)])


@pytest.mark.parametrize("seed", range(4))
def test_a_rough_log_reads_the_same_row_by_row(seed):
    random = np.random.default_rng(seed)
    steps = random.choice([0, 1, 2, 5, 300], 120, p=[0.08, 0.8, 0.06, 0.04, 0.02])
    times = np.sort(np.cumsum(steps) + random.uniform(-0.3, 0.3, 120))
    cells = random.choice(["1", "2", "", "Bad"], (120, 3), p=[0.6, 0.1, 0.25, 0.05])
    text = text_of(",".join([str(time), *row]) for time, row in zip(times, cells, strict=True))
    whole, live = read_log(oven(), io.StringIO(text)), read_log(oven(), Trickle(text.encode()))
    assert_array_equal(table_of(live), table_of(whole))
    assert (live.restarts, set(live.warnings)) == (whole.restarts, set(whole.warnings))
    assert (np.diff(whole.time) > 0).all()
