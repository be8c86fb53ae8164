"""Running an observer over a scenario, and asking what it said."""

from dataclasses import replace
from functools import cache

import numpy as np

from modelspec.reading import load, loads
from symfdi.design.observers import build
from symfdi.simulation import simulate
from tests.support.data import EXAMPLES

ALARMS = ("detected", "isolated", "unknown")


@cache
def example(name, more=""):
    """An example, with more of a spec after it. Observers that this adds come first."""
    path = EXAMPLES / f"{name}.toml"
    if not more:
        return load(path)
    model, own = loads(path.read_text(encoding="utf-8") + "\n" + more), example(name).observers
    return replace(model, observers=model.observers[len(own) :] + own)


def replay(model, u, y, observer=None):
    return build(model, observer, backend="python").run(u, y)


def diagnose(model, scenario, observer=None, **options):
    log = simulate(model, scenario, **options)
    return log, replay(model, log.inputs, log.outputs, observer)


def candidates(run, sample=-1):
    return {fault for fault, flag in zip(run.faults, run.candidates[sample], strict=True) if flag}


def alarmed(run):
    return np.isin(run.status, ALARMS)


def assert_names_only(log, run, fault):
    """No alarm before the fault, never a wrong word on it, and it is isolated at the end."""
    onset = np.flatnonzero(log.faults.any(axis=1))[0]
    assert set(run.status[:onset]) == {"healthy"}
    assert run.candidates[alarmed(run), run.faults.index(fault)].all()
    assert (run.status[-1], candidates(run)) == ("isolated", {fault})
