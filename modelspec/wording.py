"""Small pieces of any sentence."""

import math
from collections.abc import Iterable, Mapping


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


def figure(value: float, digits: int) -> str:
    """To so many significant digits, with 1500 in place of 1.5e+03."""
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600)):
        if seconds >= 2 * length:
            return f"{figure(seconds / length, 3)} {unit}"
    return f"{figure(seconds, 3)} s"


def modes(roots: Iterable[complex]) -> str:
    """Zeros or poles: a conjugate pair as one, and a repeated one once."""

    def text(root: complex) -> str:
        # A discrete mode near 1 needs the digits that say on which side it is.
        near = abs(abs(root) - 1)
        digits = min(16, 3 - math.floor(math.log10(near))) if 1e-15 < near < 1e-3 else 4
        real = f"{root.real:.{digits}g}"
        return f"{real} ± {abs(root.imag):.{digits}g}j" if root.imag else real

    return listed(dict.fromkeys(map(text, roots)))


def values(point: Mapping[str, float]) -> str:
    return listed(f"{name} = {value:.4g}" for name, value in point.items())
