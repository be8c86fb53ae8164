"""Users' names as identifiers, and users' text as harmless text."""

import re
import unicodedata
from collections.abc import Iterable

_LONGEST = 48


class Identifiers:
    """Hands out names that are valid and distinct, and as close to the wish as they can be."""

    def __init__(self, reserved: Iterable[str] = (), ascii_only: bool = False) -> None:
        self._taken = {"", *reserved}
        self._ascii_only = ascii_only
        self._last_number: dict[str, int] = {}

    def new(self, wish: str, stem: str = "t") -> str:
        """With no wish, the stem and a number."""
        name = base = self.tidied(wish)
        while name in self._taken:
            number = self._last_number[base or stem] = self._last_number.get(base or stem, 0) + 1
            name = f"{base}_v{number}" if base else f"{stem}{number}"
        self._taken.add(name)
        return name

    def tidied(self, wish: str) -> str:
        letters = "".join(map(self._spelt, unicodedata.normalize("NFKC", wish)))
        name = re.sub("_+", "_", unicodedata.normalize("NFKC", letters))[:_LONGEST].strip("_")
        return name if name.isidentifier() or not name else f"v_{name}"

    def _spelt(self, letter: str) -> str:
        if not f"a{letter}".isidentifier() or not letter.isprintable():
            return "_"
        if letter.isascii() or not self._ascii_only:
            return letter
        plain = unicodedata.normalize("NFD", letter)[0]
        if plain.isascii():
            return plain
        if greek := re.fullmatch(r"GREEK (\w+) LETTER (\w+)", unicodedata.name(plain, "")):
            word = greek[2].lower().replace("lamda", "lambda")
            return word.title() if greek[1] == "CAPITAL" else word
        return f"u{ord(letter):04x}"


def one_line(text: str) -> str:
    """Without line breaks, or the invisible characters that can disguise code."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())
