"""Processes, and a real Dask cluster on loopback, give what one process gives."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import symfdi
from symfdi.cli import app
from symfdi.common import workers as parallel
from symfdi.common.workers import Workers
from symfdi.diagnosis.job import Job
from tests.support.data import ROOT
from tests.support.logs import SPEC, oven

LOGS = ["a.csv", "absent.csv", "bad.csv", "b.csv"]
UNGUARDED = """
import json, symfdi
evaluation = symfdi.evaluate("oven.toml", runs=8, workers=2)
print(json.dumps(evaluation.to_dict()))
"""


def cluster(workers, folder, **options):
    return pytest.importorskip("distributed").LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=folder,
        **options,
    )


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """Its workers have another working folder than any test, so they cannot see the logs."""
    with cluster(2, tmp_path_factory.mktemp("dask")) as running:
        yield running.scheduler_address


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("oven.toml").write_text(SPEC, encoding="utf-8")
    Path("bad.csv").write_text("time,other\n0,1\n", encoding="utf-8")
    for seed, name in enumerate(("a.csv", "b.csv")):
        symfdi.simulate(oven(), "bias", seed=seed).write_csv(name)


def run(*arguments, status=2):
    result = CliRunner().invoke(app, ["run", "oven.toml", *arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.stdout


def assert_like_one_process(*options):
    here = json.loads(run(*LOGS, "--json", "--out=here", "--workers=1"))["logs"]
    there = json.loads(run(*LOGS, "--json", "--out=there", *options))["logs"]
    assert ["error" in log for log in there] == [False, True, True, False]
    assert there[1]["error"].startswith("absent.csv: ")
    assert here[:1] + here[2:] == there[:1] + there[2:]
    tables = [{p.name: p.read_bytes() for p in Path(out).iterdir()} for out in ("here", "there")]
    assert len(tables[0]) == 2 and tables[0] == tables[1]


def test_a_script_without_a_guard_gets_the_same_from_two_processes(files):
    Path("script.py").write_text(UNGUARDED, encoding="utf-8")
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, "script.py"], env=environment, capture_output=True)
    assert not done.stderr
    assert json.loads(done.stdout) == symfdi.evaluate(oven(), runs=8, workers=1).to_dict()


def test_logs_on_two_processes(files):
    assert_like_one_process("--workers=2")


@pytest.mark.thorough
def test_a_cluster_evaluates_alike(scheduler):
    here, there = (symfdi.evaluate(oven(), runs=8, scheduler=at) for at in (None, scheduler))
    assert here.observers == there.observers


def test_a_cluster_is_sent_the_logs(scheduler, files):
    assert_like_one_process("--scheduler", scheduler)
    assert run("a.csv", "--scheduler", scheduler, status=0) == run("a.csv", status=0)


def test_only_a_long_job_starts_processes(monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 4)
    monkeypatch.setattr(Workers, "_on_cores", lambda self, function, shared, tasks, count: [count])
    with Workers() as workers:
        assert list(workers.map(pow, 2, range(3), [1] * 3, set_up=1)) == [1, 2, 4]
        assert list(workers.map(pow, 2, range(3), [1] * 3, set_up=1, pace=60)) == [3]


def test_a_log_that_breaks_a_library_does_not_stop_the_rest(files, monkeypatch):
    replay = Job.run
    monkeypatch.setattr(Job, "run", lambda job: 1 / 0 if job.source == "a.csv" else replay(job))
    shares = []
    bad, good = symfdi.run_many(oven(), ["a.csv", "b.csv"], progress=shares.append)
    assert isinstance(bad, symfdi.InputError) and bad.place == "a.csv"
    assert good.events[-1].candidates == ("bias",) and shares == [0.5, 1]


def test_a_cluster_that_cannot_be_had(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "_CONNECTING", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(symfdi.InputError, match="cannot reach a scheduler"):
            symfdi.evaluate(oven(), scheduler=address)
        with pytest.raises(symfdi.InputError, match="its own workers"):
            symfdi.evaluate(oven(), scheduler=address, workers=2)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(symfdi.InputError, match=r"dask\[distributed\]"):
            symfdi.evaluate(oven(), scheduler=address)


def test_a_cluster_with_no_workers(monkeypatch, tmp_path):
    monkeypatch.setattr(parallel, "_WAITING_FOR_A_WORKER", 0.2)
    with cluster(0, tmp_path) as empty, pytest.raises(symfdi.InputError, match="has no workers"):
        symfdi.evaluate(oven(), scheduler=empty.scheduler_address)


def test_a_cluster_that_loses_its_last_worker(monkeypatch, tmp_path):
    monkeypatch.setattr(parallel, "_WORKER_RESTART", 0)
    running = cluster(1, tmp_path, processes=False, protocol="tcp://")
    with running, Workers(scheduler=running.scheduler_address) as workers:
        running.scale(0)
        running.sync(running._correct_state)
        with pytest.raises(symfdi.InputError, match="lost its last worker"):
            list(workers.map(pow, 2, [1, 2], [1, 1], 0))
