"""From the text of a spec to plain data, with numbers as they were spelled."""

import re
import tomllib
from typing import Any

from modelspec.errors import SpecError
from modelspec.reading.layout import Layout, scan
from modelspec.source import Source

# What a TOML parser stumbles on in a line, and the cure.
_SLIPS = (
    (r"[“”„‘’«»]", 'The line has typographic quotes. Type straight ones: ".'),
    (r"[−–—]", "The line has a typographic dash. Type a plain minus sign: -."),
    (r"[\u00a0\u2000-\u200f\u202f\u3000\ufeff]", "The line has an invisible or unusual space."),
    (r"=\s*-?\d+,\d+\s*$", "Write decimals with a point: 0.5."),
    (r"[=\[,]\s*-?\.\d|\d\.\s*(?:$|[,\]}eE])", "Put a digit on both sides of a decimal point."),
    (r"=\s*(?:True|False)\b", "Write true and false in lower case."),
    (r"=\s*\[.*;", "Write a matrix as a list of rows: [[1, 2], [3, 4]]."),
    (r"\{[^}]*$", "A table in braces must stay on one line."),
    (r"^[^=\[]*:", "Write key = value."),
    (
        r"=\s*(?:[^\W\d]|\(|-[^\W\d]|[-\d.]+\s*[-+*/^])",
        'Put text and expressions in quotes: "2*a".',
    ),
)


class Spelled(float):
    """A TOML float that remembers its decimal digits."""

    __slots__ = ("text",)
    text: str


def _spelled(text: str) -> Spelled:
    number = Spelled(text)
    number.text = text
    return number


def parse(text: str, path: str) -> tuple[dict[str, Any], Source]:
    layout = scan(text, path)
    source = Source(path, text, layout.lines)
    try:
        return tomllib.loads(_with_quoted_keys(text, layout), parse_float=_spelled), source
    except tomllib.TOMLDecodeError as error:
        raise _explained(error, layout, source) from None
    except ValueError:
        raise source.error((), "an integer has too many digits") from None


def strict_toml(text: str) -> str:
    """A spec's text as any TOML library reads it."""
    return _with_quoted_keys(text, scan(text, ""))


def plain(value: Any) -> Any:
    """The same data with ordinary floats."""
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [plain(entry) for entry in value]
    return float(value) if isinstance(value, float) else value


def _with_quoted_keys(text: str, layout: Layout) -> str:
    """TOML wants quotes around a key such as θ; users need not know."""
    cuts = [0, *(offset for span in layout.unquoted for offset in span)]
    return '"'.join(text[start:end] for start, end in zip(cuts, [*cuts[1:], None], strict=True))


def _explained(error: tomllib.TOMLDecodeError, layout: Layout, source: Source) -> SpecError:
    lines = source.text.split("\n")
    reason, _, position = str(error).rpartition(" (at ")
    found = re.match(r"line (\d+)", position)
    line = int(found[1]) if found else len(source.text.rstrip().split("\n"))
    for key, again in layout.repeats:
        if again == line and key and isinstance(key[-1], str):
            return Source(source.path, lines={key: line}).error(
                key,
                f"'{key[-1]}' is given twice, first on line {layout.lines[key]}",
                "Remove or rename one of them.",
            )
    written = lines[line - 1].partition("#")[0][:1000]
    cure = next((cure for slip, cure in _SLIPS if re.search(slip, written)), "")
    key = next((key for key, at in layout.lines.items() if at == line), ())
    place = Source(source.path, lines={key: line}).place(key)
    if not key or not source.path:
        place = f"{source.path}:{line}" if source.path else f"line {line}"
    cause = f"this is not valid TOML ({reason[:1].lower()}{reason[1:200]})"
    return SpecError(cause, cure or f"The line reads: {written.strip()[:100]!r}", place)
