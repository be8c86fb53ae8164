"""A filter's view of unknown inputs that can move the plant onto another branch."""

from collections.abc import Mapping

import numpy as np
import sympy as sp

from codegen.program.equations import evaluate
from codegen.program.operations import (
    beside,
    column_sums,
    finite,
    largest,
    sqrt,
    square,
    total,
    where,
)
from codegen.program.values import Operand, Value, as_value
from codegen.schemes.filtering.margins import SAFETY
from codegen.schemes.filtering.prediction import equations_at, signal_slope
from modelspec.branches import branch_slopes, has_only_mild_kinks, steepness, switches, turns
from modelspec.curvature import curved_signals, point_signals
from modelspec.discretisation import sampled
from modelspec.model import Model, symbols
from modelspec.scales import declared_size, telling_size
from modelspec.substitution import with_clamped_roots

Point = tuple[Value, Value, Value]  # the state, the inputs and the `point_signals`


class Switching:
    def __init__(self, model: Model) -> None:
        self._model, self._n = model, len(model.states)
        self._signals = {signal.name: signal for signal in (*model.disturbances, *model.faults)}

    def is_sloped(self, name: str, *at: Value) -> Operand:
        """If not, its estimate is no size of the signal."""
        if not switches(self._model, self._signals[name].symbol):
            return 1
        slope = signal_slope(self._model, name)
        return equations_at(self._model, [sp.Matrix([steepness(slope)])], *at)[0] > 0

    def sizes(
        self, at: Point, H: Value, weights: Value, left: Value, estimates: Mapping[str, Value]
    ) -> dict[str, Value]:
        """How large each signal may be that has another direction on another branch.

        Its estimate along the present slope misses what is `left` of the innovation.
        """
        model, n, found = self._model, self._n, {}
        for name, estimate in estimates.items():
            signal = self._signals[name]
            is_followed = signal in curved_signals(model) and has_only_mild_kinks(
                model, signal.symbol
            )
            if turns(model, signal.symbol) and not is_followed:
                (branches,) = equations_at(model, [branch_slopes(model, signal.symbol)], *at)
                shown = H[:, :n] @ (sampled(model).hold @ branches[:n]) + branches[n:]
                faintest = -largest(-column_sums(weights * square(shown)))
                size = abs(estimate) + sqrt(total(weights * square(left)) / faintest)
                most = declared_size(signal) or telling_size(model, name)
                found[name] = where(size < most, size, most)
        return found

    def errors(self, at: Point, sizes: Mapping[str, Value]) -> Value:
        """Columns: what signals of about these sizes add to the equations, beside their slopes."""
        model = self._model
        columns = [as_value(np.zeros((self._n + len(model.outputs), 0)))]
        for name, size in sizes.items():
            signal = self._signals[name].symbol
            here, opened = equations_at(
                model, [signal_slope(model, name), branch_slopes(model, signal)], *at
            )
            columns.append(where(self.is_sloped(name, *at), 0, SAFETY * size) * opened)
            for step in (SAFETY * size, -SAFETY * size):
                columns.append(effect_at(model, signal, step, *at) - here * step)
        errors = beside(columns)
        return where(finite(errors), errors, 0)


def effect_at(
    model: Model, signal: sp.Symbol, size: Value, x: Value, u: Value, disturbances: Value
) -> Value:
    """What so much more of the signal adds to the dynamics and then the outputs, exactly."""
    step, states = sp.Dummy(real=True), symbols(model.states)
    equations = model.dynamics.col_join(model.measurements)
    effect = equations.xreplace({signal: signal + step}) - equations
    effect = effect.xreplace({fault.symbol: sp.S.Zero for fault in model.faults})
    values = {states: x, symbols(model.inputs): u, symbols(point_signals(model)): disturbances}
    return evaluate([with_clamped_roots(effect, states)], values | {(step,): size})[0]
