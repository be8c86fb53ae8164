"""What a user should know of a calibration before trusting it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from modelspec.model import Model
from modelspec.wording import counted, figure, listed
from symfdi.calibration.noise import noisy_signals
from symfdi.calibration.rates import ENOUGH_ALARMS
from symfdi.calibration.result import Calibration
from symfdi.calibration.unknowns import allowed
from symfdi.design.sensitivity import is_much, slow_drift_warning

_WORSE = 1.05  # times the guesses' error
_SUSPICIOUS = 25.0  # a factor on a threshold
_MOST_ALARMS = 3  # that are listed


def cautions(rough: Model, found: Calibration, options: Mapping[str, Any]) -> Iterator[str]:
    yield from _of_the_fit(rough, found)
    yield from _of_the_noise(rough, found.model, options)
    yield from _of_the_thresholds(found)
    yield from _of_the_faults(found)


def _of_the_fit(rough: Model, found: Calibration) -> Iterator[str]:
    worse = [
        f"{name} from {before:.3g} to {found.error_after[name]:.3g}"
        for name, before in found.error_before.items()
        if not found.error_after[name] <= _WORSE * before
    ]
    if worse:
        yield (
            f"The fit is worse than the guesses for some outputs: it raises the RMS error of"
            f" {listed(worse)}. Check the equations, and fit other parameters or fewer."
        )
    if vague := [name for name, fitted in found.parameters.items() if not fitted.determined]:
        yield (
            f"The data cannot determine {listed(vague)}: other values fit about as well. If you"
            " know a value, write it in the spec and leave it out of the fit; or log a run that"
            " excites them."
        )
    for parameter in rough.parameters:
        if fitted := found.parameters.get(parameter.name):
            room = min(abs(fitted.value - edge) for edge in allowed(parameter))
            if room < 1e-4 * abs(fitted.guess):
                yield (
                    f"{parameter.name} ended at the edge of what it may be. If its true value may"
                    " lie beyond, give it a wider `range`. If not, it is making up for an error"
                    " elsewhere in the model."
                )
    for name, seconds in found.lags.items():
        samples = counted(round(abs(seconds) / float(rough.sample_time)), "sample")
        yield (
            f"{name} seems to {'lag' if seconds > 0 else 'lead'} the model by about {samples}"
            f" ({abs(seconds):.3g} s), which costs sensitivity. "
            + (
                f"Add {seconds:.3g} to its `delay`."
                if seconds > 0
                else "Shorten the delays, or shift its column in the logs."
            )
        )


def _of_the_noise(rough: Model, tuned: Model, options: Mapping[str, Any]) -> Iterator[str]:
    pairs = zip(noisy_signals(rough), noisy_signals(tuned), strict=True)
    changed = [
        f"{old.name} from {old.noise:.3g} to {new.noise:.3g}"
        for old, new in pairs
        if old.noise is not None and new.noise != old.noise
    ]
    if changed:
        yield (
            f"The logs clearly disagree with the declared noise, which is changed for"
            f" {listed(changed)}. To keep a declared value, name its signal in --pin."
        )
    if fixed := [key for key in ("Q", "R") if key in options]:
        yield f"The observer sets {listed(fixed)} itself, and so does not use the noise found."


def _of_the_thresholds(found: Calibration) -> Iterator[str]:
    if not (rate := found.false_alarm_rate):
        yield "This observer's scheme takes its thresholds from bounds, not logs."
    elif found.samples * rate < ENOUGH_ALARMS:
        yield (
            f"The logs are too short to support a false-alarm rate of {rate:.2g} a sample. Expect a"
            " false alarm wherever the model errs by much more than it does in these logs, as it"
            f" may outside what they cover: {_covered(found)}."
        )
    if found.suspect:
        yield (
            "What is listed as suspect does not look like the rest of the logs, and may hold a"
            " fault. If the plant was healthy there, the model is not good enough for it, and the"
            " monitor will raise an alarm whenever the plant does the same."
        )
    unexpected = [
        f"{log} {alarm.when}"
        for log, alarm in found.alarms
        if not any(s.log == log and s.start <= alarm.start <= s.end for s in found.suspect)
    ]
    if len(unexpected) > 3 * found.samples * (rate or 0):
        yield (
            f"The calibrated monitor raises an alarm on its own logs, outside any suspect stretch:"
            f" {listed(unexpected, most=_MOST_ALARMS)}. Leave out with --exclude what was not"
            " healthy, or mend the model."
        )
    scales = found.threshold_scales
    raised = (test for key in scales for test, size in scales[key].items() if size > _SUSPICIOUS)
    if not found.smallest and (poor := list(dict.fromkeys(raised))):
        yield (
            f"The thresholds of {listed(poor)} had to be raised more than {_SUSPICIOUS:g}"
            " times, so small faults will pass unseen. Check that the logs are healthy, and fit"
            " more of the parameters."
        )


def _covered(found: Calibration) -> str:
    readings = np.vstack([part.measured for part in found.replayed]).T
    spans = zip(found.model.outputs, np.nanmin(readings, 1), np.nanmax(readings, 1), strict=True)
    return listed(f"{y.name} from {figure(low, 3)} to {figure(high, 3)}" for y, low, high in spans)


def _of_the_faults(found: Calibration) -> Iterator[str]:
    for fault in found.model.faults:
        if (least := found.smallest.get(fault.name)) and is_much(fault, least):
            seen = (
                f"finds no sudden {fault.name} of any size"
                if least.step is None
                else f"finds {fault.name} only from a size of {least.step:.2g}, which is much of"
                " its range"
            )
            yield (
                f"On logs like these the monitor {seen}. It takes a better model, another sensor,"
                " or a run that excites it more."
            )
        elif least and (warning := slow_drift_warning(fault, least)):
            yield warning
