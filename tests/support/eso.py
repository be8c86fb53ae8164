"""Running extended state observers, and reading their verdicts."""

from dataclasses import replace
from functools import cache
from itertools import groupby
from pathlib import Path

from modelspec.model import ObserverSpec
from modelspec.reading import load, loads
from symfdi.design.observers import build
from symfdi.simulation import simulate

TANKS = Path(__file__).parents[2] / "examples" / "three_tank_eso.toml"
HEALTHY = ("healthy",)


@cache
def tanks():
    return load(TANKS)


@cache
def tank_observer(name, backend="auto"):
    """Compiled where that is possible, because many tests replay it."""
    return build(tanks(), name, backend=backend)


@cache
def tank_run(keys, duration=14):
    """The example's plant in a scenario with these TOML keys."""
    text = f"{TANKS.read_text('utf-8')}\n[scenarios.trial]\nduration = {duration}\n{keys}\n"
    return simulate(loads(text), "trial")


def with_eso(model, **options):
    return replace(model, observers=(ObserverSpec("eso", "eso", options),))


def eso(model, **options):
    return build(with_eso(model, **options), backend="python")


def replay(observer, run, outputs=None):
    observer.reset()
    return observer.run(run.inputs, run.outputs if outputs is None else outputs)


def verdicts(result):
    """Each status with its candidates, once for as long as it lasts."""
    rows = (
        (str(status), *(name for name, flag in zip(result.faults, flags, strict=True) if flag))
        for status, flags in zip(result.status, result.candidates, strict=True)
    )
    return [verdict for verdict, _ in groupby(rows)]


def settled(result):
    """The verdicts without the first moments of an alarm, when every fault is a candidate."""
    return [verdict for verdict in verdicts(result) if verdict != ("detected", *result.faults)]
