"""What the names in an expression mean, and which of them may stand where."""

import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import sympy as sp

from modelspec.errors import SpecError, suggest
from modelspec.model import Model, Range
from modelspec.reading import limits
from modelspec.reading.arithmetic import Arithmetic, number
from modelspec.reading.library import FUNCTIONS
from modelspec.reading.parser import Parser
from modelspec.scenario import TIME
from modelspec.source import Key, Source

CONSTANTS = ("parameters",)
PLANT = ("parameters", "states", "inputs", "disturbances", "faults")
_ONE = {
    "parameters": "a parameter",
    "states": "a state",
    "variables": "a variable",
    "inputs": "an input",
    "disturbances": "a disturbance",
    "faults": "a fault",
    "outputs": "an output",
    "definitions": "a definition",
    "candidate_sensors": "a candidate sensor",
    "controller": "a controller state",
    "time": "the time",
}
_MEASURED = ("outputs", "candidate_sensors")


def canonical(name: str) -> str:
    """One form for names that look alike, as the micro sign and the Greek mu do."""
    return unicodedata.normalize("NFKC", name)


class Scope:
    """The names of one spec. A kind of name is called after the table that declares it."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.arithmetic = Arithmetic()
        self.meanings: dict[str, dict[str, sp.Expr]] = {}  # by canonical name, then by kind
        self.with_faults: dict[sp.Symbol, sp.Expr] = {}  # parameters and inputs, as faults act
        self.values: dict[sp.Symbol, sp.Expr] = {}  # of the parameters
        self.healthy: dict[sp.Symbol, sp.Expr] = {}  # of the faults and disturbances
        self.calls: dict[str, Callable[[Sequence[Any]], sp.Expr]] = {}
        self.key: Key = ()  # of the expression that is being read
        self._kinds: dict[sp.Symbol, str] = {}

    @classmethod
    def of(cls, model: Model) -> "Scope":
        scope = cls(model.source)
        for kind in (*PLANT, "outputs"):
            for signal in getattr(model, kind):
                scope.bind(signal.name, kind, signal.symbol)
        for name, expression in model.definitions.items():
            scope.bind(name, "definitions", expression)
        scope.values, scope.healthy = model.parameter_values, model.healthy
        return scope

    def bind(self, name: str, kind: str, meaning: sp.Expr) -> None:
        self.meanings.setdefault(canonical(name), {})[kind] = meaning
        if kind != "definitions":
            self._kinds[meaning] = kind

    def declare(self, name: str, kind: str, key: Key) -> sp.Symbol:
        """A new name and its symbol. Only a measurement may repeat the name of what it measures."""
        if not name.isidentifier() or "·" in name:
            raise self.source.error(
                key,
                f"{name!r} cannot be a name",
                "Use letters, digits and _, and start with a letter. "
                "A log's header goes in `column`, and prose in `description`.",
            )
        if len(self.meanings) >= limits.NAMES:
            raise self.source.error(key, f"the spec is over the limit of {limits.NAMES} names")
        label = name
        for other in self.meanings.get(canonical(name), ()):
            if kind not in _MEASURED or other not in ("states", "variables", "definitions"):
                line = self.source.lines.get((other, name))
                cause = f"'{name}' is already {_ONE[other]}" + (f" (line {line})" if line else "")
                raise self.source.error(key, cause, "Rename one of them.")
            label = f"{name}_measured"
        while sp.Symbol(label, real=True) in self._kinds:
            label += "_"
        symbol = sp.Symbol(label, real=True)
        self.bind(name, kind, symbol)
        return symbol

    def unnamed(self, label: str, kind: str) -> sp.Symbol:
        """A symbol that no name stands for. Its label must not be one that can be declared."""
        self._kinds[symbol := sp.Symbol(label, real=True)] = kind
        return symbol

    def symbol(self, name: str, kind: str) -> sp.Symbol:
        return self.meanings[canonical(name)][kind]

    def require(self, name: str, known: Collection[str], kind: str, key: Key) -> None:
        """Refuse a name that is not one of the known ones of that kind."""
        if name not in known:
            others = [_ONE[other] for other in self.meanings.get(canonical(name), ())]
            but = f" but {others[0]}" if others else ""
            raise self.source.error(key, f"{name!r} is not {_ONE[kind]}{but}", suggest(name, known))

    @contextmanager
    def at(self, key: Key) -> Iterator[None]:
        """Give a place to the errors that have none."""
        try:
            yield
        except SpecError as error:
            if error.place:
                raise
            raise self.source.error(key, error.cause, error.cure) from None

    def expression(self, written: Any, key: Key, allowed: Collection[str] = PLANT) -> sp.Expr:
        """A number or the text of an expression, with parameters as symbols."""
        self.key = key
        with self.at(key):
            if isinstance(written, str):
                return Parser(
                    written,
                    lambda name: self._look_up(name, allowed),
                    self.meanings,
                    self.arithmetic,
                    self.calls if allowed != CONSTANTS else {},
                ).parse()
            if isinstance(written, bool) or not isinstance(written, int | float):
                raise SpecError("this should be a number, or an expression in quotes")
            return number(written)

    def evaluated(self, written: Any, key: Key, allowed: Collection[str] = CONSTANTS) -> sp.Expr:
        """The same with each parameter's value put in: by default, a constant."""
        expression = self.expression(written, key, allowed)
        with self.at(key):
            return self.arithmetic.substitute(expression, self.values)

    def positive(self, written: Any, key: Key, *, or_zero: bool = False) -> sp.Expr:
        value = self.evaluated(written, key)
        if float(value) < 0 or (float(value) == 0 and not or_zero):
            wanted = "zero or more" if or_zero else "above zero"
            raise self.source.error(key, f"this should be {wanted}, not {float(value):g}")
        return value

    def operating_value(self, written: Any, key: Key, span: Range | None) -> sp.Expr:
        if written is not None:
            return self.evaluated(written, key)
        return (span[0] + span[1]) / 2 if span else sp.S.Zero

    def range(self, written: Any, key: Key) -> Range | None:
        if written is None:
            return None
        low, high = (self.evaluated(end, (*key, index)) for index, end in enumerate(written))
        if float(high - low) <= 0:
            cause = f"the lower end, {float(low):g}, is not below the upper end, {float(high):g}"
            raise self.source.error(key, cause, "Write [low, high].")
        return low, high

    def _look_up(self, name: str, allowed: Collection[str]) -> sp.Expr:
        meanings = self.meanings.get(canonical(name))
        if meanings is None:
            return self._built_in(name, allowed)
        # An output is declared last, and hides the state of its name where outputs may stand.
        for kind, meaning in reversed(meanings.items()):
            if kind == "definitions":
                return self._definition(name, meaning, allowed)
            if kind in allowed or (kind == "variables" and allowed == PLANT):
                return self.with_faults.get(meaning, meaning) if "faults" in allowed else meaning
        raise _misplaced(f"'{name}' is {_ONE[next(iter(meanings))]}", allowed)

    def _definition(self, name: str, meaning: sp.Expr, allowed: Collection[str]) -> sp.Expr:
        if set(PLANT) <= set(allowed):
            return meaning
        absent = {s: value for s, value in self.healthy.items() if self._kinds[s] not in allowed}
        meaning = self.arithmetic.substitute(meaning, absent)
        for symbol in sorted(meaning.free_symbols, key=str):
            if self._kinds[symbol] not in allowed:
                what = f"'{name}' depends on '{symbol}', {_ONE[self._kinds[symbol]]}"
                raise _misplaced(what, allowed)
        return meaning

    def _built_in(self, name: str, allowed: Collection[str]) -> sp.Expr:
        if name in ("pi", "π"):
            return sp.pi
        if name in ("t", "time"):
            if "time" in allowed:
                return TIME
            raise SpecError(
                f"'{name}' is not declared, and the time cannot be used here",
                "Only a scenario's signals vary with time: declare an input and set it there.",
            )
        if name in FUNCTIONS:
            raise SpecError(f"'{name}' is a function", f"Write {name}({FUNCTIONS[name][0]}).")
        usable = {*allowed, "variables", "definitions"}
        known = [known for known, kinds in self.meanings.items() if usable & kinds.keys()]
        cure = suggest(name, known) if known else "Declare it under [parameters]."
        if name == "e":
            cure = "Write exp(x) for e^x."
        elif not name.isidentifier():
            cure = "Write powers as x^2, and indices as x1."
        raise SpecError(f"'{name}' is not declared", cure)


def _misplaced(what: str, allowed: Collection[str]) -> SpecError:
    kinds = ", ".join(kind.replace("controller", "controller states") for kind in allowed)
    return SpecError(f"{what}, which cannot be used here", f"This may depend on: {kinds}.")
