import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
import sympy as sp
from typer.testing import CliRunner

import symfdi
from symfdi.cli import app
from symfdi.diagnosis.result import Event
from symfdi.present.reports.figures import shown_signals
from symfdi.present.text.check import conclusion as of_check
from symfdi.present.text.run import conclusion as of_log
from tests.support.awkward_names import MARKUP, SPEC, awkward
from tests.support.data import ROOT
from tests.support.linear_models import linear_model
from tests.support.pages import Page

REPORT = Path("report.html")
BLIND = """
name = "blind"
sample_time = 1
linear = { A = [[-1, 1], [0, -2]], C = [[1, 0]], E = [[0], [1]] }
observers.exact.scheme = "uieko"
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plant.toml").write_text(SPEC, encoding="utf-8")
    symfdi.simulate(awkward(), "_leak").write_csv("leak.csv")


def call(line, status=0):
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def self_contained():
    page = Page(REPORT)
    assert not page.tags & {"script", "link", "iframe", "b", "i"}
    assert all(address.startswith(("#", "data:image/svg+xml")) for address in page.addresses)
    assert not any(word in REPORT.read_text("utf-8") for word in ("url(", "@import", "http:"))
    assert "math" in page.tags
    assert any(title.startswith("Pole-zero map") for title in page.figures)
    return page


def test_check_reports_an_observer_that_cannot_be_built():
    Path("blind.toml").write_text(BLIND)
    verdicts = json.loads(call("check blind.toml --json --report report.html", status=1).stdout)
    text = self_contained().text
    assert text.index("cannot be built") < text.index("Verdicts")
    assert all(line in text for line in (verdicts["observer"]["obstacle"], *verdicts["advice"]))


def test_run_reports_one_log_with_user_text_as_text():
    events = json.loads(call("run plant.toml leak.csv --json --report report.html").stdout)[
        "events"
    ]
    page = self_contained()
    assert "Fault isolated: _leak." in page.text
    assert f"The first alarm came at {events[1]['time']:g} s" in page.text
    assert MARKUP in page.text
    assert r"bell \x07 \u202e" in page.text
    (decisions,) = page.figures["Test ratios and the diagnosis over time"]
    assert {"threshold", "_leak", "without_漂移", "healthy", "isolated"} <= set(decisions)
    assert r"_y ($\frac{$ <b>)" in page.figures["Measurements"][0]
    assert {"measured", "predicted"} <= set(page.figures["Measurements"][0])
    assert "_leak (likeliest)" in " ".join(page.text.split())


def test_run_reports_several_logs_and_the_bad_one():
    call("run plant.toml <b>gone.csv leak.csv --workers 1 --report report.html", status=2)
    page = self_contained()
    assert "2 logs: 1 with an alarm, 1 not diagnosed." in page.text
    assert "Not diagnosed. <b>gone.csv:" in page.text
    assert len(page.figures["Residuals"]) == 1


def test_a_report_of_only_bad_logs_claims_no_health():
    symfdi.run_many("plant.toml", ["gone.csv", {"a": [1]}], report=REPORT, workers=1)
    assert "2 logs: 2 not diagnosed." in self_contained().text


def test_evaluate_reports_the_figures_of_its_json():
    line = "evaluate plant.toml --runs 6 --workers 1 --json --report report.html"
    (found,) = json.loads(call(line).stdout)["observers"].values()
    isolated = sum(fault["outcomes"]["isolated"] for fault in found["faults"].values())
    page = self_contained()
    assert f"The fault was isolated in {isolated} of 4 runs" in page.text
    assert {"Confusion matrix", "Delays"} <= page.figures.keys()
    assert "<i>$x^$" in page.figures["False-alarm rate"][0]


def test_a_report_is_the_same_under_any_style_and_leaves_the_style_alone():
    symfdi.run("plant.toml", "leak.csv", report="first.html")
    with mpl.rc_context({"font.size": 30, "text.usetex": True, "axes.facecolor": "black"}):
        before = dict(mpl.rcParams.copy())
        symfdi.run("plant.toml", "leak.csv", report="second.html")
        assert dict(mpl.rcParams.copy()) == before
    assert Path("first.html").read_bytes() == Path("second.html").read_bytes()


def test_a_large_plant_is_cut_short_and_says_so():
    A = sp.Matrix(20, 20, lambda i, j: -1 - i if i == j else sp.Rational(1, 100 + i + j))
    symfdi.check(linear_model(A, sp.eye(20)), report=REPORT)
    page = self_contained()
    assert "12 more states" in page.text
    assert "20 × 20, with 400 entries that are not 0." in page.text
    assert "Pattern of ∂f/∂x" in page.figures


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("check plant.toml --report ./plant.toml", "overwrite an input"),
        ("evaluate plant.toml --report plant.toml", "overwrite an input"),
        ("run plant.toml leak.csv --report leak.csv", "overwrite an input"),
        ("run plant.toml other.csv leak.csv --report leak.csv", "overwrite an input"),
        ("run plant.toml --report leak.csv other.csv", "not HTML"),
        ("run plant.toml leak.csv --out new --report ./new", "are one file"),
        ("check plant.toml --report .", "folder"),
        ("check plant.toml --report leak.csv/report.html", "cannot write"),
    ],
)
def test_a_bad_destination_is_refused_before_any_work(line, cause):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cause in json.loads(call(f"{line} --json", status=2).stdout)["error"]
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("statuses", "headline"),
    [
        ("invalid", "No sample could be judged."),
        ("healthy invalid", "No alarm, but the end of the log was not judged."),
        ("invalid healthy", "No alarm, but part of the log was not judged."),
        ("healthy unknown healthy unknown healthy", "2 alarms, over by the end of the log."),
        ("unknown invalid", "1 alarm, and the end of the log was not judged."),
    ],
)
def test_the_conclusion_is_never_a_false_all_clear(statuses, headline):
    real, words = symfdi.run("plant.toml", "leak.csv"), statuses.split()
    events = tuple(Event(float(time), status, ()) for time, status in enumerate(words))
    counts = {status: words.count(status) for status in real.counts}
    alarms = real.alarms * words.count("unknown")
    conclusion = of_log(
        replace(real, events=events, alarms=alarms, counts=counts, samples=len(words))
    )
    assert conclusion.headline == headline
    assert conclusion.tone != "good"


def test_an_undecided_verdict_is_neither_a_yes_nor_a_no():
    verdicts = symfdi.check("plant.toml")
    assert of_check(verdicts).tone == "good"
    unsure = {"detectable": None, "isolable_from": (), "undecided_from": ("漂移",)}
    faults = {**verdicts.faults, "_leak": replace(verdicts.faults["_leak"], **unsure)}
    tone, _, points = of_check(replace(verdicts, faults=faults))
    assert tone == "doubtful"
    assert [point.startswith("It is undecided whether _leak") for point in points] == [True, True]


def test_of_many_residuals_the_one_that_responds_is_shown():
    real = symfdi.run("plant.toml", "leak.csv")
    residuals = np.random.default_rng(0).normal(size=(120, 9)) * np.logspace(4, -4, 9)
    residuals[60:, 8] += 0.01
    labels = {"residuals": tuple(f"detection.y{column}" for column in range(9))}
    diagnosis = replace(real, trace=replace(real.trace, residuals=residuals, labels=labels))
    assert shown_signals(diagnosis, "residuals")[3:] == ["detection.y8"]


def test_plotting_libraries_load_only_for_a_report_and_pyplot_never():
    script = f"""
import sys
sys.path.insert(0, {str(ROOT)!r})
import symfdi.cli
symfdi.check("plant.toml")._repr_html_()
assert not {{"matplotlib", "jinja2"}} & sys.modules.keys()
symfdi.check("plant.toml", report="report.html")
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    assert REPORT.exists()
