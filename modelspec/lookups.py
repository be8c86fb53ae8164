"""Lookup tables of constants, as functions of the expression language."""

from typing import Any

import numpy as np
import sympy as sp

from modelspec.functions import Compound, Floor, Minimum, Piecewise, sign_of


def _segment(x: sp.Expr, xs: sp.Tuple) -> int | None:
    """How many breakpoints lie at or below a constant x. The last must lie below it."""
    if not x.is_number:
        return None
    signs = [sign_of(x - point) for point in xs]
    return None if None in signs else sum(sign != -1 for sign in signs) - (signs[-1] == 0)


def _table_slope(x: Any, xs: Any, ys: Any) -> Any:
    slopes = np.concatenate(([0.0], np.diff(ys) / np.diff(xs), [0.0]))
    return slopes[np.searchsorted(xs, x, side="right") - (x == xs[-1])]


class Interp(Piecewise):
    """Linear interpolation in a table of constants (two `sympy.Tuple`s), flat past its ends."""

    _imp_ = staticmethod(np.interp)

    @classmethod
    def eval(cls, x: sp.Expr, xs: sp.Tuple, ys: sp.Tuple) -> sp.Expr | None:
        passed = _segment(x, xs)
        if passed is None:
            return None
        left = max(passed - 1, 0)
        return ys[left] + InterpSlope(x, xs, ys) * (x - xs[left])

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return InterpSlope(*self.args) * self.args[0].diff(symbol)


class InterpSlope(Piecewise):
    """The slope of `Interp`: on a breakpoint, that of the segment to its right, if there is one."""

    _imp_ = staticmethod(_table_slope)

    @classmethod
    def eval(cls, x: sp.Expr, xs: sp.Tuple, ys: sp.Tuple) -> sp.Expr | None:
        passed = _segment(x, xs)
        if passed is None:
            return None
        if passed in (0, len(xs)):
            return sp.S.Zero
        return (ys[passed] - ys[passed - 1]) / (xs[passed] - xs[passed - 1])

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return sp.S.Zero


class Entry(Piecewise):
    """Of a table, at a whole position from 0. Any other position gives the first."""

    @classmethod
    def eval(cls, position: sp.Expr, table: sp.Tuple) -> sp.Expr | None:
        return table[int(position)] if position.is_Integer else None


class Interp2(Compound):
    """Bilinear interpolation, flat past the edges: (x, y, xs, ys, rows, in_x, in_y).

    There is a row for each of xs. `in_x` and `in_y` are 1 for the slope in that argument, else 0.
    """

    @staticmethod
    def _imp_(x: Any, y: Any, xs: Any, ys: Any, rows: Any, in_x: int, in_y: int) -> Any:
        def weights(at: Any, points: Any, is_slope: int) -> tuple[Any, tuple[Any, Any]]:
            counts = np.arange(len(points))
            position = np.interp(at, points, counts)
            cell = np.minimum(np.floor(np.nan_to_num(position)), len(points) - 2).astype(int)
            far = _table_slope(at, points, counts) if is_slope else position - cell
            return cell, (1 - is_slope - far, far)

        (i, across), (j, along), table = weights(x, xs, in_x), weights(y, ys, in_y), np.array(rows)
        return sum(across[a] * along[b] * table[i + a, j + b] for a in (0, 1) for b in (0, 1))

    @classmethod
    def formula(cls, *arguments: Any) -> sp.Expr:
        def weights(at: sp.Expr, points: sp.Tuple, is_slope: int) -> tuple[Any, tuple[Any, Any]]:
            counts = sp.Tuple(*range(len(points)))
            position = Interp(at, points, counts)
            cell = Minimum(Floor(position), sp.Integer(len(points) - 2))
            far = InterpSlope(at, points, counts) if is_slope else position - cell
            return cell, (1 - is_slope - far, far)

        x, y, xs, ys, rows, in_x, in_y = arguments
        (i, across), (j, along) = weights(x, xs, in_x), weights(y, ys, in_y)
        table = sp.Tuple(*(entry for row in rows for entry in row))
        corners = [[Entry((i + a) * len(ys) + j + b, table) for b in (0, 1)] for a in (0, 1)]
        return sp.Add(
            *(across[a] * (along[0] * corners[a][0] + along[1] * corners[a][1]) for a in (0, 1))
        )

    @classmethod
    def eval(cls, x: sp.Expr, y: sp.Expr, *rest: Any) -> sp.Expr | None:
        return cls.formula(x, y, *rest) if x.is_number and y.is_number else None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        x, y, *tables, in_x, in_y = self.args
        by_x = 0 if in_x else Interp2(x, y, *tables, 1, in_y) * x.diff(symbol)
        return sp.Add(by_x, 0 if in_y else Interp2(x, y, *tables, in_x, 1) * y.diff(symbol))
