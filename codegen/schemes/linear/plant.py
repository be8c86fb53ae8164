"""The linearised plant in units that suit the arithmetic, whatever units it was written in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import sympy as sp

from codegen.schemes.linear.subspaces import independent, span, unit_columns
from modelspec.analysis.modes import modes_of
from modelspec.branches import branch_slopes, switches
from modelspec.derivatives import jacobian, linearisation
from modelspec.discretisation import sampled, zero_order_hold
from modelspec.model import Model, symbols
from modelspec.numeric import Array, lambdify, to_finite_array
from modelspec.scales import scales, size_of

_LEAST_STATE_NOISE = 1e-3  # in resolutions; with none, a filter would never settle
_ALIKE = 10.0  # outputs whose noise differs by less keep the Euclidean length of the papers


@dataclass(frozen=True)
class System:
    """dx/dt or x⁺ = A x + B v + E d and y = C x + D v + G d, with time counted in samples.

    The known input v is u less its nominal value, and then a 1 that carries the plant's drift.
    The noises are standard deviations in one sample.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    E: Array
    G: Array
    state_noise: Array
    output_noise: Array
    discrete: bool
    share: Array | None = None  # if given, the plant's own state is x + share · d

    @property
    def noise(self) -> Array:
        return np.concatenate([self.state_noise, self.output_noise])


@dataclass(frozen=True)
class Distribution:
    """How a disturbance or fault enters: rows for the dynamics, then for the outputs."""

    basis: Array  # unit columns that span it over the whole operating range
    column: Array | None  # for one unit of the signal; None if that depends on the operating point
    slope: sp.Matrix  # the same in the spec's units, as a function of the states and inputs


@dataclass(frozen=True, eq=False)
class Plant:
    """x = x0 + state_unit · (scaled state), and likewise y."""

    model: Model
    original: System  # in the spec's own time domain
    sampled: System  # from one sample to the next, with a zero-order hold
    hold: Array  # from a constant in the original dynamics to its effect on the next state
    state_unit: Array
    output_unit: Array
    period: float  # the original system's unit of time, in the spec's
    x0: Array
    u0: Array
    y0: Array
    distributions: dict[str, Distribution]

    @property
    def row_scale(self) -> Array:
        """From the spec's dynamics and outputs to the original system's."""
        return np.concatenate([self.period / self.state_unit, 1 / self.output_unit])

    def unknown_inputs(self, signals: Sequence[str]) -> Array:
        """E over G, before sampling: independent columns that span these signals, in order."""
        none = np.zeros((len(self.row_scale), 0))
        return independent(np.hstack([none, *(self.distributions[s].basis for s in signals)]))

    def entering(self, signals: Sequence[str], *, sampled: bool = True) -> tuple[Array, Array]:
        """E and G."""
        E, G = np.split(self.unknown_inputs(signals), [len(self.x0)])
        return self.hold @ E if sampled else E, G

    def system(self, signals: Sequence[str], *, sampled: bool = True) -> System:
        """With these signals as the unknown input d."""
        E, G = self.entering(signals, sampled=sampled)
        return replace(self.sampled if sampled else self.original, E=E, G=G)


@lru_cache(maxsize=16)
def scaled_plant(model: Model) -> Plant:
    """A continuous plant is always sampled exactly, whatever its `integrator`."""
    sizes, point = scales(model), sampled(model)
    x, y = sizes.resolution, sizes.output_noise
    if y.max() <= _ALIKE * y.min():
        y = np.full(len(y), y.max())
    period = 1.0 if model.discrete else float(model.sample_time)
    slopes = linearisation(model)
    A, B, f = (to_finite_array(m) for m in (slopes.A, slopes.B, slopes.f))
    drift = f[:, 0] - point.x0 * model.discrete
    original = System(
        A=period * A * x / x[:, None],
        B=period * np.column_stack([B, drift]) / x[:, None],
        C=point.C * x / y[:, None],
        D=np.column_stack([point.D, 0 * y]) / y[:, None],
        E=np.zeros((len(x), 0)),
        G=np.zeros((len(y), 0)),
        state_noise=np.maximum(sizes.state_noise / x, _LEAST_STATE_NOISE),
        output_noise=sizes.output_noise / y,
        discrete=model.discrete,
    )
    Phi, hold = (original.A, np.eye(len(x))) if model.discrete else zero_order_hold(original.A, 1.0)
    zoh = replace(original, A=Phi, B=hold @ original.B, discrete=True)
    signals = _distributions(model, np.concatenate([period / x, 1 / y]))
    return Plant(model, original, zoh, hold, x, y, period, point.x0, point.u0, point.y0, signals)


def _distributions(model: Model, row_scale: Array) -> dict[str, Distribution]:
    signals = (*model.disturbances, *model.faults)
    slopes = jacobian(model.dynamics.col_join(model.measurements), symbols(signals))
    found = {}
    for index, signal in enumerate(signals):
        others = {f.symbol: sp.S.Zero for f in model.faults if f is not signal}
        general = slopes[:, index].xreplace(others).xreplace(model.parameter_values)
        slope = slopes[:, index].xreplace(model.healthy)
        at_health = slope.xreplace(model.parameter_values)
        column = None
        if not at_health.free_symbols:
            column = to_finite_array(at_health)[:, 0] * row_scale
        if general.free_symbols or column is None or switches(model, signal.symbol):
            every = sp.Matrix.hstack(general, branch_slopes(model, signal.symbol))
            basis = spanned_by(model, every, row_scale)
        else:
            basis = unit_columns(column[:, None])
        found[signal.name] = Distribution(basis, column, slope)
    return found


def _over_the_range(model: Model, column: sp.Matrix) -> Array:
    """Its values, as columns, at seeded points. A parameter's fault vanishes on a plant at rest,
    so the nominal point alone will not do.
    """
    signals = (*model.states, *model.inputs, *model.disturbances, *model.faults)
    random, count = np.random.default_rng(0), 2 * len(column) + 32
    widths = dict(zip(symbols(model.states), scales(model).states, strict=True))
    points = []
    for signal in signals:
        centre = float(model.nominal_point[signal.symbol])
        reach = (widths.get(signal.symbol) or size_of(signal, centre) or 1.0) / 2
        low, high = map(float, signal.range or (centre - reach, centre + reach))
        points.append(random.uniform(low, high, count))
    for turn, mode in enumerate(modes := modes_of(model)):
        for symbol, setting in mode.settings.items():
            values = points[symbols(signals).index(symbol)][turn :: len(modes)]
            values[:] = random.uniform(float(setting.low), float(setting.high), len(values))
    function = lambdify([symbols(signals)], list(column.xreplace(model.parameter_values)))
    with np.errstate(all="ignore"):
        return np.array([entry + np.zeros(count) for entry in function(points)])


def spanned_by(model: Model, columns: sp.Matrix, row_scale: Array) -> Array:
    """An orthonormal basis of all the values of columns of expressions, with their zeros kept."""
    values = np.hstack([_over_the_range(model, columns[:, k]) for k in range(columns.cols)])
    values = values * row_scale[:, None]
    values = unit_columns(values[:, np.isfinite(values).all(axis=0)])
    return span(values) * values.any(axis=1, keepdims=True)
