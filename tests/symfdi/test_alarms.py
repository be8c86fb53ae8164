"""The list of alarms, in the JSON, the terminal and the table."""

import io
import json

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

import symfdi
from symfdi.cli import app
from symfdi.diagnosis.alarms import Alarm, Ranked
from tests.support.logs import Trickle

SPEC = """
name = "pair"
sample_time = 1
dynamics.x = "-0.1*x"
outputs = { a = { equation = "x", noise = 0.01 }, b = { equation = "x", noise = 0.01 } }
faults = { bias_a.sensor = "a", bias_b.sensor = "b" }
"""
TIME = np.arange(400.0)


def table(missing=()):
    """One sensor is off from 100 to 150 s, and the other from 300 s on."""
    a, b = np.random.default_rng(0).normal(0, 0.01, (2, len(TIME)))
    a, b = a + 0.5 * ((TIME >= 100) & (TIME < 150)), b - 0.2 * (TIME >= 300)
    a[list(missing)] = b[list(missing)] = np.nan
    return pl.DataFrame({"time": TIME, "a": a, "b": b})


def command(folder, log, *options):
    (folder / "pair.toml").write_text(SPEC)
    log.write_csv(folder / "log.csv")
    arguments = ["run", folder / "pair.toml", folder / "log.csv", *options]
    return CliRunner().invoke(app, list(map(str, arguments))).stdout


def test_each_alarm_has_its_times_and_its_faults_in_order(tmp_path):
    over, on = json.loads(command(tmp_path, table(), "--json"))["alarms"]
    assert 100 <= over["start"] <= 103 and 150 < over["end"] < 190
    assert 300 <= on["start"] <= 303 and on["end"] is None
    for alarm, fault, size in ((over, "bias_a", 0.5), (on, "bias_b", -0.2)):
        best, other = alarm["ranking"]
        assert alarm["likeliest"] == best["fault"] == fault
        assert best["size"] == pytest.approx(size, rel=0.05)
        assert best["score"] > other["score"]


def test_a_single_missing_sample_makes_no_event_in_the_list(tmp_path):
    whole, holed = (command(tmp_path, table(missing)) for missing in ((), (50, 120, 350)))
    assert whole.count("Alarm from") == holed.count("Alarm from") == 2
    assert len(whole.splitlines()) == len(holed.splitlines())


def test_the_table_names_the_likeliest_and_predicts_each_output(tmp_path):
    command(tmp_path, table(), "--out", tmp_path / "out.csv")
    rows = pl.read_csv(tmp_path / "out.csv")
    assert rows["likeliest"][[50, 120, 250, 350]].to_list() == [None, "bias_a", None, "bias_b"]
    assert rows["predictions.a"][20:100].abs().max() < 0.01


def test_a_feed_gives_the_alarms_of_the_whole_log():
    model, text = symfdi.loads(SPEC), io.BytesIO()
    table().write_csv(text)
    assert symfdi.run(model, Trickle(text.getvalue())).alarms == symfdi.run(model, table()).alarms


def test_an_alarm_in_words_tells_ties_and_faults_that_are_ruled_out():
    def told(*ranking):
        return Alarm(1.0, None, tuple(Ranked(f, x, 2.0, None, c) for f, x, c in ranking)).text()

    assert told(("a", 700, True), ("b", 705, True)).endswith("; tied with b (score 705).")
    assert told(("a", 700, True), ("b", 300, True)).endswith("; then b (score 300).")
    assert told(("a", 0, True), ("b", 300, False)).endswith("score 0). Ruled out: b.")
    assert told(("a", 9, False), ("b", 3, False)).endswith("No declared fault fits.")
