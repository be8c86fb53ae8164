"""Calibration from end to end.

The first 70% of each log is fitted, and the thresholds are set by how that model does on the rest,
which is the only honest forecast of how it will do tomorrow. The spec then gets a fit to it all.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from codegen.schemes import resolve
from modelspec.analysis.decoupling import decoupling
from modelspec.analysis.wording import listed
from modelspec.errors import DesignError, InputError, suggest
from modelspec.model import Model, names
from modelspec.numeric import rounded
from symfdi.calibration import rewriting
from symfdi.calibration.estimation import Estimation, estimate
from symfdi.calibration.fitting import allowed
from symfdi.calibration.result import Calibration
from symfdi.calibration.stretches import Stretch, for_fitting, stretches
from symfdi.calibration.thresholds import ENOUGH_ALARMS, Scales, threshold_scales
from symfdi.logs.options import LogOptions
from symfdi.logs.reader import read_log
from symfdi.logs.sources import source_name
from symfdi.replay.retiming import with_sample_time

_FITTED_SHARE = 0.7
_FEWEST_SAMPLES = 50
_SUSPICIOUS = 25.0  # a factor on a threshold


def calibrate(
    model: Model,
    logs: Sequence[Any],
    fit: Sequence[str],
    *,
    observer: str | None,
    false_alarm_rate: float | None,
    sample_time: float | None,
    log_options: LogOptions,
) -> Calibration:
    name, fit = model.observer(observer).name, _checked_names(model, fit)
    if sample_time is not None and with_sample_time(model, sample_time) is not model:
        model = rewriting.with_sample_time(model, sample_time)
    spec, options = resolve(model, name)
    _check_rate(false_alarm_rate, options)
    if not decoupling(model, names(model.disturbances), generic=True).redundancy:
        raise DesignError(
            "the disturbances can explain any reading of the sensors, so logs tell nothing",
            "`symfdi check` says which sensor to add.",
            model.source.place(),
        )
    parts, warnings = _read(model, logs, log_options)
    cuts = [int(_FITTED_SHARE * len(part)) for part in parts]
    samples = sum(map(len, parts))

    if false_alarm_rate is not None:
        model = rewriting.with_options(model, name, {"false_alarm_rate": false_alarm_rate})
    found = estimate(model, for_fitting(parts), fit)
    tuned, scale, rate = rewriting.with_estimation(model, found), {}, None
    if hasattr(options, "threshold_scale"):
        rate = false_alarm_rate or options.false_alarm_rate
        early = for_fitting([part[:cut] for part, cut in zip(parts, cuts, strict=True)])
        trained = rewriting.with_estimation(model, estimate(model, early, fit))
        unseen = threshold_scales(trained, name, parts, cuts)
        scale = _larger(threshold_scales(tuned, name, parts, [0] * len(parts)), unseen)
        tuned = rewriting.with_options(tuned, name, scale)
        warnings += _threshold_warnings(rate, samples - sum(cuts), scale)
    else:
        warnings.append(f"The scheme {spec.scheme} takes its thresholds from bounds, not logs.")
    warnings += _fit_warnings(model, found, spec.options)

    remarks = [f"on {samples} healthy samples"]
    remarks += [f"{p} = {v.text()}" for p, v in found.parameters.items()]
    return Calibration(
        model=rewriting.with_remarks(tuned, remarks),
        samples=samples,
        held_out=samples - sum(cuts),
        parameters=found.parameters,
        simulation_error=found.simulation_error,
        false_alarm_rate=rate,
        threshold_scales=scale,
        warnings=tuple(warnings),
    )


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
    model: Model, logs: Sequence[Any], options: LogOptions
) -> tuple[list[Stretch], list[str]]:
    parts, warnings = [], []
    for source in logs:
        log = read_log(model, source, options)
        parts += stretches(log)
        warnings += [f"{source_name(source)}: {warning}" for warning in log.warnings]
    place = ", ".join(map(source_name, logs))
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


def _larger(seen: Scales, unseen: Scales) -> Scales:
    return {
        key: {
            test: rounded(max(size, unseen.get(key, {}).get(test, 0)), 3)
            for test, size in sizes.items()
        }
        for key, sizes in seen.items()
    }


def _threshold_warnings(rate: float, held_out: int, scales: Scales) -> Iterator[str]:
    if held_out * rate < ENOUGH_ALARMS:
        needed = ENOUGH_ALARMS / rate / (1 - _FITTED_SHARE)
        yield (
            f"The logs are too short to support a false-alarm rate of {rate:.2g} a sample, which"
            f" takes about {needed:.2g} samples. The thresholds are extrapolated as if the"
            " residuals were Gaussian, and the true rate may be higher."
        )
    raised = (test for key in scales for test, size in scales[key].items() if size > _SUSPICIOUS)
    if poor := list(dict.fromkeys(raised)):
        yield (
            f"The thresholds of {listed(poor)} had to be raised more than {_SUSPICIOUS:g}"
            " times, so small faults will pass unseen. Check that the logs are healthy, and fit"
            " more of the parameters."
        )


def _fit_warnings(model: Model, found: Estimation, options: Mapping[str, Any]) -> Iterator[str]:
    if vague := [name for name, fitted in found.parameters.items() if not fitted.determined]:
        yield (
            f"The data cannot determine {listed(vague)}: other values fit about as well. Fix some"
            " from other knowledge and leave them out of the fit, or log a run that excites them."
        )
    for parameter in model.parameters:
        if fitted := found.parameters.get(parameter.name):
            room = min(abs(fitted.value - edge) for edge in allowed(parameter))
            if room < 1e-4 * abs(fitted.guess):
                yield (
                    f"{parameter.name} ended at the edge of what it may be. Widen its `range`, or"
                    " give it one if it may change sign."
                )
    if fixed := [key for key in ("Q", "R") if key in options]:
        yield f"The observer sets {listed(fixed)} itself, and so does not use the noise found."
