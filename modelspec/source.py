"""Where a model came from, so that any later stage can point at the line to mend."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from modelspec.errors import SpecError

Key = tuple[str | int, ...]


@dataclass(frozen=True)
class Source:
    """A spec's path and text, and the line of each key. Empty for a model made in Python."""

    path: str = ""
    text: str = ""
    lines: Mapping[Key, int] = field(default_factory=dict)

    def place(self, key: Key = ()) -> str:
        """`file:line: key`, with the line of the nearest enclosing key that the file has."""
        enclosing = (key[:length] for length in range(len(key), 0, -1))
        line = next((self.lines[part] for part in enclosing if part in self.lines), None)
        file = f"{self.path}:{line}" if self.path and line else self.path
        dotted = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key)
        return ": ".join(part for part in (file, dotted.removeprefix(".")) if part)

    def error(self, key: Key, cause: str, cure: str = "") -> SpecError:
        return SpecError(cause, cure, self.place(key))
