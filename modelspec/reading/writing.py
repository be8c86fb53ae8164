"""Python values as the text of a spec, so that they are read like any other."""

import json
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from modelspec.printing import to_text
from modelspec.source import Key, Source


def name_of(name: Any) -> str:
    """The name of a symbol, or text as it is."""
    if isinstance(name, sp.Derivative):
        return name_of(name.expr) + "_dot" * int(name.derivative_count)
    return str(getattr(name, "name", name))


def spec_text(spec: Mapping[str, Any]) -> str:
    given = {key: value for key, value in spec.items() if value is not None}
    tables = {key: value for key, value in given.items() if isinstance(value, Mapping)}
    lines = _assignments({key: given[key] for key in given if key not in tables}, ())
    for key, table in tables.items():
        if table:
            lines += ["", f"[{_quoted_key(key)}]", *_assignments(table, (key,))]
    return "\n".join(lines) + "\n"


def value_text(value: Any, key: Key) -> str:
    if isinstance(value, np.generic | np.ndarray | sp.MatrixBase):
        value = value.tolist()
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float | Decimal):
        return str(value)
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_assignments(value, key))} }}" if value else "{}"
    if isinstance(value, sp.Equality):
        _check_expressible(value, key)
        return value_text(" = ".join(to_text(side, digits=None) for side in value.args), key)
    if isinstance(value, sp.Expr):
        _check_expressible(value, key)
    if isinstance(value, sp.Expr | Fraction):
        text = to_text(value, digits=None)
        return text if re.fullmatch(r"-?[\d.]+(e-?\d+)?", text) else value_text(text, key)
    if isinstance(value, Iterable) and not isinstance(value, set | frozenset):
        entries = (value_text(entry, (*key, index)) for index, entry in enumerate(value))
        return f"[{', '.join(entries)}]"
    raise Source().error(
        key,
        f"a spec cannot hold a value of type {type(value).__name__}",
        "Give real numbers, text, SymPy expressions, lists or dicts.",
    )


def _check_expressible(expression: sp.Expr, key: Key) -> None:
    """SymPy prints these as names, which could be the user's."""
    if expression.has(sp.I):
        raise Source().error(key, "sympy.I is not a real number", 'Did you mean Symbol("I")?')
    if expression.has(sp.oo, -sp.oo, sp.zoo, sp.nan):
        raise Source().error(key, "part of the expression is not a finite number")
    if any(piece.args[-1].cond != sp.true for piece in expression.atoms(sp.Piecewise)):
        raise Source().error(key, "a Piecewise must cover every case", "End it with (value, True).")
    for call in sorted(expression.atoms(AppliedUndef), key=str):
        if len(call.args) != 1 or not call.args[0].is_Symbol:
            cause = f"{call} would be read as the signal {call.name} at the present time"
            raise Source().error(
                key, cause, "Write a function out, and declare a delay with `delay`."
            )


def _assignments(table: Mapping[Any, Any], key: Key) -> list[str]:
    return [
        f"{_quoted_key(name_of(name))} = {value_text(value, (*key, name_of(name)))}"
        for name, value in table.items()
        if value is not None
    ]


def _quoted_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else value_text(name, ())
