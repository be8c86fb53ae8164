import json

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

import symfdi
from symfdi.cli import app
from symfdi.logs.formats import table
from tests.support.real_clocks import log, model, spec


def parts(duration=120):
    """The input changes on its own clock, and each sensor reads on another."""
    tick = np.arange(duration * 100)
    whole = log("lag", tick / 100, "steps")
    rows = {"u": tick[::9], "y1": tick[3::7], "y2": tick[5::31]}
    return [pl.DataFrame({"time": whole["time"][k], x: whole[x][k]}) for x, k in rows.items()]


@pytest.mark.parametrize("mode", ["resample", "variable_step"])
def test_files_with_their_own_clocks_are_one_log(mode, tmp_path):
    frames, paths = parts(), [str(tmp_path / f"{k}.csv") for k in range(4)]
    frames[1] = frames[1].with_columns(pl.col("y1") + (pl.col("time") > 80))
    for frame, path in zip([*frames, pl.DataFrame({"time": [0], "z": [1]})], paths, strict=True):
        frame.write_csv(path)
    (plant := tmp_path / "lag.toml").write_text(spec("lag"))
    flags = ["--join", "--" + mode.replace("_", "-"), "--json"]
    found = json.loads(CliRunner().invoke(app, ["run", str(plant), *paths, *flags]).stdout)
    assert [(x["start"] > 80, x["likeliest"]) for x in found["alarms"]] == [(True, "bias")]
    assert found["counts"]["healthy"] >= 79
    assert "3.csv: it has none of the spec's columns" in found["warnings"][0]


def test_chunks_make_no_difference(monkeypatch):
    whole = symfdi.read_log(model("lag"), parts(30), join=True, resample=True)
    monkeypatch.setattr(table, "CHUNK_ROWS", 37)
    assert_allclose(symfdi.read_log(model("lag"), parts(30), join=True, resample=True).y, whole.y)


def test_date_times_share_one_origin():
    start = np.datetime64("2024-01-31T10:00:00")
    late = {"time": start + np.arange(2, 6), "y1": np.arange(2, 6), "y2": np.zeros(4)}
    early = {"time": start + np.arange(6), "u": np.ones(6)}
    found = symfdi.read_log(model("lag"), [late, early], join=True)
    assert_array_equal(found.y[:, 0], [np.nan, np.nan, 2, 3, 4, 5])
    assert symfdi.run(model("lag"), [late, early], join=True).events[0].timestamp == str(start)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda u, a, b: [u, a], "no column 'y2'"),
        (lambda u, a, b: [u, a, b, b], "both part 3 and part 4 have y2"),
        (lambda u, a, b: [u, a, b.drop("time")], "part 3: 'y2' cannot be joined"),
        (lambda u, a, b: [u, a.reverse().gather_every(20), b], "part 2:2: time goes back"),
        (lambda u, a, b: [u, a, b], r"Pass --resample"),
    ],
)
def test_what_cannot_be_joined_is_refused(change, message):
    with pytest.raises(symfdi.InputError, match=message) as refusal:
        symfdi.read_log(model("lag"), change(*parts(20)), join=True)
    assert "--sample-time" not in str(refusal.value)


def test_the_parts_are_not_overwritten(tmp_path):
    paths = [tmp_path / f"{k}.csv" for k in range(3)]
    for frame, path in zip(parts(5), paths, strict=True):
        frame.write_csv(path)
    with pytest.raises(symfdi.InputError, match="overwrite"):
        symfdi.run(model("lag"), paths, join=True, resample=True, out=paths[2])
