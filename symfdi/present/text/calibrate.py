"""What `calibrate` prints, and its conclusion."""

from collections.abc import Mapping

from modelspec.wording import counted, duration
from symfdi.calibration.result import Calibration
from symfdi.present.text.conclusion import Conclusion


def text(result: Calibration) -> str:
    found, width = result.to_dict(), max(map(len, result.parameters), default=0)
    lines = [f"Calibrated on {result.samples} samples."]
    for name, fitted in result.parameters.items():
        lines.append(f"  {name:{width}} = {fitted.text()} (was {fitted.guess:.5g})")
    errors = (
        f"{name} {error:.3g}" + f" (was {result.error_before[name]:.3g})" * bool(result.parameters)
        for name, error in result.error_after.items()
    )
    lines.append(f"RMS {found['error']['of']} error: {', '.join(errors)}")
    lines.append(_listing("Sensor noise", found["output_noise"]))
    if found["state_noise"]:
        lines.append(_listing("Process noise", found["state_noise"]))
    if result.false_alarm_rate:
        lines.append(f"Thresholds are set for {result.false_alarm_rate:.2g} false alarms a sample.")
    lines += [f"Suspect, and left out: {stretch.text()}." for stretch in result.suspect]
    lines.append(
        f"Replayed on these logs, the monitor raises {counted(len(result.alarms), 'alarm')}."
    )
    if result.smallest:
        within, width = next(iter(result.smallest.values())).within, max(map(len, result.smallest))
        lines.append(f"The smallest faults that it finds within {duration(within)}:")
        units = {fault.name: fault.unit for fault in result.model.faults}
        lines += [f"  {name:{width}}  {x.text(units[name])}" for name, x in result.smallest.items()]
    return "\n".join(lines)


def _listing(title: str, values: Mapping[str, float]) -> str:
    return f"{title}: " + ", ".join(f"{name} {value:.3g}" for name, value in values.items())


def conclusion(found: Calibration) -> Conclusion:
    headline = f"Calibrated on {found.samples:,} samples"
    if found.suspect:
        headline += ", without the stretches that are suspect"
    headline += f". On these logs it raises {counted(len(found.alarms), 'alarm')}."
    return Conclusion("doubtful" if found.warnings else "good", headline, found.warnings)
