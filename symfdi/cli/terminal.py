"""Results go to standard output and all else to standard error, always as plain text."""

import codecs
import io
import json
import math
import os
import re
import sys
import unicodedata
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, TextIO

import typer

from modelspec.errors import DesignError, InputError, SymfdiError

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_PLAIN = {"−": "-", "–": "-", "→": "->", "≠": "!=", "≤": "<=", "≥": ">=", "·": "*", "∂": "d"}
_PLAIN |= {"×": "x", "±": "+/-", "°": "deg", "‖": "||", "⁺": "+", "≈": "~"}


def prepare_streams() -> None:
    """A terminal that lacks a character gets a plain spelling of it."""
    codecs.register_error("symfdi.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="symfdi.spell")


def say(text: str) -> None:
    _write(sys.stdout, text)


def tell(text: str) -> None:
    _write(sys.stderr, text)


def say_json(document: Any) -> None:
    say(json.dumps(_finite(document), indent=2, allow_nan=False))


def tell_design(observer: str, scheme: str, notes: Iterable[str]) -> None:
    tell(f"Observer '{observer}' uses the scheme {scheme}.")
    for note in notes:
        tell(f"note: {note}")


def tell_error(error: SymfdiError) -> None:
    tell(f"error: {error}")


def reporting_errors(command: Callable[..., None]) -> Callable[..., None]:
    """Ends a command that fails with its message and exit status, and with JSON if it was asked."""

    @wraps(command)
    def reporting(**arguments: Any) -> None:
        try:
            command(**arguments)
        except SymfdiError as error:
            tell_error(error)
            if arguments.get("as_json"):
                say_json({"error": str(error)})
            raise typer.Exit(1 if isinstance(error, DesignError) else 2) from None
        except KeyboardInterrupt:
            raise typer.Exit(130) from None

    return reporting


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    try:
        stream.write(_CONTROL.sub(lambda match: repr(match[0])[1:-1], text) + "\n")
        stream.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())  # or the flush at exit complains
        if isinstance(error, BrokenPipeError):
            raise typer.Exit(141) from None
        raise InputError(f"cannot write the output ({error.strerror})") from None


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    character = error.object[error.start]
    words = unicodedata.name(character, "").split()
    if words[:1] == ["GREEK"]:
        spelt = words[-1].title() if character.isupper() else words[-1].lower()
    else:
        spelt = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _PLAIN.get(character) or spelt or ascii(character)[1:-1], error.start + 1


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
