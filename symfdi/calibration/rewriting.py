"""Writing results into a spec's own text, so that its comments and layout stay."""

from collections.abc import Mapping, Sequence
from typing import Any

import tomlkit

from modelspec.model import Model, names
from modelspec.reading import loads, with_parameters
from symfdi.calibration.estimation import Estimation

_REMARK = "# calibrated: "


def rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def with_estimation(model: Model, found: Estimation) -> Model:
    values = {name: rounded(fitted.value, 6) for name, fitted in found.parameters.items()}
    document = tomlkit.parse(with_parameters(model, values).source.text)
    for section, shorthand, signals, noise in (
        ("states", "initial", model.states, found.noise.states),
        ("outputs", "equation", model.outputs, found.noise.outputs),
    ):
        for name, size in zip(names(signals), noise, strict=True):
            _set(_table(document, section), name, {"noise": rounded(size, 3)}, shorthand)
    return loads(tomlkit.dumps(document), model.source.path)


def with_options(model: Model, observer: str, options: Mapping[str, Any]) -> Model:
    document = tomlkit.parse(model.source.text)
    if "observers" not in document:
        document["observers"] = tomlkit.table(is_super_table=True)
    observers = _table(document, "observers")
    if observer not in observers:
        observers[observer] = {}
    _set(observers, observer, options, "scheme")
    return loads(tomlkit.dumps(document), model.source.path)


def with_sample_time(model: Model, seconds: float) -> Model:
    document = tomlkit.parse(model.source.text)
    document["sample_time"] = seconds
    return loads(tomlkit.dumps(document), model.source.path)


def with_remarks(model: Model, remarks: Sequence[str]) -> Model:
    """Comments at the end, in place of those of an earlier calibration."""
    lines = [line for line in model.source.text.split("\n") if not line.startswith(_REMARK)]
    text = "\n".join(lines).rstrip() + "\n\n" + "".join(f"{_REMARK}{line}\n" for line in remarks)
    return loads(text, model.source.path)


def _table(document: tomlkit.TOMLDocument, name: str) -> Any:
    return document.setdefault(name, tomlkit.table())


def _set(table: Any, name: str, keys: Mapping[str, Any], shorthand: str) -> None:
    """A bare value stands for a table with that value under the key `shorthand`."""
    entry = table.get(name)
    if isinstance(entry, Mapping) and not isinstance(entry, tomlkit.items.InlineTable):
        for key, value in keys.items():
            entry[key] = _inline(value) if isinstance(value, Mapping) else value  # type: ignore[index]
        return
    kept = (
        {} if entry is None else dict(entry) if isinstance(entry, Mapping) else {shorthand: entry}
    )
    table[name] = _inline(kept | dict(keys))


def _inline(keys: Mapping[str, Any]) -> Any:
    def text(value: Any) -> str:
        item = _inline(value) if isinstance(value, Mapping) else tomlkit.item(value)
        return item.as_string().strip()

    pairs = ", ".join(
        f"{tomlkit.key(key).as_string()} = {text(value)}" for key, value in keys.items()
    )
    return tomlkit.value(f"{{ {pairs} }}")
