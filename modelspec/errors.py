"""The errors that users see. Anything else that escapes is a bug."""

from collections.abc import Iterable
from difflib import get_close_matches


class SymfdiError(Exception):
    """A problem that the user can mend: where it is, its cause and its cure."""

    def __init__(self, cause: str, cure: str = "", place: str = "") -> None:
        super().__init__(cause, cure, place)
        self.cause = cause
        self.cure = cure
        self.place = place

    def __str__(self) -> str:
        message = f"{self.place}: {self.cause}" if self.place else self.cause
        return f"{message}\n{self.cure}" if self.cure else message


class InputError(SymfdiError, ValueError):
    """A bad file, argument or option. Commands exit with status 2."""


class SpecError(InputError):
    """A mistake in a spec."""


class DesignError(SymfdiError):
    """The chosen observer cannot be built for this plant. Commands exit with status 1."""


def suggest(name: str, choices: Iterable[str]) -> str:
    """A cure for an unknown name: the nearest choice, or else the choices."""
    known = list(choices)
    by_lower_case = {choice.lower(): choice for choice in known}
    if close := get_close_matches(name.lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[close[0]]}'?"
    if not known:
        return "None is declared."
    return f"Choose from: {', '.join(known[:20])}{', …' if len(known) > 20 else ''}."
