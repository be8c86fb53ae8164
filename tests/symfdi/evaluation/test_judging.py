"""Outcomes of statuses that are written out, and the statistics of counts."""

import numpy as np
import pytest
from scipy.stats import binomtest

from codegen.targets.runtime import Run
from symfdi.evaluation.judging import judge
from symfdi.evaluation.statistics import Delays, Proportion, assured_share

FAULTS = ("a", "b", "c")


def statuses(text):
    """A word for each sample: . healthy, ? unknown, ! invalid, or the candidates' letters."""
    words = text.split()
    run = Run(len(words), FAULTS, {})
    run.codes[:] = [
        {".": 0, "?": 3, "!": 4}.get(word, 2 if len(word) == 1 else 1) for word in words
    ]
    run.candidates[:] = [[fault in word for fault in FAULTS] for word in words]
    return run


@pytest.mark.parametrize(
    ("text", "outcome", "verdict", "detection", "isolation", "misled", "dropped"),
    [
        (". . . abc ab a a", "isolated", "isolated: a", 0.1, 0.3, False, False),
        (". . a . . ab a", "isolated", "isolated: a", 0.0, 0.4, False, False),
        (". . b . a . !", "isolated", "isolated: a", 0.0, 0.2, True, True),
        (". . . . abc ab", "ambiguous", "ambiguous", 0.2, None, False, False),
        (". . a . b", "wrong", "isolated: b", 0.0, None, True, False),
        (". . . bc", "wrong", "wrong set", 0.1, None, True, False),
        (". . a ?", "unknown", "unknown", 0.0, None, False, False),
        ("a . . . !", "missed", "no alarm", None, None, False, False),
        (". . ! ! .", "invalid", "invalid", None, None, False, False),
        (". a a a", "early", "early", None, None, False, False),
        ("a ! a a", "early", "early", None, None, False, False),
    ],
)
def test_a_fault_from_the_third_sample(
    text, outcome, verdict, detection, isolation, misled, dropped
):
    result = judge(statuses(text), 0, 1.0, 2, 0.1)
    assert (result.outcome, result.verdict) == (outcome, verdict)
    assert (result.detection_delay, result.isolation_delay) == (detection, isolation)
    assert (result.misled, result.dropped) == (misled, dropped)


@pytest.mark.parametrize(
    ("text", "outcome", "alarms", "at_risk", "invalid"),
    [
        (". . . .", "quiet", 0, 4, 0),
        ("? ? . . ab a .", "false_alarm", 2, 3, 0),
        (". a ! a .", "false_alarm", 1, 2, 1),
        ("! ! !", "invalid", 0, 0, 3),
    ],
)
def test_only_the_start_of_an_alarm_counts(text, outcome, alarms, at_risk, invalid):
    run = statuses(text)
    result = judge(run, None, 0.0, len(run), 1.0)
    assert result.outcome == outcome
    assert (result.false_alarms, result.at_risk, result.invalid) == (alarms, at_risk, invalid)


@pytest.mark.parametrize(("count", "of"), [(0, 30), (30, 30), (7, 50), (3, 2_000_000)])
def test_the_interval_is_scipys_exact_one(count, of):
    expected = binomtest(count, of).proportion_ci(method="exact")
    np.testing.assert_allclose(Proportion(count, of).interval, expected, rtol=1e-5)


def test_nothing_is_claimed_of_nothing():
    assert Proportion(0, 0).to_dict() == {"value": None, "interval": [0, 1], "count": 0, "of": 0}
    assert Delays.of([None]) == Delays(0)
    assert Delays.of([None, *range(1, 21)]) == Delays(20, 10, 19, 20)
    assert assured_share(28) < 0.9 < assured_share(29)
