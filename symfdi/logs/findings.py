"""Errors and warnings about one log."""

from collections.abc import Sequence

from modelspec.errors import InputError


class Findings:
    """Names the log in errors, and gathers warnings without repeating one for each row."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.warnings: list[str] = []
        self._prefix = ""
        self._counted: dict[str, tuple[int, str]] = {}

    def of_part(self, name: str) -> "Findings":
        """For one of several files that are joined. Its warnings name it."""
        part = Findings(name)
        part.warnings, part._counted, part._prefix = self.warnings, self._counted, f"{name}: "
        return part

    def error(self, cause: str, cure: str = "", line: int | None = None) -> InputError:
        return InputError(cause, cure, f"{self.name}:{line}" if line else self.name)

    def warn(self, message: str) -> None:
        if (message := self._prefix + message) not in self.warnings:
            self.warnings.append(message)

    def count(self, what: str, number: int, line: int, example: str = "") -> None:
        """Add to a tally; `line` and `example` describe the first of these cases."""
        what = self._prefix + what
        first = f"{quoted(example)} in row {line}" if example else f"in row {line}"
        total, first = self._counted.get(what, (0, first))
        self._counted[what] = (total + number, first)

    def close(self) -> None:
        """Turn the tallies into warnings."""
        for what, (total, first) in self._counted.items():
            self.warn(f"{what}: {total} (first {first})")


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:59] + "…")


def listed(names: Sequence[str]) -> str:
    shown = ", ".join(quoted(name) for name in names[:40])
    return shown if len(names) <= 40 else f"{shown} and {len(names) - 40} more"
