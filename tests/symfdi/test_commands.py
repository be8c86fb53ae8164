import json
import os
import pkgutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from typer.testing import CliRunner

import symfdi
from symfdi.cli import COMMANDS, app
from symfdi.cli.progress import ProgressBar
from symfdi.cli.terminal import say_json
from symfdi.specs.examples import examples
from tests.support.data import ROOT
from tests.support.logs import CLEAN, SPEC, oven

BLIND = """
name = "blind"
sample_time = 1
[linear]
A = [[-1, 1], [0, -2]]
C = [[1, 0]]
E = [[0], [1]]
[observers.exact]
scheme = "uieko"
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def files():
    Path("oven.toml").write_text(SPEC, encoding="utf-8")
    symfdi.simulate(oven(), "bias").write_csv("bias.csv")


def call(line, status=0, **options):
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False, **options)
    assert result.exit_code == status, result.output
    return result


def process(line, **options):
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | options.pop("env", {})
    return subprocess.run(
        [sys.executable, *line], env=environment, stderr=subprocess.PIPE, **options
    )


def test_a_first_plant_from_new_to_run():
    call("new motor")
    assert "fails" not in call("check motor.toml").stdout
    assert "\\frac" in call("derive motor.toml --latex").stdout
    scenarios = list(symfdi.load("motor.toml").scenarios)
    for scenario in scenarios:
        call(f"simulate motor.toml --scenario {scenario} --out {scenario}.csv")
    result = call(f"run motor.toml {'.csv '.join(scenarios)}.csv --json")
    assert result.stderr == ""  # `check` and `generate` tell of the scheme
    for scenario, log in zip(scenarios, json.loads(result.stdout)["logs"], strict=True):
        first, *later = log["events"]
        assert first == {"time": 0.0, "status": "healthy", "candidates": []}
        assert all(event["time"] >= 2 for event in later)
        assert log["events"][-1]["candidates"] == ([] if scenario == "healthy" else [scenario])


def test_demo_names_each_fault_and_leaves_nothing():
    told = call("demo").stdout
    for fault in ("leak1", "leak2", "clog13", "clog32"):
        assert f"At the end, isolated: {fault}." in told
    assert os.listdir() == []


@pytest.mark.parametrize(
    ("file", "name"),
    [("Kühler 2.toml", "Kuhler_2"), ("3tank.toml", "plant_3tank"), ("queue.toml", "queue_plant")],
)
def test_new_names_the_model_after_the_file_and_never_overwrites(file, name):
    assert symfdi.load(symfdi.new(file)).name == name
    with pytest.raises(symfdi.InputError, match="already exists"):
        symfdi.new(file, "three_tank")


@pytest.mark.parametrize("example", examples())
def test_new_from_every_example(example):
    assert 'name = "mine"' in symfdi.new("mine", example).read_text(encoding="utf-8")


def test_generate_and_its_check(files):
    call("generate oven.toml --out made --check", 1)
    assert "uses the scheme" in call("generate oven.toml --out made").stderr
    call("generate oven.toml --out made --check")
    assert os.listdir("made") == ["oven.py"]


def test_an_observer_that_cannot_be_built():
    Path("blind.toml").write_text(BLIND)
    Path("log.csv").write_text("time,y1\n0,0\n")
    report = call("check blind.toml --json", 1).stdout
    assert json.loads(report) == symfdi.check("blind.toml").to_dict()
    for line in ("check blind.toml", "run blind.toml log.csv", "generate blind.toml --out o"):
        assert "rank(CE)" in call(line, 1).stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("check absent.toml", "absent.toml"),
        ("check .", "error: .: this is a folder"),
        ("run bias.csv oven.toml", "Name the spec first"),
        pytest.param(f"new {'long' * 99}", "cannot write the file", id="long name"),
        ("new plant.csv", "ends in .toml"),
        ("calibrate oven.toml --out first.csv bias.csv", "ends in .toml"),
        ("simulate oven.toml --scenario bias --out log.xlsx", "the output is CSV"),
        ("run oven.toml bias.csv --out result.parquet", "the output is CSV"),
        ("evaluate oven.toml --runs 99999999999", "over the limit"),
        ("check oven.toml --observer other", "no observer 'other'"),
        ("new p --from three_tanks", "Did you mean 'three_tank'?"),
        ("simulate oven.toml --scenario bais --out a.csv", "Did you mean 'bias'?"),
        ("simulate oven.toml --scenario bias --out oven.toml", "overwrite an input"),
        ("generate oven.toml --out o --target rust", "rust"),
        ("run oven.toml .", "cannot open it"),
        ("run oven.toml bias.csv --out bias.csv", "overwrite an input"),
        ("run oven.toml bias.csv --out .", "is a folder"),
        ("run oven.toml bias.csv bias.csv --out all.csv", "Give --out a folder"),
        ("run oven.toml bias.csv --sample-time nan", "not a positive number"),
        ("run oven.toml bias.csv --time-unit weeks", "no time unit 'weeks'"),
    ],
)
def test_bad_input(line, message, files):
    result = call(line, 2)
    assert message in result.stderr
    assert result.stdout == ""


@pytest.mark.skipif(os.name != "posix", reason="needs symbolic links")
def test_a_link_to_itself_is_bad_input(files):
    Path("loop").symlink_to("loop")
    for line in ("generate oven.toml", "run oven.toml bias.csv", "demo"):
        assert "cannot write the file" in call(f"{line} --out loop", 2).stderr


def test_demo_keeps_off_a_users_log():
    Path("healthy.csv").write_text("mine")
    assert "already exists" in call("demo --out .", 2).stderr
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]


def test_a_bad_log_does_not_stop_the_rest(files):
    result = call("run oven.toml absent.csv bias.csv ./bias.csv --json --out results", 2)
    bad, good, _ = json.loads(result.stdout)["logs"]
    assert "no such file" in bad["error"]
    assert good == {"log": "bias.csv"} | symfdi.run("oven.toml", "bias.csv").to_dict()
    assert sorted(os.listdir("results")) == ["bias.diagnosis-2.csv", "bias.diagnosis.csv"]


def test_standard_input_gives_what_the_file_does(files):
    piped = call("run oven.toml - --json", input=Path("bias.csv").read_bytes())
    assert piped.stdout == call("run oven.toml bias.csv --json").stdout


def test_json_is_strict_even_for_an_error(capsys):
    say_json({"a": [float("nan"), (float("inf"), 1.0)]})
    assert json.loads(capsys.readouterr().out) == {"a": [None, [None, 1.0]]}
    assert "absent.toml" in json.loads(call("check absent.toml --json", 2).stdout)["error"]


def test_text_from_a_log_cannot_steer_the_terminal(files):
    Path("a\x1b[2J.csv").write_text(CLEAN.replace("power", "[bold]\x1b[31m"), encoding="utf-8")
    told = call("run oven.toml a\x1b[2J.csv", 2, color=True).stderr
    assert "[bold]" in told and "\x1b" not in told


def test_the_progress_bar_shows_on_a_terminal_only(monkeypatch, capsys):
    monkeypatch.setenv("TERM", "xterm")
    for is_terminal in (False, True):
        monkeypatch.setattr(sys.stderr, "isatty", lambda answer=is_terminal: answer)
        with ProgressBar() as bar:
            bar.update("[5] samples", 0.5)
        assert ("[5] samples" in capsys.readouterr().err) == is_terminal


def test_help_imports_nothing_heavy():
    imported = process(["-X", "importtime", "-m", "symfdi", "--help"], stdout=subprocess.PIPE)
    assert b"simulate" in imported.stdout
    for library in (b"numpy", b"sympy", b"polars", b"pydantic", b"rich.console"):
        assert library not in imported.stderr


def test_a_closed_pipe_is_quiet():
    reading, writing = os.pipe()
    os.close(reading)
    result = process(["-m", "symfdi", "--version"], stdout=writing)
    os.close(writing)
    assert (result.returncode, result.stderr) == (141, b"")


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_a_live_feed_answers_each_row_and_ends_quietly_at_ctrl_c(files):
    with subprocess.Popen(
        [sys.executable, "-m", "symfdi", "run", "oven.toml", "-"],
        env=os.environ | {"PYTHONPATH": str(ROOT), "CC": "false"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE),
    ) as monitor:
        monitor.stdin.writelines(Path("bias.csv").read_bytes().splitlines(keepends=True)[:2])
        monitor.stdin.flush()
        assert b"healthy" in monitor.stdout.readline()
        time.sleep(0.2)  # so that it is waiting for the next row
        monitor.send_signal(signal.SIGINT)
        assert monitor.wait(30) == 130
        assert b"Samples: 1 " in monitor.stdout.read()
        assert b"Traceback" not in monitor.stderr.read()


def test_an_ascii_terminal():
    result = process(["-m", "symfdi", "check", "Δθ→ü漢.toml"], env={"PYTHONIOENCODING": "ascii"})
    assert result.returncode == 2
    assert b"Deltatheta->u\\u6f22.toml" in result.stderr


def test_the_public_api():
    submodules = {module.name for module in pkgutil.iter_modules(symfdi.__path__)}
    assert not {*submodules, "examples"} & set(symfdi.__all__)
    assert {command.__name__ for command in COMMANDS} <= set(symfdi.__all__)
    assert all(getattr(symfdi, name).__name__ == name for name in symfdi.__all__)
