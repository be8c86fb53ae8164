"""Training the networks on seeded runs of the model, all simulated side by side."""

from collections.abc import Callable

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from codegen.schemes.base import cannot_build, option_error
from codegen.schemes.eso.algorithm import Network, change_from_trend, change_variance, observe
from codegen.schemes.eso.integrator_chain import fastest_rate, has_dynamics
from codegen.schemes.eso.network import fit_network
from codegen.schemes.eso.observer import ESO
from codegen.schemes.eso.references import snapshot_interval
from codegen.schemes.eso.signatures import Signatures
from modelspec.discretisation import discretise, runge_kutta_steps, sampled
from modelspec.model import Model, symbols
from modelspec.numeric import Array, lambdify, runge_kutta
from modelspec.substitution import substituted, with_clamped_roots

_RUNS = 300  # for each fault
SHARES = np.linspace(0.1, 1.0, 10)  # of its range: the sizes that a network is trained on
_INPUT_SPREAD = 0.25  # of each nominal input
_WANDERING_STEPS = 60
_LONGEST_SETTLING = 2000  # samples


def train(signatures: Signatures) -> dict[int, Network]:
    """A network for each fault that leaves a lasting change, by the fault's place in the spec."""
    eso, model = signatures.eso, signatures.eso.model
    generator = np.random.default_rng(eso.options.seed)
    trained = np.flatnonzero(signatures.detectable & ~signatures.spikes)
    _check(eso, trained)
    owner = np.repeat(trained, _RUNS)
    runs = np.arange(len(owner))
    before = np.zeros((len(model.faults), len(owner)))
    earlier = generator.choice(trained, len(owner))  # in half the runs, another fault came first
    before[earlier, runs] = _sizes(model, earlier, generator) * (generator.random(len(owner)) < 0.5)
    before[owner, runs] = 0
    after = before.copy()
    after[owner, runs] = sizes = _sizes(model, owner, generator)

    with np.errstate(all="ignore"):
        features, detected = _simulate(signatures, before, after, generator)
    networks = {}
    for fault in trained.tolist():
        usable = (owner == fault) & detected & np.isfinite(features).all(axis=1)
        if usable.sum() < _RUNS / 4:
            cause = f"too few training runs show '{model.faults[fault].name}' above the noise"
            cure = 'Lower the bandwidth, widen the fault\'s range, or set sizing = "model".'
            raise cannot_build(model, eso.spec, cause, cure)
        networks[fault] = fit_network(features[usable], sizes[usable], generator)
    return networks


def _check(eso: ESO, trained: NDArray[np.intp]) -> None:
    model, spec = eso.model, eso.spec
    if not has_dynamics(model) or not len(trained):
        cause = "the network is trained on simulated faults, and the spec gives none to simulate"
        cure = "Write the dynamics, however roughly, with the process faults in them."
        raise option_error(model, spec, "sizing", cause, cure)
    if eso.settling > _LONGEST_SETTLING:
        cause = f"at this bandwidth each training run would take {6 * eso.settling} samples"
        cure = "Raise the bandwidth, or sample less often."
        raise option_error(model, spec, "sizing", cause, cure)
    for fault in (model.faults[j] for j in trained):
        if not fault.range:
            cause = f"training the network needs the sizes that '{fault.name}' can have"
            raise model.source.error(("faults", fault.name), cause, "Give it a `range`.")


def _sizes(model: Model, faults: NDArray[np.intp], generator: np.random.Generator) -> Array:
    ends = np.array([[float(end) for end in model.faults[j].range or ()] for j in faults])
    side = np.where(
        ends[:, 0] >= 0, 1, np.where(ends[:, 1] <= 0, 0, generator.integers(2, size=len(ends)))
    )
    return ends[np.arange(len(ends)), side] * generator.choice(SHARES, len(ends))


def _batched(model: Model, equations: sp.Matrix) -> Callable[[Array, Array, Array], Array]:
    """A function of states, inputs and faults, each with a column for each run."""
    known = model.parameter_values | {d.symbol: d.nominal for d in model.disturbances}
    groups = [symbols(signals) for signals in (model.states, model.inputs, model.faults)]
    entries = [with_clamped_roots(substituted(entry, known), groups[0]) for entry in equations]
    function = lambdify(groups, entries)
    return lambda x, u, faults: np.array(np.broadcast_arrays(x[0], *function(x, u, faults))[1:])


def _simulate(
    signatures: Signatures, before: Array, after: Array, generator: np.random.Generator
) -> tuple[Array, Array]:
    """Each run's Δz2 and z1 when its change has settled, and whether it was detected at all."""
    eso = signatures.eso
    model, system, chain = eso.model, eso.system, eso.chain
    assert chain is not None
    nominal, count = sampled(model), before.shape[1]
    dynamics, measure = _batched(model, model.dynamics), _batched(model, model.measurements)
    substeps = runge_kutta_steps(model) if discretise(model).is_stepped else 1
    shifts = _INPUT_SPREAD * generator.uniform(-1, 1, (len(nominal.u0), count))
    u = nominal.u0[:, None] * (1 + shifts)

    def advance(x: Array, faults: Array, span: Array | float, steps: int) -> Array:
        if model.discrete:
            return dynamics(x, u, faults)
        return runge_kutta(lambda _, at: np.nan_to_num(span * dynamics(at, u, faults)), x, 1, steps)

    x = np.tile(nominal.x0[:, None], count)
    stride = generator.random(count) ** 2 / max(fastest_rate(model), eso.bandwidth / 100)
    for _ in range(_WANDERING_STEPS):  # to operating points of their own
        x = advance(x, before, stride, 1)

    interval = snapshot_interval(eso)
    onset, delay = 4 * interval, eso.options.persistence - 1 + eso.settling
    offset = nominal.y0[:, None] + nominal.D @ (u - nominal.u0[:, None])
    z1, z2 = system.locate @ (measure(x, u, before) - offset), -chain.b0 @ u
    history = []
    for k in range(-eso.warm_up, onset + eso.settling + delay + 1):
        faults = after if k >= onset else before
        error = measure(x, u, faults) - offset - system.C @ z1
        z1, z2 = observe(system, system.A @ z1 + system.G @ chain.b0 @ u, z2, error)
        x = advance(x, faults, eso.period, substeps)
        if k >= 0:
            history.append((z1.T, z2.T @ signatures.projection.T))

    # By time, run and channel. Each run's snapshots fall at a phase of their own.
    (z1, z2), runs = map(np.array, zip(*history, strict=True)), np.arange(count)
    recent = onset - interval // 2 - generator.integers(interval, size=count) - 1
    reach = (np.arange(len(z2))[:, None] - recent)[:, :, None] / (2 * interval)
    change = change_from_trend(z2, z2[recent, runs], z2[recent - 2 * interval, runs], reach)
    noise = eso.deviation * np.sqrt(change_variance(reach))
    over = (np.abs(change) > eso.quantile * noise).any(axis=2)[onset : onset + eso.settling]
    settled = onset + over.argmax(axis=0) + delay, runs
    seen = change[settled] + noise[settled] * generator.standard_normal(change.shape[1:])
    return np.hstack([seen, z1[settled]]), over.any(axis=0)
