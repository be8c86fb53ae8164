"""The functions of `helpers.c`. A source file gets a copy of those that it uses."""

import re
from importlib.resources import files

_TEXT = files(__package__).joinpath("helpers.c").read_text(encoding="utf-8")
HELPERS = {
    found[2]: found[1].split("\n")
    for found in re.finditer(r"^((?:/\*.*\n)*static[\w ]* (\w+)\((?s:.*?)\n}\n)", _TEXT, re.M)
}


def helpers_for(code: str) -> list[str]:
    """Those that the code calls, and those that they call."""
    lines: list[str] = []
    called = set(re.findall(r"(\w+)\(", re.sub(r"/\*.*?\*/", "", code)))
    for name, definition in reversed(HELPERS.items()):
        if name in called:
            lines = definition + lines
            called.update(re.findall(r"(\w+)\(", "\n".join(definition)))
    return lines
