"""Keeping an estimate on the lookup tables that measure it: past their ends no slope leads back."""

import numpy as np
import sympy as sp

from codegen.program.operations import clip, diagonal, maximum, minimum, square, where
from codegen.program.values import Value
from codegen.schemes.filtering.acquisition import first_deviation
from codegen.schemes.filtering.margins import SAFETY
from modelspec.derivatives import derivatives
from modelspec.graph import parts, rewritten
from modelspec.lookups import Interp
from modelspec.model import Model, symbols

_VAGUE = 0.03  # of a state's first deviation


class Tables:
    """For the states that the outputs see only through tables, as a cell's state of charge."""

    def __init__(self, model: Model) -> None:
        outputs, states = derivatives(model).h, symbols(model.states)
        tables = {table for table in parts(outputs, Interp) if table.args[0] in states}
        marks = {table: sp.Dummy() for table in tables}
        seen_otherwise = rewritten(outputs, lambda layer: layer.xreplace(marks)).free_symbols
        ends: dict[int, list[float]] = {}
        for state, points, _ in (table.args for table in tables):
            if state not in seen_otherwise and not points.free_symbols:
                ends.setdefault(states.index(state), []).extend(map(float, points))
        self._rows = sorted(ends)
        self._low, self._high = (np.array([f(ends[row]) for row in self._rows]) for f in (min, max))
        self._vague = (_VAGUE * first_deviation(model)[self._rows]) ** 2

    def prediction(self, z: Value, P: Value) -> Value:
        """The plant may leave its tables, but a state that is still vague is sought on them."""
        if not self._rows:
            return z
        inside = clip(z[self._rows], self._low, self._high)
        return self._moved(z, P, inside, diagonal(P)[self._rows] > self._vague)

    def estimate(self, z: Value, predicted: Value, P: Value) -> Value:
        """A correction does not carry a state off its tables, unless plainly so."""
        if not self._rows:
            return z
        before, after = predicted[self._rows], z[self._rows]
        inside = clip(after, minimum(self._low, before), maximum(self._high, before))
        near = square(after - inside) < SAFETY**2 * diagonal(P)[self._rows]
        return self._moved(z, P, inside, near)

    def _moved(self, z: Value, P: Value, inside: Value, wanted: Value) -> Value:
        """The other states move along, as far as their errors go with these."""
        pull = where(wanted, (inside - z[self._rows]) / diagonal(P)[self._rows], 0)
        place = np.eye(len(z))[:, self._rows]
        return where(place @ wanted > 0, place @ inside, z + P[:, self._rows] @ pull)
