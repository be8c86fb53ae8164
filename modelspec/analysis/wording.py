"""Small pieces of the report's sentences."""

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


def modes(roots: Iterable[complex]) -> str:
    """Zeros or poles: a conjugate pair as one, and a repeated one once."""
    return listed(
        dict.fromkeys(
            f"{root.real:.4g} ± {abs(root.imag):.4g}j" if root.imag else f"{root.real:.4g}"
            for root in roots
        )
    )


def values(point: Mapping[str, float]) -> str:
    return listed(f"{name} = {value:.4g}" for name, value in point.items())
