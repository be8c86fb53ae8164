"""An observer's thresholds, from what its tests did on healthy logs.

Each quarter of the logs is also judged with the parameters that the other three give, which is the
only honest forecast of how the monitor will do tomorrow.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from codegen.schemes import resolve
from codegen.schemes.base import NoiseOptions
from codegen.schemes.deciding.health import Health, describe
from codegen.schemes.deciding.member import DETECTION
from codegen.schemes.deciding.thresholds import drift_threshold
from modelspec.model import Model, names
from modelspec.numeric import Array, rounded
from modelspec.reading import with_parameters
from symfdi.calibration.estimation import Estimation
from symfdi.calibration.rates import ENOUGH_ALARMS, alarm_rate, least_passing
from symfdi.calibration.spreads import Judge
from symfdi.calibration.stretches import Stretch
from symfdi.calibration.suspects import suspect_samples, without
from symfdi.design.observers import build
from symfdi.design.probing import Probe, Probed, sustained

FOLDS = 4
_OUT_OF_REACH = 1e9  # a factor on a threshold under which no test fails, so levels show freely
_RARER = 30  # than the rate asked for: each of the tests that share it
_LEAD = 2000  # samples before a fold, in which a filter forgets its start

Residuals = Mapping[str, Array]  # of one stretch, by member


class BankThresholds:
    """For an observer whose options say nothing of spreads or scales yet."""

    def __init__(
        self, model: Model, declared: Model, observer: str, parts: Sequence[Stretch]
    ) -> None:
        self._model = model
        spec, self._options = resolve(model, observer)
        self.probe, self._parts = Probe(model, observer, 3 * sum(map(len, parts))), parts
        plain = self._options.model_copy(update={"threshold_scale": 1.0})
        self._health = describe(model, spec, plain, self.probe.directions)
        self._lowered = {
            found.name: max((stated.noise or 0) / (found.noise or 1), 1)
            for stated, found in zip(declared.outputs, model.outputs, strict=True)
        }

    @cached_property
    def runs(self) -> list[Probed]:
        return [self.probe.run(*part.samples(self._model)) for part in self._parts]

    def suspect(self, *, whole: bool) -> list[np.ndarray]:
        """It takes only the detector, which is quicker to make than the `whole` bank."""
        runs = (
            self.runs
            if whole
            else [self.probe.run(*p.samples(self._model), part="detector") for p in self._parts]
        )
        residuals = [run.residuals[DETECTION] for run in runs]
        return suspect_samples(self._judge(DETECTION, runs), residuals)

    def _judge(self, member: str, runs: Sequence[Probed]) -> Judge:
        least, directions = min(self._lowered.values()), self.probe.directions[member].names
        return Judge(
            self._health[member],
            self._options,
            detects=member == DETECTION,
            declared=np.array([self._lowered.get(direction, least) for direction in directions]),
            held_back=np.concatenate([run.held_back[member] for run in runs]),
        )

    def levels(self, health: Health) -> list[Array]:
        """Of a detector with this health, as they persist on each stretch until an alarm."""
        judge = replace(self._judge(DETECTION, self.runs), health=health)
        spreads = {test.scale: test.spread for test in health.tests}
        levels = judge.levels(spreads, [run.residuals[DETECTION] for run in self.runs])
        return np.split(levels, np.cumsum([len(part) for part in self._parts])[:-1])

    def options(self, found: Estimation, suspect: Sequence[np.ndarray]) -> dict[str, Any]:
        def runner(values: Mapping[str, float]) -> Callable[[Stretch], Residuals]:
            probe = self.probe.with_parameters(values, sum(map(len, self._parts)) // FOLDS)
            return lambda part: probe.run(*part.samples(self._model)).residuals

        seen = [run.residuals for run in self.runs]
        unseen, spread = held_out(self._parts, seen, found, runner), {}
        for member, directions in self.probe.directions.items():
            if not directions.names:
                continue
            views = [without([part[member] for part in view], suspect) for view in (seen, unseen)]
            spreads = self._judge(member, self.runs).spreads(*views)
            spread[member] = {
                direction: {scale: rounded(sizes[row], 3) for scale, sizes in spreads.items()}
                for row, direction in enumerate(directions.names)
            }
        return {"spread": spread}


def held_out(
    parts: Sequence[Stretch],
    seen: Sequence[Residuals],
    found: Estimation,
    runner: Callable[[Mapping[str, float]], Callable[[Stretch], Residuals]],
) -> list[Residuals]:
    """What was `seen`, with each fold as a monitor that was fitted without it gives it."""
    unseen = [{name: values.copy() for name, values in part.items()} for part in seen]
    firsts = np.cumsum([0, *map(len, parts)])
    for fold in range(FOLDS if found.without else 0):
        assert found.without
        run = runner(found.without(fold / FOLDS, (fold + 1) / FOLDS))
        for part, first, kept in zip(parts, firsts, unseen, strict=False):
            start, stop = np.clip(
                firsts[-1] * np.array([fold, fold + 1]) // FOLDS - first, 0, len(part)
            )
            if start < stop:
                lead = min(start, _LEAD)
                for name, values in run(part[start - lead : stop]).items():
                    if name in kept and values.shape[1:] == kept[name].shape[1:]:
                        kept[name][start:stop] = values[lead:]
    return list(unseen)


def level_scales(
    model: Model, observer: str, parts: Sequence[Stretch], found: Estimation
) -> dict[str, Any]:
    """For a scheme that has one factor for each of its `levels`."""
    own, spec = resolve(model, observer)[1], model.observer(observer)
    options = NoiseOptions.model_validate(own.model_dump(include=set(NoiseOptions.model_fields)))
    opened = (replace(spec, options={**spec.options, "threshold_scale": _OUT_OF_REACH}),)

    def runner(values: Mapping[str, float]) -> Callable[[Stretch], Residuals]:
        changed = replace(with_parameters(model, values), observers=opened)
        monitor = build(changed, backend="auto", rows=sum(map(len, parts)))

        def run(part: Stretch) -> Residuals:
            monitor.reset()
            levels = _OUT_OF_REACH * monitor.run(*part.samples(model)).levels
            return dict(zip(monitor.labels["levels"], levels.T, strict=True))

        return run

    seen = list(map(runner({}), parts))
    unseen, scales = held_out(parts, seen, found, runner), {}
    for test in names(model.outputs):
        worst = [np.maximum(a[test], b[test]) for a, b in zip(seen, unseen, strict=True)]
        scales[test] = rounded(max(1, _scale(worst, options)), 3)
    return {"threshold_scale": scales}


def _scale(levels: Sequence[Array], options: NoiseOptions) -> float:
    """Where the data are too few to show the rate, this is the level for the rarest that they do
    show, raised as much as the threshold for white noise rises between the two.
    """
    held = [sustained(level, options.persistence) for level in levels]
    samples, rate = sum(map(len, held)), max(options.false_alarm_rate / _RARER, 1e-15)
    if samples * rate >= ENOUGH_ALARMS:
        return least_passing(lambda top: alarm_rate([x > top for x in held], options) > rate)
    wanted, shown = (
        drift_threshold(1, 1 / options.averaging, options.persistence, chance)
        for chance in (rate, min(1 / samples, 0.02))
    )
    return max(float(level.max()) for level in held) * max(1.0, wanted / shown)
