"""The observer on real samples: its start, outliers, missing samples and restarts."""

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp

from codegen.program.builder import Builder
from codegen.program.operations import every, largest, maximum, minimum, some, where
from codegen.program.values import Value
from codegen.schemes.eso.algorithm import observe
from codegen.schemes.eso.integrator_chain import fastest_rate
from codegen.schemes.eso.observer import ESO
from codegen.schemes.filtering.prediction import equations_at, predict
from codegen.schemes.filtering.sample import Sample
from modelspec.derivatives import derivatives
from modelspec.discretisation import sampled

_OUTLIER = 4.0  # standard deviations of the innovation
_LONGEST_OUTLIER = 2  # samples
_SECOND_JUMP = 6.0  # times the last sample's innovation: an outlier on top of a jump
_DIVERGED = 1e12  # times a state's size
_GAP_ALWAYS_BRIDGED = 5  # samples


@dataclass(frozen=True)
class Estimate:
    z1: Value  # the nominal model's state
    z2: Value  # the total disturbance
    state: Value  # the plant's
    u: Value
    gap_error: Value  # how far corrections that were late or left out may have thrown z2
    delay: Value  # by how many samples this correction is late
    jumped: Value  # the measurements have jumped away from the estimate, and stayed there
    running: Value  # this is not the first sample after a start
    converged: Value  # since the last start
    recovering: Value  # from a restart, so that 'healthy' cannot be said yet


def run_observer(builder: Builder, eso: ESO) -> Estimate:
    model, system, chain = eso.model, eso.system, eso.chain
    plant, sample, (n, p) = sampled(model), Sample(builder), system.G.shape
    initial = np.zeros(n) if chain else plant.x0
    last_z1, last_z2 = builder.memory("eso.x", initial), builder.memory("eso.w", np.zeros(p))
    last_gap, age = builder.memory("eso.gap", np.zeros(p)), builder.memory("eso.age")
    builder.note(
        "Start the observer on a healthy plant: a fault that is present in the first"
        f" {eso.warm_up * eso.period:.3g} s is taken for normal behaviour."
    )

    if chain:
        expected = system.C @ last_z1 + plant.y0 + plant.D @ (sample.u - plant.u0)
    else:
        (expected,) = equations_at(model, [derivatives(model).h], last_z1, sample.u)
    innovation = where(sample.present, sample.y - expected - system.H @ last_z2, 0).named("error")
    screened = _screen(builder, eso, innovation, sample.present, last_gap, age > eso.settling)

    # The first sample after a start moves the estimate onto the measurement, and no more.
    running = (age > 0).named("running")
    z1 = where(running, last_z1, last_z1 + system.locate @ innovation).named("z1")
    if chain:
        nominal = system.A @ z1 + (system.G @ chain.b0) @ sample.u
    else:
        nominal = predict(builder, z1, [sample.u], sp.zeros(n, 0))[0].x
    ahead, z2 = observe(system, nominal, last_z2, where(running & screened.accepted, innovation, 0))

    # The observer coasts through a short gap. After a long one, or divergence, it starts again.
    longest_gap = max(_GAP_ALWAYS_BRIDGED, math.ceil(2 / (1 - eso.pole)))
    gap = where(sample.present, 0, minimum(last_gap + 1, longest_gap + 1)).named("gap")
    stale = some(where(running, gap > longest_gap, ~sample.present))
    bounded = every(abs(ahead.named("next_z1") - initial) < _DIVERGED * system.sizes)
    bounded &= every(abs(z2.named("z2")) < _DIVERGED * eso.deviation)
    restart = (~bounded | ~sample.inputs_known | stale).named("restart")
    z1, z2 = where(bounded, z1, initial), where(bounded, z2, 0)

    # After a restart, the tests get time to find what happened meanwhile.
    recovery = eso.warm_up + eso.options.persistence + eso.settling // 2
    was_recovering = builder.memory("eso.shaken")
    recovering = (restart | ((was_recovering > 0) & (age < recovery))).named("recovering")

    builder.store(last_z1, where(bounded, ahead, initial))
    builder.store(last_z2, z2)
    builder.store(last_gap, gap)
    builder.store(age, where(restart, 0, minimum(age + 1, recovery)))
    builder.store(was_recovering, recovering)
    return Estimate(
        z1=z1,
        z2=z2,
        state=chain.to_state @ z1 + plant.x0 if chain else z1,
        u=sample.u,
        gap_error=where(bounded, screened.gap_error, 0),
        delay=screened.delay,
        jumped=screened.jumped,
        running=running,
        converged=(~restart & (age >= eso.warm_up)).named("converged"),
        recovering=recovering,
    )


@dataclass(frozen=True)
class _Screened:
    accepted: Value
    jumped: Value
    delay: Value
    gap_error: Value


def _screen(
    builder: Builder, eso: ESO, innovation: Value, present: Value, gap: Value, tracking: Value
) -> _Screened:
    """Hold back a sample that jumps away from the last ones, until the next ones confirm it."""
    size, noise = abs(innovation), eso.innovation_deviation
    last_usual = builder.memory("eso.usual_error", np.zeros(len(size)))
    last_size = builder.memory("eso.last_error", np.zeros(len(size)))
    last_held = builder.memory("eso.held_back")
    jumps = tracking & some(size > _OUTLIER * noise + (2 + gap) * last_usual)
    again = some(size > _SECOND_JUMP * (_OUTLIER * noise + maximum(last_size, last_usual)))
    held, longest = where(again, 0, last_held), min(eso.options.persistence - 1, _LONGEST_OUTLIER)
    accepted = (~jumps | (held >= longest)).named("accepted")
    usual = where(accepted, maximum(size, eso.pole * last_usual), last_usual)
    builder.store(last_usual, usual)
    builder.store(last_size, size)
    builder.store(last_held, where(accepted, 0, held + 1))

    skipped = accepted * last_held
    # While samples are held back, the plant turns a disturbance out of its own direction.
    turning = min(2 * fastest_rate(eso.model) * eso.period, 1) * bool(eso.model.disturbances)
    late = 0.5 * (gap + turning * skipped) * size
    missing = (1.5 + gap) * ~present * maximum(usual, noise * largest(size / noise))
    gap_error = np.abs(eso.system.L[-len(noise) :]) @ (accepted * (late + missing))
    return _Screened(accepted, jumps & accepted, skipped + largest(accepted * gap), gap_error)
