"""Writing results into a spec's own text, so that its comments and layout stay."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import tomlkit

from modelspec.model import Model, Output, State, names
from modelspec.numeric import Array, rounded
from modelspec.reading import loads, with_parameters
from modelspec.reading.document import strict_toml
from modelspec.scales import rounding_noise
from symfdi.calibration.estimation import Estimation

_REMARK = "# calibrated: "


def with_estimation(model: Model, found: Estimation) -> Model:
    values = {name: fitted.written for name, fitted in found.parameters.items()}
    document = _document(with_parameters(model, values))
    if model.has_equations and model.states:
        _set_noise(_table(document, "states"), model.states, found.noise.states, "initial")
    own = np.array([*map(_without_rounding, model.outputs, found.noise.outputs)])
    _set_noise(_table(document, "outputs"), model.outputs, own, "equation")
    return loads(tomlkit.dumps(document), model.source.path)


def _without_rounding(output: Output, noise: float) -> float:
    """A declared resolution adds its share again."""
    if (
        output.noise
        and noise <= 1.001 * math.hypot(output.noise, rounding_noise(output))
        and output.resolution
    ):
        return output.noise
    return math.sqrt(max(noise**2 - output.resolution**2 / 12, (0.1 * noise) ** 2))


def with_options(model: Model, observer: str, options: Mapping[str, Any]) -> Model:
    document = _document(model)
    if "observers" not in document:
        document["observers"] = tomlkit.table(is_super_table=True)
    observers = _table(document, "observers")
    if observer not in observers:
        observers[observer] = {}
    _set(observers, observer, options, "scheme")
    return loads(tomlkit.dumps(document), model.source.path)


def without_options(model: Model, observer: str, keys: Sequence[str]) -> Model:
    if not (stated := [key for key in keys if key in model.observer(observer).options]):
        return model
    document = _document(model)
    for key in stated:
        del _table(document, "observers")[observer][key]
    return loads(tomlkit.dumps(document), model.source.path)


def with_timing(model: Model, timed: Model) -> Model:
    """A calibration holds for the sample time and the kind of step that it was made with."""
    if (model.sample_time, model.variable_step) == (timed.sample_time, timed.variable_step):
        return model
    document = _document(model)
    if model.sample_time != timed.sample_time:
        document["sample_time"] = float(timed.sample_time)
    if model.variable_step != timed.variable_step:
        document["variable_step"] = timed.variable_step
    return loads(tomlkit.dumps(document), model.source.path)


def with_remarks(model: Model, remarks: Sequence[str]) -> Model:
    """Comments at the end, in place of those of an earlier calibration."""
    lines = [line for line in model.source.text.split("\n") if not line.startswith(_REMARK)]
    text = "\n".join(lines).rstrip() + "\n\n" + "".join(f"{_REMARK}{line}\n" for line in remarks)
    return loads(text, model.source.path)


def _document(model: Model) -> tomlkit.TOMLDocument:
    return tomlkit.parse(strict_toml(model.source.text))


def _table(document: tomlkit.TOMLDocument, name: str) -> Any:
    """A list of names stands for a table that gives each its defaults."""
    if isinstance(listed := document.get(name), list):
        document[name] = _inline({str(entry): {} for entry in listed})
    return document.setdefault(name, tomlkit.table())


def _set_noise(table: Any, signals: Sequence[State | Output], noise: Array, shorthand: str) -> None:
    order = names(signals)
    # Unnamed rows of [linear] come first in the model, and must stay there once they are named.
    moved = {} if tuple(table) == order[: len(table)] else {n: table.pop(n) for n in list(table)}
    for name, signal, size in zip(order, signals, noise, strict=True):
        if name in moved:
            table[name] = moved[name]
        if not (signal.noise is not None and math.isclose(size, signal.noise, abs_tol=1e-140)):
            _set(table, name, {"noise": _rounded_up(size)}, shorthand)


def _set(table: Any, name: str, keys: Mapping[str, Any], shorthand: str) -> None:
    """A bare value stands for a table with that value under the key `shorthand`."""
    entry = table.get(name)
    if isinstance(entry, Mapping) and not isinstance(entry, tomlkit.items.InlineTable):
        for key, value in keys.items():
            entry[key] = _item(value)  # type: ignore[index]
        return
    kept = (
        {} if entry is None else dict(entry) if isinstance(entry, Mapping) else {shorthand: entry}
    )
    table[name] = _inline(kept | dict(keys))


def _rounded_up(noise: float) -> float:
    """So that it stays over the least that it may be."""
    nearest = rounded(noise, 3)
    return (
        nearest
        if nearest >= noise
        else rounded(nearest + 10 ** (math.floor(math.log10(noise)) - 2), 3)
    )


def _item(value: Any) -> Any:
    """Tables of tables of tables are too long for one line."""
    if not isinstance(value, Mapping):
        return value
    if not any(isinstance(entry, Mapping) for entry in value.values()):
        return _inline(value)
    table = tomlkit.table()
    table.update({key: _item(entry) for key, entry in value.items()})
    return table


def _inline(keys: Mapping[str, Any]) -> Any:
    def text(value: Any) -> str:
        item = _inline(value) if isinstance(value, Mapping) else tomlkit.item(value)
        return item.as_string().strip()

    pairs = ", ".join(
        f"{tomlkit.key(key).as_string()} = {text(value)}" for key, value in keys.items()
    )
    return tomlkit.value(f"{{ {pairs} }}")
