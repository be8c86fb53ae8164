"""Where each key and value stands in TOML text, which `tomllib` does not tell.

The scan comes before parsing, to refuse deep nesting, so it passes over whatever is not valid.
"""

import re
import tomllib
from dataclasses import dataclass, field

from modelspec.errors import SpecError
from modelspec.reading import limits
from modelspec.source import Key

_TOKEN = re.compile(
    r"""
      \#[^\n]*
    | "{3} (?:[^"\\] | \\. | "(?!""))*+ "{0,5}
    | '{3} (?:[^'] | '(?!''))*+ '{0,5}
    | " (?:[^"\\\n] | \\.)*+ "?
    | ' [^'\n]*+ '?
    | \[ [-+\d.eE_ ]*+ , [-+\d.eE_, ]*+ \]   # a row of numbers is one token, for speed
    | [\n\[\]{},=]
    | [^\s\[\]{},=\#"']+
    """,
    re.VERBOSE | re.DOTALL,
)


@dataclass
class Layout:
    lines: dict[Key, int] = field(default_factory=dict)
    spans: dict[Key, tuple[int, int]] = field(default_factory=dict)  # of numbers and strings
    repeats: list[tuple[Key, int]] = field(default_factory=list)  # a key, and where it recurs
    unquoted: list[tuple[int, int]] = field(default_factory=list)  # keys with letters beyond ASCII


def scan(text: str, path: str) -> Layout:
    layout = Layout()
    line = 1
    table: Key = ()  # the last header
    parts: list[str] = []  # of the key being read
    value: Key | None = None  # the key whose value comes next
    brackets: list[tuple[str, Key]] = []  # open ones, each with the key inside it
    defined: set[Key] = set()

    def define(key: Key) -> Key:
        if len(key) > limits.TABLE_NESTING:
            cause = f"tables and lists are nested over the limit of {limits.TABLE_NESTING} levels"
            raise SpecError(cause, "", f"{path}:{line}" if path else "")
        if key in defined:
            layout.repeats.append((key, line))
        defined.add(key)
        for length in range(1, len(key) + 1):
            layout.lines.setdefault(key[:length], line)
        parts.clear()
        return key

    for match in _TOKEN.finditer(text):
        token = match.group()
        inside, owner = brackets[-1] if brackets else ("", table)
        if token == "\n":
            if not brackets:
                value = None
                parts.clear()
        elif token[0] == "#":
            pass
        elif token in ("]", "}"):
            if brackets:
                brackets.pop()
                value = None
            elif parts:
                table = define(tuple(parts))
        elif token == ",":
            if inside == "[":
                brackets[-1] = (inside, (*owner[:-1], int(owner[-1]) + 1))
        elif inside == "[" or value is not None:
            key = value if value is not None else define(owner)
            if token in ("[", "{"):
                brackets.append((token, (*key, 0) if token == "[" else key))
            else:
                layout.spans[key] = match.span()
            value = None
        elif token == "=":
            value = define((*owner, *parts))
        elif token[0] in "\"'":
            parts.append(_unquote(token))
        elif token != "[":
            for word in re.finditer(r"[^.]+", token):
                parts.append(word.group())
                if not word.group().isascii() and word.group().isidentifier():
                    start = match.start() + word.start()
                    layout.unquoted.append((start, start + len(word.group())))
        if len(parts) > limits.TABLE_NESTING and "." in token:
            define(tuple(parts))
        line += token.count("\n")
    return layout


def _unquote(token: str) -> str:
    try:
        return str(tomllib.loads(f"key = {token}")["key"])
    except tomllib.TOMLDecodeError:
        return token
