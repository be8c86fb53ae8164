"""From a job's plain result to the subclass that can show itself."""

from dataclasses import fields
from typing import Any, TypeVar

Presented = TypeVar("Presented")


def presented(kind: type[Presented], result: Any, **changes: Any) -> Presented:
    return kind(**{part.name: getattr(result, part.name) for part in fields(result)} | changes)
