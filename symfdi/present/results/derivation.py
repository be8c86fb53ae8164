"""What `derive` returns."""

from collections.abc import Iterator

from symfdi.design import derivation
from symfdi.present.text import derive


class Derivation(derivation.Derivation):
    def text(self) -> str:
        """What the command prints."""
        return derive.text(self)

    __repr__ = text

    def latex(self) -> str:
        """An `aligned` environment of amsmath, in display math."""
        return derive.latex(self)

    def sections(self) -> Iterator[derive.Section]:
        """Each matrix that is shown, with its title."""
        return derive.sections(self)

    def summary(self) -> str:
        """The time domain and the discretisation, in one line."""
        return derive.summary(self)

    def _repr_latex_(self) -> str:
        body = self.latex().partition("\\[")[2].rpartition("\\]")[0]
        return f"$${body}$$"
