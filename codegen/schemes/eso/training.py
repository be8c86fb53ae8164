"""Training the networks on seeded runs of the model, all simulated side by side."""

from collections.abc import Callable

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from codegen.schemes.base import cannot_build, option_error
from codegen.schemes.eso.channels import fastest_rate, has_dynamics
from codegen.schemes.eso.history import difference_spread, spacing
from codegen.schemes.eso.network import Network, fit_network
from codegen.schemes.eso.options import SchemeOptions
from codegen.schemes.eso.plan import Plan
from codegen.schemes.eso.signatures import Signatures
from codegen.schemes.eso.tuning import quantile
from modelspec.discretisation import discretise, runge_kutta_steps, sampled
from modelspec.model import Model, ObserverSpec, symbols
from modelspec.numeric import Array, lambdify, runge_kutta
from modelspec.substitution import substituted, with_clamped_roots

_RUNS = 300  # for each fault
SHARES = np.linspace(0.1, 1.0, 10)  # of its range: the sizes that a network is trained on
_INPUT_SPREAD = 0.25  # of each nominal input
_WANDERING_STEPS = 60
_LONGEST_WINDOW = 2000  # samples


class _Plant:
    """The model, with a column of states, inputs and faults for each run."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._rates, self.measure = (
            self._function(model.dynamics),
            self._function(model.measurements),
        )

    def _function(self, equations: sp.Matrix) -> Callable[[Array, Array, Array], Array]:
        model = self._model
        known = model.parameter_values | {d.symbol: d.nominal for d in model.disturbances}
        entries = [
            with_clamped_roots(substituted(e, known), symbols(model.states)) for e in equations
        ]
        groups = [symbols(signals) for signals in (model.states, model.inputs, model.faults)]
        function = lambdify(groups, entries)
        return lambda x, u, faults: np.array(np.broadcast_arrays(x[0], *function(x, u, faults))[1:])

    def advance(self, x: Array, u: Array, faults: Array, span: Array | float, steps: int) -> Array:
        if self._model.discrete:
            return self._rates(x, u, faults)
        return runge_kutta(
            lambda _, state: np.nan_to_num(span * self._rates(state, u, faults)), x, 1.0, steps
        )


def train(
    plan: Plan, spec: ObserverSpec, options: SchemeOptions, signatures: Signatures
) -> dict[int, Network]:
    """A network for each fault that leaves a lasting change, by the fault's place in the spec."""
    model, generator = plan.model, np.random.default_rng(options.seed)
    trained = np.flatnonzero(signatures.seen & ~signatures.spiky)
    _check(plan, spec, trained)
    owner = np.repeat(trained, _RUNS)
    runs = np.arange(len(owner))
    before = np.zeros((len(model.faults), len(owner)))
    earlier = generator.choice(trained, len(owner))  # in half the runs, another fault came first
    before[earlier, runs] = _sizes(model, earlier, generator) * (generator.random(len(owner)) < 0.5)
    before[owner, runs] = 0
    after = before.copy()
    after[owner, runs] = sizes = _sizes(model, owner, generator)

    with np.errstate(all="ignore"):
        features, detected = _observe(plan, options, signatures, before, after, generator)
    networks = {}
    for fault in trained.tolist():
        usable = (owner == fault) & detected & np.isfinite(features).all(axis=1)
        if usable.sum() < _RUNS / 4:
            raise cannot_build(
                model,
                spec,
                f"too few training runs show '{model.faults[fault].name}' above the noise",
                'Lower the bandwidth, widen the fault\'s range, or set sizing = "model".',
            )
        networks[fault] = fit_network(features[usable], sizes[usable], generator)
    return networks


def _check(plan: Plan, spec: ObserverSpec, trained: NDArray[np.intp]) -> None:
    model = plan.model
    if not has_dynamics(model) or not len(trained):
        cause = "the network is trained on simulated faults, and the spec gives none to simulate"
        cure = "Write the dynamics, however roughly, with the process faults in them."
        raise option_error(model, spec, "sizing", cause, cure)
    if plan.window > _LONGEST_WINDOW:
        cause = f"at this bandwidth each training run would take {6 * plan.window} samples"
        raise option_error(
            model, spec, "sizing", cause, "Raise the bandwidth, or sample less often."
        )
    for fault in (model.faults[j] for j in trained):
        if not fault.range:
            cause = f"the network needs the sizes that '{fault.name}' can have"
            raise model.source.error(("faults", fault.name), cause, "Give it a `range`.")


def _sizes(model: Model, faults: NDArray[np.intp], generator: np.random.Generator) -> Array:
    ends = np.array([[float(end) for end in model.faults[j].range or ()] for j in faults])
    side = np.where(
        ends[:, 0] >= 0, 1, np.where(ends[:, 1] <= 0, 0, generator.integers(2, size=len(ends)))
    )
    return ends[np.arange(len(ends)), side] * generator.choice(SHARES, len(ends))


def _observe(
    plan: Plan,
    options: SchemeOptions,
    signatures: Signatures,
    before: Array,
    after: Array,
    generator: np.random.Generator,
) -> tuple[Array, Array]:
    """Each run's features when its change is due, and whether it was detected at all."""
    model, system, chain = plan.model, plan.system, plan.channels
    assert chain is not None
    plant, nominal, count = _Plant(model), sampled(model), before.shape[1]
    period, (n, p) = float(model.sample_time), system.G.shape
    substeps = runge_kutta_steps(model) if discretise(model).is_stepped else 1
    u = nominal.u0[:, None] * (
        1 + _INPUT_SPREAD * generator.uniform(-1, 1, (len(nominal.u0), count))
    )
    x = np.tile(nominal.x0[:, None], count)
    stride = generator.random(count) ** 2 / max(fastest_rate(model), plan.bandwidth / 100)
    for _ in range(_WANDERING_STEPS):  # to operating points of their own
        x = plant.advance(x, u, before, stride, 1)

    gap = spacing(plan)
    onset = plan.warm_up + 4 * gap
    bias = nominal.y0[:, None] + nominal.D @ (u - nominal.u0[:, None])
    drive = np.vstack([system.G @ chain.b0 @ u, np.zeros((p, count))])
    z = np.vstack([system.locate @ (plant.measure(x, u, before) - bias), -chain.b0 @ u])
    history = []
    for k in range(onset + 2 * plan.window + options.persistence):
        faults = after if k >= onset else before
        z = system.error @ z + system.L @ (plant.measure(x, u, faults) - bias) + drive
        x = plant.advance(x, u, faults, period, substeps)
        if k >= plan.warm_up:
            history.append(z)

    past, runs = np.array(history).transpose(0, 2, 1), np.arange(count)  # by time, run and state
    w = past[:, :, n:] @ signatures.projection.T
    recent = 4 * gap - gap // 2 - generator.integers(gap, size=count) - 1
    reach = (np.arange(len(w))[:, None] - recent)[:, :, None] / (2 * gap)
    change = w - w[recent, runs] - reach * (w[recent, runs] - w[recent - 2 * gap, runs])
    noise = plan.deviation * np.sqrt(difference_spread(reach))
    over = (np.abs(change) > quantile(p, options) * noise).any(axis=2)[4 * gap :][: plan.window]
    due = 4 * gap + over.argmax(axis=0) + options.persistence - 1 + plan.window
    seen = change[due, runs] + noise[due, runs] * generator.standard_normal((count, p))
    return np.hstack([seen, past[due, runs, :n]]), over.any(axis=0)
