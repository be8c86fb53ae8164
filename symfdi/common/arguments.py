"""Checks on what a caller passes."""

from collections.abc import Collection
from numbers import Integral
from typing import Any

from modelspec.errors import InputError, suggest


def require_choice(what: str, value: Any, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(f"there is no {what} {value!r}", suggest(str(value), choices))


def require_count(what: str, value: Any, least: int, cure: str = "") -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number, {least} or more, not {value!r}", cure)
    return int(value)
