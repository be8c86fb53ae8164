"""The extended state observer itself, (28) and (29), as a piece of a step program."""

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp

from codegen.program.builder import Builder
from codegen.program.operations import every, largest, maximum, minimum, some, where
from codegen.program.values import Value
from codegen.schemes.eso.channels import fastest_rate
from codegen.schemes.eso.plan import Plan
from codegen.schemes.filtering.prediction import equations_at, predict
from codegen.schemes.filtering.sample import Sample
from modelspec.derivatives import derivatives
from modelspec.discretisation import sampled

_OUTLIER = 4.0  # standard deviations of the innovation
_LONGEST_OUTLIER = 2  # samples
_LEAP_AGAIN = 6.0  # times the last sample's error: an outlier on top of a leap
_LOST = 1e12  # times a state's size; an estimate beyond it is started again
_SHORTEST_PATIENCE = 5  # samples


@dataclass(frozen=True)
class Tracked:
    own: Value  # the observer's states: the plant's with the model, else the chain's
    state: Value  # the plant's
    u: Value
    extended: Value
    jolt: Value  # how far a short gap may have thrown the extended states
    late: Value  # by how many samples the correction has just been held up
    leap: Value  # the measurements have leapt away from the estimate, and stayed there
    running: Value  # this is not the first sample after a start
    ready: Value  # the extended state has settled since the last start
    can_judge: Value


def patience(plan: Plan) -> int:
    """The longest run of missing samples that the observer coasts through."""
    return max(_SHORTEST_PATIENCE, math.ceil(2 / (1 - plan.system.pole)))


def track(builder: Builder, plan: Plan, persistence: int) -> Tracked:
    model, system, chain = builder.model, plan.system, plan.channels
    plant, sample, (n, p) = sampled(model), Sample(builder), system.G.shape
    start = np.zeros(n) if chain else plant.x0
    last_x, last_w = builder.memory("eso.x", start), builder.memory("eso.w", np.zeros(p))
    last_gap, age = builder.memory("eso.gap", np.zeros(p)), builder.memory("eso.age")

    if chain:
        expected = system.C @ last_x + plant.y0 + plant.D @ (sample.u - plant.u0)
    else:
        (expected,) = equations_at(model, [derivatives(model).h], last_x, sample.u)
    innovation = where(sample.present, sample.y - expected - system.H @ last_w, 0).named("error")

    # The first sample after a start moves the estimate onto the measurement, and no more.
    running = (age > 0).named("running")
    x = where(running, last_x, last_x + system.locate @ innovation).named("x")
    screened = _screen(builder, plan, innovation, last_gap, age > plan.window, persistence)
    correction = system.L @ where(running & screened.believed, innovation, 0)
    w = (last_w + correction[n:]).named("extended")

    if chain:
        ahead = system.A @ x + (system.G @ chain.b0) @ sample.u
    else:
        ahead = predict(builder, x, [sample.u], sp.zeros(n, 0))[0].x
    ahead = (ahead + system.G @ last_w + correction[:n]).named("ahead")

    sound = every(abs(ahead - start) < _LOST * system.sizes) & every(
        abs(w) < _LOST * plan.deviation
    )
    gap = where(sample.present, 0, minimum(last_gap + 1, patience(plan) + 1)).named("gap")
    stale = some(where(running, gap > patience(plan), ~sample.present))
    upset = (~sound | ~sample.inputs_known | stale).named("upset")
    ready = (~upset & (age >= plan.warm_up)).named("ready")
    # After a mishap, the tests get time to find what happened meanwhile before 'healthy' is said.
    vouched = plan.warm_up + persistence + plan.window // 2
    was_shaken = builder.memory("eso.shaken")
    shaken = (upset | ((was_shaken > 0) & (age < vouched))).named("shaken")
    x, w = where(sound, x, start), where(sound, w, 0)
    builder.store(last_x, where(sound, ahead, start))
    builder.store(last_w, w)
    builder.store(last_gap, gap)
    builder.store(age, where(upset, 0, minimum(age + 1, vouched)))
    builder.store(was_shaken, shaken)
    return Tracked(
        own=x,
        state=chain.to_state @ x + plant.x0 if chain else x,
        u=sample.u,
        extended=w,
        jolt=where(sound, _jolt(plan, screened, innovation, sample.present, last_gap), 0),
        late=screened.skipped + largest(screened.believed * last_gap),
        leap=screened.leap,
        running=running,
        ready=ready,
        can_judge=~shaken,
    )


@dataclass(frozen=True)
class _Screened:
    believed: Value
    leap: Value  # this sample bears out those that were held back
    skipped: Value  # how many those were
    usual: Value  # the size of the innovation of late


def _screen(
    builder: Builder, plan: Plan, innovation: Value, gap: Value, tracking: Value, persistence: int
) -> _Screened:
    """Hold back a sample that leaps away from the last ones, until the next ones bear it out."""
    size, noise = abs(innovation), _OUTLIER * plan.innovation_deviation
    usual = builder.memory("eso.usual_error", np.zeros(len(size)))
    last_size = builder.memory("eso.last_error", np.zeros(len(size)))
    last_held = builder.memory("eso.held_back")
    leaps = tracking & some(size > noise + (2 + gap) * usual)
    held = where(some(size > _LEAP_AGAIN * (noise + maximum(last_size, usual))), 0, last_held)
    believed = (~leaps | (held >= min(persistence - 1, _LONGEST_OUTLIER))).named("believed")
    recent = where(believed, maximum(size, plan.system.pole * usual), usual)
    builder.store(usual, recent)
    builder.store(last_size, size)
    builder.store(last_held, where(believed, 0, held + 1))
    return _Screened(believed, leaps & believed, believed * last_held, recent)


def _jolt(plan: Plan, screened: _Screened, innovation: Value, present: Value, gap: Value) -> Value:
    """How far corrections that were late or left out may throw the extended states."""
    model, noise = plan.model, plan.innovation_deviation
    # While samples are held back, the plant turns a disturbance out of its own direction.
    turning = min(2 * fastest_rate(model) * float(model.sample_time), 1) * bool(model.disturbances)
    late = 0.5 * (gap + turning * screened.skipped) * abs(innovation)
    likely = maximum(screened.usual, noise * largest(abs(innovation) / noise))
    gain = np.abs(plan.system.L[-len(noise) :])
    return gain @ (screened.believed * (late + (1.5 + gap) * ~present * likely))
