"""Expressions as a quick numerical function of one vector."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from modelspec.numeric import Array, lambdify
from modelspec.scenario import TIME


class VectorFunction:
    """z ↦ constant + matrix @ z + weights @ factors(z), where time counts among the factors.

    A large plant is mostly linear terms, which need no compiling.
    """

    def __init__(self, variables: Sequence[sp.Symbol], expressions: Sequence[sp.Expr]) -> None:
        column_of = {variable: column for column, variable in enumerate(variables)}
        self.matrix = np.zeros((len(expressions), len(variables)))
        self.constant = np.zeros(len(expressions))
        weights: dict[sp.Expr, Array] = {}
        for row, expression in enumerate(expressions):
            for term in sp.Add.make_args(expression):
                coefficient, factor = term.as_coeff_Mul()
                if factor in column_of and factor != TIME:
                    self.matrix[row, column_of[factor]] += float(coefficient)
                elif term.is_number:
                    self.constant[row] += float(term)
                else:
                    weights.setdefault(factor, np.zeros(len(expressions)))[row] += float(
                        coefficient
                    )
        self.factors = list(weights)
        self.weights = np.reshape(list(weights.values()), (len(weights), len(expressions))).T
        used = sorted({column_of[s] for factor in self.factors for s in factor.free_symbols})
        self._used = np.array(used, dtype=int)
        if used:
            self._evaluate = lambdify([[variables[column] for column in used]], self.factors)

    def __call__(self, z: Array) -> Array:
        result = self.matrix.dot(z) + self.constant
        if self.factors:
            result += self.weights.dot(self._evaluate(z[self._used]))
        return result

    def factors_at(self, points: Array) -> Array:
        """A row for each factor, and a column for each column of `points`."""
        return np.array(self._evaluate(points[self._used]))

    def reads(self) -> Array:
        """1 for each variable that some expression depends on."""
        reads = np.any(self.matrix, axis=0) * 1.0
        reads[self._used] = 1.0
        return reads
