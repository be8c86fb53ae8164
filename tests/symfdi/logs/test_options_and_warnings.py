import io
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from typer.main import get_command

import symfdi
from symfdi.cli import app
from symfdi.diagnosis.job import Job, Listener
from symfdi.logs.reader import LogReader
from symfdi.present.text.run import text as run_text
from tests.support.logs import Trickle
from tests.support.real_clocks import log, model, spec, stamps

EVEN = np.arange(300.0)


def text(lines):
    return io.StringIO("\n".join(lines) + "\n")


def warned(logged):
    return " ".join(symfdi.read_log(model("lag"), logged).warnings)


def test_every_command_that_reads_logs_has_the_same_flags():
    commands = get_command(app).commands
    for name in ("run", "calibrate", "identify"):
        flags = {flag for parameter in commands[name].params for flag in parameter.opts}
        assert {"--join", "--column", "--held", "--from", "--to", "--exclude"} <= flags
        assert {"--resample", "--variable-step", "--sample-time"} <= flags


@pytest.mark.parametrize(
    ("lines", "column"),
    [
        (["time,u,y1,y2,v", "0,9,2,3,1", "1,9,5,6,4"], "u=v"),
        (["when,u,y2,y1", "0,1,2,3", "1,4,5,6"], {"y1": "y2", "y2": "y1", "time": "when"}),
        (["3;0;1;2", "6;1;4;5"], ["time=2", "u=3", "y1=4", "y2=1"]),
        (["0 1 2 3", "1 4 5 6"], {"time": 1, "u": 2, "y1": 3, "y2": 4}),
        (["time,pump,y1,y2", "0,1,2,3", "1,4,5,6"], "u=2"),
    ],
)
def test_columns_are_chosen_by_header_or_number(lines, column):
    found = symfdi.read_log(model("lag"), text(lines), column=column)
    assert_array_equal(
        np.column_stack([found.time, found.u, found.y]), [[0, 1, 2, 3], [1, 4, 5, 6]]
    )
    assert not found.warnings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"column": "u=typo"}, "no column 'typo'"),
        ({"column": "u"}, "not NAME=HEADER"),
        ({"column": "yl=a"}, "no input or output"),
        ({"held": "u"}, "held from row to row anyway"),
        ({"resample": True, "variable_step": True}, "contradict"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(symfdi.InputError, match=message):
        symfdi.read_log(model("lag"), log("lag", EVEN[:5]), **options)


def test_a_repeated_reading_is_named_and_can_be_declared():
    logged = log("lag", EVEN)
    logged["y2"] = np.repeat(logged["y2"][::10], 10)
    assert "--held y2" in symfdi.read_log(model("lag"), logged).warnings[0]
    found = symfdi.run(model("lag"), logged, held="y2")
    assert (found.alarms, found.warnings) == ((), ())


def test_a_coarse_sensor_on_a_ramp_is_not_taken_for_a_repeated_one():
    logged = log("lag", EVEN) | {"y2": 0.1 * (EVEN // 7)}
    assert not symfdi.read_log(model("lag"), logged).warnings


def test_uneven_steps_get_a_warning_only_where_they_matter():
    time = stamps(0.8, 1.2)
    assert "look like a fault. Pass --variable-step" in warned(log("lag", time))
    at_rest = log("lag", 0 * time) | {"time": time}
    late_stamps = log("lag", EVEN) | {"time": EVEN + np.random.default_rng(0).uniform(0, 0.2, 300)}
    assert "look like a fault" not in warned(at_rest)
    assert not warned(late_stamps)


@pytest.mark.parametrize(
    ("silent", "when"),
    [
        (slice(100, None), "after 99 s"),
        (slice(100, 200), "from 99 to 200 s"),
        (slice(None, 50), "before 50 s"),
        (slice(None), "at all"),
    ],
)
def test_a_sensor_that_stops_is_named_with_what_goes_unseen(silent, when):
    logged = log("lag", EVEN)
    logged["y2"][silent] = np.nan
    assert symfdi.read_log(model("lag"), logged).warnings == (
        f"sensor y2 has no reading {when}. Without y2, drift cannot be seen.",
    )


def test_a_slow_sensor_has_not_stopped():
    logged = log("lag", EVEN)
    logged["y2"][EVEN % 40 > 0] = np.nan
    assert not symfdi.read_log(model("lag"), logged).warnings


def test_a_log_with_nothing_to_judge_says_so_first():
    logged, heard, ear = log("lag", EVEN), [], Listener()
    ear.event = ear.warning = heard.append
    logged["u"][EVEN % 3 == 0] = np.inf
    found = Job(model("lag"), logged).run(ear)
    assert found.counts["invalid"] == 300
    assert heard[0] == found.warnings[0] == run_text(found).splitlines()[0]
    assert "could be judged: input u is unknown in 100 of 300 samples" in heard[0]


def test_the_later_input_of_a_repeated_stamp_applies():
    rows = ["time,u,y1,y2", "0,1,2,3", "1,1,2,3", "1,7,8,9", "2,7,2,3"]
    columns = dict(zip(rows[0].split(","), np.loadtxt(rows[1:], delimiter=",").T, strict=True))
    found = symfdi.read_log(model("lag"), columns)
    assert (found.u[1, 0], found.y[1, 0]) == (7, 2)
    assert_array_equal(symfdi.read_log(model("spring"), columns).y[1], [2, 9])  # y2 shows u
    live = LogReader(model("lag"), Trickle(text(rows).read().encode()))
    assert_array_equal(np.vstack([x.u for x in live])[:, 0], [1, 1, np.nan])  # it came too late


@pytest.mark.parametrize(
    ("time", "top"),
    [
        (2 * EVEN, ""),
        (0.1 * EVEN, ""),
        (np.r_[0:20:0.2, 20:120:0.5], ""),
        (stamps(0.02, 0.4, 50), ""),
        (500 * EVEN, ""),
        (0.25 * EVEN, 'time = "discrete"'),
    ],
)
def test_each_piece_of_advice_leads_to_a_run(time, top):
    plant = symfdi.loads(spec("lag", top)) if top else model("lag")
    logged = log("lag", time)
    with pytest.raises(symfdi.InputError) as refusal:
        symfdi.run(plant, logged)
    advice = re.findall(
        r"--(time-unit \w+(?: --resample)?|sample-time [\d.]+|[a-z-]+)", refusal.value.cure
    )
    assert advice
    for flags in advice:
        name, value, *more = [*flags.split(), True]
        options = {name.replace("-", "_"): float(value) if name == "sample-time" else value}
        counts = symfdi.run(
            plant, logged, **options, **{"resample": True} if more[1:] else {}
        ).counts
        assert counts["invalid"] < sum(counts.values()) / 2
