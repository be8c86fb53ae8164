import io
import pickle

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import symfdi
from symfdi.diagnosis.job import Job, Listener
from symfdi.diagnosis.trace import MOST_BUCKETS, Recorder
from tests.support.logs import HEADER, SPEC, Trickle, oven


@pytest.fixture(scope="module")
def rows():
    simulation = symfdi.simulate(oven(), "bias")
    return np.c_[simulation.time, simulation.inputs, simulation.outputs]


def csv_of(rows):
    return "".join([HEADER + "\n", *(",".join(map(str, row)) + "\n" for row in rows.tolist())])


def test_events_are_the_changes_that_stepping_gives(rows):
    observer, expected = symfdi.build(oven()), []
    for time, power, *measured in rows:
        result = observer.step([power], measured)
        if not expected or expected[-1][1:] != (result.status, result.candidates):
            expected.append((time + 1000, result.status, result.candidates))
    diagnosis = symfdi.run(oven(), rows + np.array([1000, 0, 0, 0]))
    assert [(e.time, e.status, e.candidates) for e in diagnosis.events] == expected
    assert expected[0][1] == "healthy" and expected[-1][1:] == ("isolated", ("bias",))
    assert diagnosis.samples == sum(diagnosis.counts.values()) == len(rows)
    assert_array_equal(diagnosis.trace.measurements, rows[:, 2:])


def test_a_feed_gives_each_event_before_the_next_row_is_read(rows):
    feed, unread = Trickle(csv_of(rows).encode()), {}

    class Watcher(Listener):
        def event(self, event):
            unread[event.time] = len(feed.parts)

    assert Job(oven(), feed).run(Watcher()).events == symfdi.run(oven(), rows).events
    assert unread == {time: len(rows) - 1 - time for time in unread}


def test_a_job_and_its_result_can_be_pickled(rows):
    job = pickle.loads(pickle.dumps(Job(oven(), rows)))
    assert pickle.loads(pickle.dumps(job.run())).to_dict() == symfdi.run(oven(), rows).to_dict()


def test_a_gap_is_not_judged_and_raises_no_alarm(rows):
    events = symfdi.run(oven(), np.delete(rows, range(10, 20), axis=0)).events
    assert [event.status for event in events if event.time < 40] == [
        "healthy",
        "invalid",
        "healthy",
    ]
    assert events[-1].candidates == ("bias",)


def test_a_plant_without_inputs_starts_again_after_a_huge_gap():
    model = symfdi.loads(
        'name = "clock"\nsample_time = 1\n[states]\nx = {}\n[dynamics]\nx = "1"\n'
        '[outputs]\ny = { equation = "x", noise = 0.01 }\n[faults]\nbias = { sensor = "y" }'
    )
    time = np.r_[np.arange(50.0), 1000 + np.arange(50.0)]
    events = symfdi.run(model, {"time": time, "y": time}).events
    assert {event.status for event in events} <= {"healthy", "invalid"}
    assert events[-1].status == "healthy"


def test_another_sample_time_is_the_spec_written_for_it():
    slower = symfdi.loads(SPEC.replace("sample_time = 1", "sample_time = 2"))
    log = symfdi.simulate(slower, "bias")
    assert symfdi.run(oven(), log, sample_time=2).to_dict() == symfdi.run(slower, log).to_dict()
    with pytest.raises(symfdi.InputError, match="discrete model"):
        symfdi.run(symfdi.loads('time = "discrete"' + SPEC), log, sample_time=2)


def test_the_result_of_every_sample(rows, tmp_path):
    stamps = np.datetime64("2024-01-31T10:00:00") + np.arange(len(rows))
    log = dict(zip(HEADER.split(","), [stamps, *rows.T[1:]], strict=True))
    diagnosis = symfdi.run(oven(), log, out=tmp_path / "out.csv")
    written, batch = (
        pl.read_csv(tmp_path / "out.csv"),
        symfdi.build(oven()).run(rows[:, 1], rows[:, 2:]),
    )
    assert written["status"].to_list() == list(batch.status)
    assert written["timestamp"].to_list() == [str(stamp) for stamp in stamps]
    assert written["candidates"].to_list()[:: len(rows) - 1] == [None, "bias"]
    np.testing.assert_allclose(written["state.air"], batch.state[:, 1], rtol=1e-9)
    assert diagnosis.to_dict()["events"][0]["timestamp"] == "2024-01-31T10:00:00"


def test_a_log_that_fails_midway_leaves_the_old_output(rows, tmp_path):
    out = tmp_path / "out.csv"
    out.write_text("old")
    with pytest.raises(symfdi.InputError, match="goes back"):
        symfdi.run(oven(), Trickle(csv_of(np.r_[rows[:5], rows[:5]]).encode()), out=out)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_output_never_replaces_the_log(rows, tmp_path):
    (tmp_path / "log.csv").write_text(csv_of(rows), encoding="utf-8")
    (tmp_path / "link.csv").symlink_to(tmp_path / "log.csv")
    with pytest.raises(symfdi.InputError, match="overwrite an input"):
        symfdi.run(oven(), tmp_path / "log.csv", out=tmp_path / "link.csv")


def test_a_feed_that_is_interrupted_keeps_its_result(rows, tmp_path, monkeypatch):
    class Interrupted(Trickle):
        def read1(self, size=-1):
            if not self.parts:
                raise KeyboardInterrupt
            return super().read1()

    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(Interrupted(csv_of(rows[:5]).encode())))
    assert symfdi.run(oven(), "-", out=tmp_path / "out.csv").interrupted
    assert len(pl.read_csv(tmp_path / "out.csv")) == 5


def test_a_long_trace_is_bounded_and_keeps_each_peak_in_its_place():
    random = np.random.default_rng(0)
    time, signal = np.arange(100_000.0), random.normal(size=(100_000, 1))
    signal[random.random(100_000) < 0.1] = np.nan
    recorder = Recorder(dict.fromkeys(("measurements", "residuals", "levels"), ("a",)))
    for part in np.split(np.arange(100_000), np.sort(random.choice(99_999, 30, replace=False) + 1)):
        recorder.add(time[part], signal[part], signal[part], signal[part])
    trace = recorder.trace()
    buckets = signal.reshape(-1, trace.bucket)
    assert MOST_BUCKETS < len(trace.time) <= 2 * MOST_BUCKETS
    assert_array_equal(trace.time[::2], time[:: trace.bucket])
    assert_array_equal(trace.levels[::2, 0], np.nanmin(buckets, axis=1))
    assert_array_equal(trace.levels[1::2, 0], np.nanmax(buckets, axis=1))
