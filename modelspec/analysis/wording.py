"""Small pieces of the report's sentences."""

from collections.abc import Iterable


def listed(words: Iterable[str], conjunction: str = "and", most: int = 8) -> str:
    """`a`, `a and b`, `a, b and c`; past `most`, the rest are counted."""
    items = list(words)
    if len(items) > most:
        items[most - 1 :] = [f"{len(items) - most + 1} more"]
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} {conjunction} {items[-1]}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def modes(values: Iterable[complex]) -> str:
    """Zeros or poles, a conjugate pair as one."""
    return listed(
        f"{value.real:.4g} ± {value.imag:.4g}j" if value.imag else f"{value.real:.4g}"
        for value in values
        if value.imag >= 0
    )
