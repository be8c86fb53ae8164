"""The `[linear]` table: naming the rows and columns of its matrices, and its equations."""

from functools import cmp_to_key
from typing import Any

import sympy as sp

from modelspec.model import Model
from modelspec.reading.arithmetic import number
from modelspec.reading.schema import (
    DisturbanceTable,
    FaultTable,
    InputTable,
    OutputTable,
    Spec,
    StateTable,
)
from modelspec.reading.scope import CONSTANTS, Scope
from modelspec.source import Source

Term = tuple[sp.Rational, sp.Symbol]

# The signals along each matrix's rows and columns.
_SHAPES = {
    "A": ("states", "states"),
    "C": ("outputs", "states"),
    "B": ("states", "inputs"),
    "D": ("outputs", "inputs"),
    "E": ("states", "disturbances"),
    "Ey": ("outputs", "disturbances"),
    "F": ("states", "faults"),
    "Fy": ("outputs", "faults"),
}
_DEFAULTS = {
    "states": ("x", StateTable),
    "outputs": ("y", OutputTable),
    "inputs": ("u", InputTable),
    "disturbances": ("d", DisturbanceTable),
    "faults": ("f", FaultTable),
}
_OWN_EQUATION = ("equation", "distribution", "parameter", "actuator", "sensor")


class Linear:
    def __init__(self, spec: Spec, source: Source) -> None:
        self._source = source
        self._matrices: dict[str, list[list[Any]]] = {}
        self._counts: dict[str, tuple[int, str]] = {}  # and the matrix that settled each
        given = {letter for letter in _SHAPES if getattr(spec.linear, letter) is not None}
        is_static = given and given <= {"D", "Ey", "Fy"}
        for letter in _SHAPES:
            written = getattr(spec.linear, letter)
            if written and written[0] != []:
                self._add(letter, written)
            elif letter in ("A", "C") and not is_static:
                cure = "Give A and C, or for a plant with no state only D, Ey and Fy."
                raise source.error(
                    ("linear", letter),
                    f"'{letter}' is missing" if written is None else f"{letter} is empty",
                    cure,
                )
        self._names: dict[str, list[str]] = {}
        tables = {kind: self._name(kind, getattr(spec, kind)) for kind in self._counts}
        self.spec = spec.model_copy(update=tables)  # with every signal declared

    def _add(self, letter: str, rows: list[Any]) -> None:
        kinds = _SHAPES[letter]
        if not isinstance(rows[0], list):
            is_row = letter == "C" or (letter != "A" and self._counts.get(kinds[0], (1,))[0] == 1)
            rows = [rows] if is_row else [[entry] for entry in rows]
        shape = (len(rows), len(rows[0]))
        for kind, count, side in zip(kinds, shape, ("rows", "columns"), strict=True):
            wanted, settled_by = self._counts.setdefault(kind, (count, letter))
            if count != wanted:
                raise self._source.error(
                    ("linear", letter),
                    f"{letter} is {shape[0]}×{shape[1]}, but needs {wanted} {side}: "
                    f"{settled_by} gives {wanted} {kind}",
                    f"{letter} has a row for each of the {kinds[0]}, "
                    f"and a column for each of the {kinds[1]}.",
                )
        self._matrices[letter] = rows

    def _name(self, kind: str, declared: dict[str, Any]) -> dict[str, Any]:
        """Match the declared signals that have no equation of their own to rows or columns."""
        (count, letter), (prefix, table) = self._counts[kind], _DEFAULTS[kind]
        numbered = [f"{prefix}{index + 1}" for index in range(count)]
        free = [
            name
            for name, entry in declared.items()
            if all(getattr(entry, key, None) in (None, {}) for key in _OWN_EQUATION)
        ]
        if set(free) <= set(numbered):
            for name in sorted((declared.keys() - free) & set(numbered)):
                raise self._source.error(
                    (kind, name),
                    f"'{name}' is already the name of one of the {kind} of {letter}",
                    f"Rename it, or name all {count} of those in [{kind}].",
                )
            self._names[kind] = numbered
            if len(free) < count or free != numbered:
                return {name: table() for name in numbered} | declared
        elif len(free) != count:
            raise self._source.error(
                (kind,),
                f"[{kind}] names {len(free)} for the matrices, but {letter} has {count} {kind}",
                f"Name all {count} in order, or use the names {prefix}1, {prefix}2, ….",
            )
        self._names[kind] = free
        return declared

    def equations(self, kind: str, scope: Scope) -> dict[str, sp.Expr]:
        """The right-hand side of each state or output."""
        numeric: dict[str, list[Term]] = {name: [] for name in self._names.get(kind, ())}
        symbolic: dict[str, list[sp.Expr]] = {name: [] for name in numeric}
        for letter, rows in self._matrices.items():
            row_kind, column_kind = _SHAPES[letter]
            if row_kind != kind:
                continue
            symbols = [scope.symbol(name, column_kind) for name in self._names[column_kind]]
            signals = [scope.with_faults.get(symbol, symbol) for symbol in symbols]
            for index, (name, row) in enumerate(zip(numeric, rows, strict=True)):
                with scope.at(("linear", letter, index)):
                    for column, (entry, signal) in enumerate(zip(row, signals, strict=True)):
                        if isinstance(entry, str):
                            key = ("linear", letter, index, column)
                            scope.expression(entry, key, CONSTANTS)  # refuses other names
                            symbolic[name].append(scope.expression(entry, key) * signal)
                        elif coefficient := number(entry):
                            numeric[name] += [(coefficient, s) for s in signal.args or (signal,)]
        return {name: sp.Add(_sum(numeric[name]), *symbolic[name]) for name in numeric}

    def check_used(self, model: Model) -> None:
        """A disturbance whose matrix was forgotten would pass for decoupled."""
        if "disturbances" in self._counts or not model.disturbances:
            return
        used = model.dynamics.free_symbols | model.measurements.free_symbols
        for name in (signal.name for signal in model.disturbances if signal.symbol not in used):
            cure = "Give it a column in E or Ey of [linear]."
            raise self._source.error(("disturbances", name), f"'{name}' enters no equation", cure)


def _sum(terms: list[Term]) -> sp.Expr:
    """What `sympy.Add` gives for multiples of distinct symbols, at a fraction of its cost."""
    # Nearly SymPy's order, which leaves the slow sort that follows little to do.
    terms.sort(key=lambda term: (term[0].q > 1, term[0].p, term[0].q, term[1].name))
    products = [s if c is sp.S.One else sp.Mul(c, s, evaluate=False) for c, s in terms]
    return sp.Add(*sorted(products, key=cmp_to_key(sp.Basic.compare)), evaluate=False)
