"""Python literals and lines, kept within the width of a page."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from codegen.targets.printer import WIDTH, indented

_STRING_PIECE = 40
# Strings are single tokens, and a line can be broken at any other space.
_TOKEN = re.compile(r'(?:"(?:[^"\\]|\\.)*"|[^ "])+')


def literal(value: object) -> str:
    if isinstance(value, str):
        escaped = ['\\"' if c == '"' else repr(c)[1:-1] for c in value]
        starts = range(0, len(escaped) or 1, _STRING_PIECE)
        pieces = [f'"{"".join(escaped[k : k + _STRING_PIECE])}"' for k in starts]
        return pieces[0] if len(pieces) == 1 else f"({' '.join(pieces)})"
    if isinstance(value, tuple):
        return as_tuple(map(literal, value))
    if isinstance(value, dict):
        return f"{{{', '.join(f'{literal(k)}: {literal(x)}' for k, x in value.items())}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(literal, value))}]"
    if isinstance(value, np.ndarray):
        return _array(value)
    return repr(value)


def _array(array: np.ndarray) -> str:
    if array.dtype.kind == "f" and array.size > 1:
        if np.array_equal(array, np.eye(*array.shape)):
            return f"np.eye{array.shape}"
        if (array == array.flat[0]).all():
            plain = {0: "zeros", 1: "ones"}.get(array.item(0))
            return (
                f"np.{plain}({array.shape})"
                if plain
                else f"np.full({array.shape}, {array.item(0)!r})"
            )
        if array.shape[1] == 1:
            return f"np.array({literal(array[:, 0].tolist())})[:, None]"
        if array.shape[0] == array.shape[1] and np.array_equal(array, np.diag(array.diagonal())):
            return f"np.diag({literal(array.diagonal().tolist())})"
    return f"np.array({literal(array.tolist())})"


def as_tuple(codes: Iterable[str]) -> str:
    items = list(codes)
    return f"({items[0]},)" if len(items) == 1 else f"({', '.join(items)})"


def definition(name: str, value: object) -> list[str]:
    """`name = value`, with a line for each entry of a long dict or list."""
    line = f"{name}{': dict' * (isinstance(value, Mapping) and not value)} = {literal(value)}"
    if _width(line) <= WIDTH:
        return [line]
    if isinstance(value, Mapping):
        entries = [f"{literal(key)}: {literal(entry)}," for key, entry in value.items()]
        return [f"{name} = {{", *indented(entries), "}"]
    if isinstance(value, list):
        return [f"{name} = [", *indented([f"{literal(entry)}," for entry in value]), "]"]
    return [line]


def fitted(lines: Sequence[str]) -> list[str]:
    """Long statements, broken inside brackets."""
    return [part for line in lines for part in ([line] if _width(line) <= WIDTH else _broken(line))]


def _width(text: str) -> int:
    """Some scripts take two columns a letter."""
    return len(text) + sum(c >= "\u1100" for c in text) if not text.isascii() else len(text)


def _broken(line: str) -> list[str]:
    code = line.lstrip()
    margin = line[: -len(code)]
    if code.startswith("#"):
        return [f"{margin}# {part}" for part in _filled(code.split()[1:], WIDTH - len(margin) - 2)]
    room = WIDTH - len(margin) - 4
    target, equals, value = code.partition(" = ")
    if not equals or code.startswith('"'):  # a call or an entry of a dict, so in brackets already
        first, *rest = _filled(_TOKEN.findall(code), room)
        return [margin + part for part in (first, *indented(rest))]
    target = f"({target})" if ", " in target and not _is_enclosed(target) else target
    is_call = _is_enclosed(re.sub(r"^[\w.]*", "", value))
    *names, last = target.split()
    head, *words = _TOKEN.findall(value if is_call else f"({value})")
    start = [f"{last} = {head}"]
    if _width(start[0]) > room:
        opening, rest = head.split("(", 1)
        start = [f"{last} = {opening}(", rest]
    first, *more = _filled([*names, *start, *words], room)
    return [margin + part for part in (first, *indented(more))]


def unbracketed(code: str) -> str:
    return code[1:-1] if _is_enclosed(code) else code


def _is_enclosed(code: str) -> bool:
    """Whether one pair of brackets holds all of it."""
    skeleton = re.sub(r'"(?:[^"\\]|\\.)*"', "s", code)
    depths = np.cumsum([(c == "(") - (c == ")") for c in skeleton])
    return code.startswith("(") and bool(depths[:-1].all())


def _filled(words: Sequence[str], room: int) -> list[str]:
    lines: list[str] = []
    used = room
    for word in words:
        used += 1 + _width(word)
        if used > room:
            lines.append(word)
            used = _width(word)
        else:
            lines[-1] += f" {word}"
    return lines


def prose(line: str) -> list[str]:
    """A line of a docstring, broken at spaces."""
    if _width(line) <= WIDTH:
        return [line]
    margin = " " * (len(line) - len(line.lstrip()))
    first, *rest = _filled(line.split(), WIDTH - 2 * len(margin))
    return [margin + first, *(margin + margin[2:] + part for part in rest)]
