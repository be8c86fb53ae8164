"""The calibrated monitor on its own logs: its alarms, and the smallest faults that it finds."""

from collections.abc import Sequence

from codegen.schemes import resolve
from codegen.schemes.deciding.health import Health, describe
from codegen.schemes.deciding.member import DETECTION
from modelspec.analysis.verdicts import Smallest
from modelspec.model import Model
from modelspec.numeric import Array
from modelspec.timeline import beside_readings
from symfdi.calibration.stretches import Stretch, at_most
from symfdi.calibration.thresholds import BankThresholds
from symfdi.design.observers import build
from symfdi.design.sensitivity import smallest_faults
from symfdi.diagnosis.alarms import Alarm, AlarmList

_MOST_TRIED = 200_000  # samples


def replay(
    model: Model, observer: str, parts: Sequence[Stretch], bank: BankThresholds | None
) -> list[tuple[list[Alarm], Array, Array]]:
    """For each stretch: the alarms, the predictions of the outputs, and the detector's level.

    Until its first alarm a bank's levels are its probe's, so only a stretch with one is run again.
    """
    levels = bank.levels(_health(model, observer, bank)) if bank else []
    again = [index for index in range(len(parts)) if not bank or levels[index].max() > 1]
    found = zip(bank.runs, levels, strict=True) if bank else ()
    replayed: dict[int, tuple[list[Alarm], Array, Array]] = {
        index: ([], run.predictions, level) for index, (run, level) in enumerate(found)
    }
    for index in again:
        monitor = build(model, observer, backend="auto", rows=sum(len(parts[k]) for k in again))
        run, listed = monitor.run(*parts[index].samples(model)), AlarmList()
        listed.add(parts[index].time, run)
        level = run.levels[:, 0] if DETECTION in run.labels["levels"] else run.levels.max(axis=1)
        replayed[index] = (
            listed.alarms,
            beside_readings(model, run.predictions, parts[index].y),
            level,
        )
    return list(replayed.values())


def smallest(
    model: Model, observer: str, healthy: Sequence[Stretch], bank: BankThresholds
) -> dict[str, Smallest]:
    """Each fault is added a third and two thirds of the way through the longest stretches."""
    if not model.faults:
        return {}
    chosen = at_most(_MOST_TRIED, healthy, pieces=3)
    longest = max(map(len, chosen))
    trials = [
        (bank.probe.run(*part.samples(model), onset=onset), onset)
        for part in chosen
        if 2 * len(part) >= longest
        for onset in (len(part) // 3, 2 * len(part) // 3)
    ]
    persistence = resolve(model, observer)[1].persistence
    return smallest_faults(model, _health(model, observer, bank), persistence, trials)


def _health(model: Model, observer: str, bank: BankThresholds) -> Health:
    return describe(model, *resolve(model, observer), bank.probe.directions)[DETECTION]
