"""Calibration from end to end: fit, look for suspect stretches, set the thresholds, and replay."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from codegen.schemes import resolve
from modelspec.analysis.decoupling import decoupling
from modelspec.errors import DesignError, InputError, suggest
from modelspec.model import Model, names
from modelspec.numeric import rounded
from symfdi.calibration import rewriting, suspects, trying
from symfdi.calibration.cautions import cautions
from symfdi.calibration.estimation import Estimation, Estimator
from symfdi.calibration.noise import noisy_signals
from symfdi.calibration.result import Calibration, Replayed
from symfdi.calibration.stretches import Stretch, cut, stretches
from symfdi.calibration.thresholds import BankThresholds, level_scales
from symfdi.logs.given import paths_of, source_name
from symfdi.logs.options import LogOptions
from symfdi.logs.reader import read_log
from symfdi.logs.retiming import retimed

_FEWEST_SAMPLES = 50


@threadpool_limits.wrap(limits=1, user_api="blas")  # its matrices are thin: more threads only spin
def calibrate(
    model: Model,
    logs: Sequence[Any],
    fit: Sequence[str],
    *,
    pin: Sequence[str],
    observer: str | None,
    false_alarm_rate: float | None,
    log_options: LogOptions,
    progress: Callable[[float], None] | None,
) -> Calibration:
    name, fit = model.observer(observer).name, _checked_names(model, fit)
    _check_pins(model, pin)
    model = rewriting.with_timing(model, retimed(model, log_options))
    spec, options = resolve(model, name)
    _check_rate(false_alarm_rate, options)
    if not decoupling(model, names(model.disturbances), generic=True).redundancy:
        raise DesignError(
            "the disturbances can explain any reading of the sensors, so logs tell nothing",
            "`symfdi check` says which sensor to add.",
            model.source.place(),
        )
    labels = [
        source_name(log) if paths_of([log]) or len(logs) == 1 else f"log {number}"
        for number, log in enumerate(logs, 1)
    ]
    parts, warnings = _read(model, logs, labels, log_options)
    advance = _steps(progress)

    model = rewriting.without_options(model, name, ("spread", "drift_scale", "energy_scale"))
    if false_alarm_rate is not None:
        model = rewriting.with_options(model, name, {"false_alarm_rate": false_alarm_rate})
    tuned, found, bank, suspect = _tune(model, name, Estimator(model, fit, pin), parts, advance)
    healthy = _rest(parts, suspect)
    smallest = trying.smallest(tuned, name, healthy, bank) if bank else {}
    advance()

    samples = sum(map(len, parts))
    remarks = [f"on {samples} healthy samples"]
    remarks += [f"{p} = {v.text()}" for p, v in found.parameters.items()]
    tuned = rewriting.with_remarks(tuned, remarks)
    raised, expected, levels = zip(*trying.replay(tuned, name, parts, bank), strict=True)
    predicted = found.simulate(parts) if found.simulate else expected
    alarms = [
        (labels[p.log], alarm) for p, some in zip(parts, raised, strict=True) for alarm in some
    ]
    replayed = [
        Replayed(labels[part.log], part.time, part.y, predicted[k], part.y - expected[k], levels[k])
        for k, part in enumerate(parts)
    ]
    before, after = (
        dict(zip(names(model.outputs), found.fit.errors(outputs).tolist(), strict=True))
        for outputs in (found.fit.before, found.fit.after)
    )
    result = Calibration(
        model=tuned,
        samples=samples,
        held_out=samples * bool(found.without),
        parameters=found.parameters,
        simulated=found.fit.simulated,
        error_before=before,
        error_after=after,
        lags={y: lag * float(model.sample_time) for y, lag in found.lags.items()},
        false_alarm_rate=getattr(resolve(tuned, name)[1], "false_alarm_rate", None),
        threshold_scales=_raised(tuned.observer(name).options),
        suspect=tuple(suspects.listing(parts, suspect, labels)),
        alarms=tuple(alarms),
        smallest=smallest,
        warnings=(),
        replayed=tuple(replayed),
    )
    if progress:
        progress(1.0)
    return replace(result, warnings=(*warnings, *cautions(model, result, spec.options)))


def _tune(
    model: Model,
    observer: str,
    estimator: Estimator,
    parts: Sequence[Stretch],
    advance: Callable[[], None],
) -> tuple[Model, Estimation, BankThresholds | None, list[np.ndarray]]:
    """The model with its parameters, noise and thresholds, and the samples that are suspect."""
    tuned = rewriting.with_estimation(model, found := estimator(parts, advance))
    options, suspect = resolve(model, observer)[1], [np.zeros(len(part), bool) for part in parts]
    advance()
    if not hasattr(options, "spread"):
        if hasattr(options, "threshold_scale"):
            scales = level_scales(tuned, observer, parts, found)
            tuned = rewriting.with_options(tuned, observer, scales)
        return tuned, found, None, suspect
    bank = BankThresholds(tuned, model, observer, parts)
    if any(map(np.any, suspect := bank.suspect(whole=False))):
        tuned = rewriting.with_estimation(model, found := estimator(_rest(parts, suspect), advance))
        bank = BankThresholds(tuned, model, observer, parts)
        suspect = [old | new for old, new in zip(suspect, bank.suspect(whole=True), strict=True)]
    advance()
    return (
        rewriting.with_options(tuned, observer, bank.options(found, suspect)),
        found,
        bank,
        suspect,
    )


def _rest(parts: Sequence[Stretch], suspect: Sequence[np.ndarray]) -> list[Stretch]:
    pairs = zip(parts, suspect, strict=True)
    return [kept for part, out in pairs for kept in cut(part, ~out)] or list(parts)


def _steps(progress: Callable[[float], None] | None) -> Callable[[], None]:
    """How many steps there are depends on what is found, so each does a share of what is left."""
    left = 1.0

    def advance() -> None:
        nonlocal left
        left *= 0.75
        if progress:
            progress(1 - left)

    if progress:
        progress(0.0)
    return advance


def _raised(options: Mapping[str, Any]) -> dict[str, dict[str, float]]:
    """By how much each test's threshold stands over that of the noise, in its widest direction."""
    if "spread" not in options:
        scales = options.get("threshold_scale")
        return {"threshold_scale": dict(scales)} if isinstance(scales, Mapping) else {}
    return {
        f"{scale}_scale": {
            member: rounded(max(row[scale] for row in rows.values()) ** 2, 3)
            for member, rows in options["spread"].items()
        }
        for scale in ("drift", "energy")
    }


def _check_pins(model: Model, pin: Sequence[str]) -> None:
    signals = noisy_signals(model)
    for name in pin:
        if name not in names(signals):
            cause, cure = (
                f"there is no output or state '{name}' to pin",
                suggest(name, names(signals)),
            )
            raise InputError(cause, cure, model.source.place())
        if all(signal.noise is None for signal in signals if signal.name == name):
            cause = f"'{name}' declares no noise that could be pinned"
            raise InputError(cause, "Give it a `noise` in the spec.", model.source.place())


def _checked_names(model: Model, fit: Sequence[str]) -> list[str]:
    known = names(model.parameters)
    for name in fit:
        if name not in known:
            cure = suggest(name, known)
            if name in model.definitions:
                cure = "It is defined by other names. Fit those, or make it a number."
            raise InputError(f"there is no parameter '{name}' to fit", cure, model.source.place())
    return list(dict.fromkeys(fit))


def _check_rate(asked: float | None, options: Any) -> None:
    if asked is not None and not hasattr(options, "false_alarm_rate"):
        raise InputError("this observer's scheme has no false-alarm rate", "Leave the option out.")
    if asked is not None and not 1e-15 <= asked <= 0.02:
        raise InputError(
            f"the false-alarm rate {asked:g} is out of range",
            "Give the chance of an alarm in each sample, from 1e-15 to 0.02.",
        )


def _read(
    model: Model, logs: Sequence[Any], labels: Sequence[str], options: LogOptions
) -> tuple[list[Stretch], list[str]]:
    parts, warnings = [], []
    for number, source in enumerate(logs):
        log = read_log(model, source, options)
        parts += stretches(model, log, number)
        warnings += [f"{labels[number]}: {warning}" for warning in log.warnings]
    place = ", ".join(labels)
    if (samples := sum(map(len, parts))) < _FEWEST_SAMPLES:
        raise InputError(
            f"there are {samples} usable samples, and calibration needs {_FEWEST_SAMPLES}",
            "Record a longer healthy run, with every input logged.",
            place,
        )
    counts = sum(np.isfinite(part.y).sum(axis=0) for part in parts)
    for output, count in zip(model.outputs, np.atleast_1d(counts), strict=True):
        if count < 10:
            cause = f"'{output.name}' has {count} readings, too few to tell its noise"
            raise InputError(cause, "Use a log in which every sensor works.", place)
    return parts, warnings
