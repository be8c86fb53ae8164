"""The paper's nominal model, y⁽ⁿ⁾ = f + b0 u: each output's order and b0, derived or given."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from codegen.schemes.base import option_error, per_signal
from codegen.schemes.eso.extended_system import ExtendedSystem, right_inverse
from codegen.schemes.eso.options import HIGHEST_ORDER, SchemeOptions
from modelspec.derivatives import derivatives, linearisation
from modelspec.discretisation import sampled, zero_order_hold
from modelspec.errors import suggest
from modelspec.model import Model, ObserverSpec, names
from modelspec.numeric import Array, to_finite_array
from modelspec.scales import scales, size_of


@dataclass(frozen=True)
class IntegratorChain:
    """Its states are each output and its first n − 1 derivatives, as in (2)."""

    orders: tuple[int, ...]
    b0: Array
    from_state: Array  # the chain's states, as the plant's move them
    to_state: Array  # and back; what the chain does not tell of the plant stays nominal

    @property
    def states(self) -> NDArray[np.intp]:
        """Two rows: the output and the derivative that each state of the chain is."""
        return np.array([(i, k) for i, order in enumerate(self.orders) for k in range(order)]).T

    @property
    def highest(self) -> Array:
        """The rows of `from_state` for the last derivative of each output."""
        return self.from_state[np.cumsum(self.orders) - 1]

    @property
    def is_complete(self) -> bool:
        """Whether the chain's states determine all of the plant's."""
        return bool(np.allclose(np.diag(self.to_state @ self.from_state), 1))

    def extended(self, model: Model, pole: float) -> ExtendedSystem:
        period, (output, k) = float(model.sample_time), self.states
        shift = np.diag(k[1:] > 0, 1) * 1.0
        identity, ends = np.eye(len(k)), np.cumsum(self.orders)
        if model.discrete or model.integrator == "euler":
            A, hold = identity + period * shift, period * identity
        else:
            A, hold = zero_order_hold(shift, period)
        sizes = scales(model).outputs[output] * ((1 - pole) / period) ** k
        C, G = identity[ends - self.orders], hold[:, ends - 1]
        return ExtendedSystem(A, C, G, np.zeros((len(C), len(C))), self.orders, sizes, pole)


def integrator_chain(model: Model, spec: ObserverSpec, options: SchemeOptions) -> IntegratorChain:
    A, B = _rates(model)
    given = per_signal(model, spec, "order", options.order, names(model.outputs), _orders(model))
    orders = tuple(int(order) for order in given)
    from_state = np.array(
        [
            c @ np.linalg.matrix_power(A, k)
            for c, order in zip(sampled(model).C, orders, strict=True)
            for k in range(order)
        ]
    )
    derived = from_state[np.cumsum(orders) - 1] @ B
    sizes = scales(model).states
    to_state = sizes[:, None] * right_inverse(from_state * sizes)
    return IntegratorChain(orders, _b0(model, spec, options, derived), from_state, to_state)


def has_dynamics(model: Model) -> bool:
    """Whether the spec says more than integrators and input gains do."""
    A = derivatives(model).A - int(model.discrete) * sp.eye(len(model.states))
    if not A.free_symbols <= model.parameter_values.keys():
        return True
    links = _pattern(A)
    return bool(np.linalg.matrix_power(links / len(links), len(links)).any())


def fastest_rate(model: Model) -> float:
    """Of the plant's modes at the nominal point, in rad/s."""
    return float(np.abs(np.linalg.eigvals(_rates(model)[0])).max())


def _rates(model: Model) -> tuple[Array, Array]:
    """A and B of dx/dt; in discrete time, of (x⁺ − x)/period."""
    plant = linearisation(model)
    A, B = (to_finite_array(matrix) for matrix in (plant.A, plant.B))
    period = float(model.sample_time)
    return ((A - np.eye(len(A))) / period, B / period) if model.discrete else (A, B)


def _pattern(matrix: sp.Matrix) -> Array:
    return (np.array(matrix, dtype=object) != 0) * 1.0


def _orders(model: Model) -> list[int]:
    """The first derivative of each output in which an input, disturbance or fault appears."""
    plant = derivatives(model)
    driven = _pattern(plant.B.row_join(plant.E).row_join(plant.F)).reshape(len(plant.A[:, 0]), -1)
    links, seen = _pattern(plant.A), _pattern(plant.C)
    orders = np.zeros(len(seen), int)
    for order in range(1, HIGHEST_ORDER + 1):
        orders[(orders == 0) & (seen @ driven).any(axis=1)] = order
        seen = seen @ links
    return np.maximum(orders, 1).tolist()


def _b0(model: Model, spec: ObserverSpec, options: SchemeOptions, derived: Array) -> Array:
    """A bare number stands for the gain of the input that belongs to an output."""
    given, outputs, inputs = options.b0, names(model.outputs), names(model.inputs)
    example = f"b0 = {{ {outputs[0]} = {{ {inputs[0] if inputs else 'u'} = 2.5 }} }}"
    if given is None:
        return derived
    if not inputs:
        raise option_error(model, spec, "b0", "the plant has no inputs", "Leave b0 out.")
    if isinstance(given, list):
        if [len(row) for row in given] != [len(inputs)] * len(outputs):
            cause = f"b0 needs {len(outputs)} rows of {len(inputs)} numbers (outputs by inputs)"
            raise option_error(model, spec, "b0", cause, f"Or write {example}.")
        return np.array(given)
    paired = np.eye(*derived.shape)
    if derived.any():
        effect = np.abs(derived) * [size_of(u) or 1 for u in model.inputs]
        paired = np.eye(len(inputs))[effect.argmax(axis=1)] * derived.any(axis=1, keepdims=True)
    if not isinstance(given, Mapping):
        return np.where(paired > 0, given, derived)
    b0 = derived.copy()
    for output, gains in given.items():
        if output not in outputs:
            cause = f"'{output}' is not an output"
            raise option_error(model, spec, "b0", cause, suggest(output, outputs))
        row = outputs.index(output)
        if isinstance(gains, Mapping):
            b0[row] = per_signal(model, spec, "b0", gains, inputs, derived[row])
        elif paired[row].any() or len(inputs) == 1:
            b0[row, paired[row].argmax()] = gains
        else:
            cause = f"a bare number does not say which input acts on '{output}'"
            raise option_error(model, spec, "b0", cause, f"Write {example}.")
    return b0
