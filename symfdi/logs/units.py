"""Units in headers: finding them, and telling another spelling from another unit."""

import re
import unicodedata

_BRACKETED = re.compile(r"(.*?\S)\s*(?:\((.*)\)|\[(.*)\]|\{(.*)\})")
_SPELLINGS = {
    "ns": "nanosecond nsec nanos",
    "us": "μs microsecond usec micros",
    "ms": "millisecond msec millis",
    "s": "sec second sek",
    "min": "minute",
    "h": "hr hour std",
    "d": "day",
    "m": "meter metre",
    "C": "°c degc celsius degreec degreesc oc",
    "F": "°f degf fahrenheit",
    "K": "kelvin",
    "deg": "° degree",
    "rad": "radian",
    "%": "percent pct",
    "V": "volt",
    "A": "amp ampere",
    "W": "watt",
    "L": "l liter litre",
    "Ω": "ohm",
}
_USUAL = {
    spelling + plural: unit
    for unit, spellings in _SPELLINGS.items()
    for spelling in spellings.split()
    for plural in ("", "s")
}


def split_unit(header: str) -> tuple[str, str]:
    """'Level 1 (m)' is ('Level 1', 'm'). The digits of 'Level (1)' are part of its name."""
    if match := _BRACKETED.fullmatch(header.strip()):
        unit = next(group for group in match.groups()[1:] if group is not None).strip()
        if not unit.isdigit():
            return match[1], unit
    return header.strip(), ""


def usual_spelling(unit: str) -> str:
    plain = re.sub(r"[\s^*·⋅.()\[\]_]", "", unicodedata.normalize("NFKC", unit))
    return "/".join(_USUAL.get(part.lower(), part) for part in plain.split("/"))


def same_unit(one: str, other: str) -> bool:
    """Case is ignored, as headers change it, except between milli and mega."""
    one, other = usual_spelling(one), usual_spelling(other)
    if {one[:1], other[:1]} == {"m", "M"} and not (one.isupper() or other.isupper()):
        return False
    return one.casefold() == other.casefold()


def time_unit(unit: str) -> str:
    return usual_spelling(unit).lower()
