"""From constant-gain generators to a bank that decides.

A scheme's own generators give the reported residuals and state. Their residuals are coloured and
start with a transient, so what is tested is their whitened form. That form depends only on the
signals that are ignored, not on the gains, and the nullspace method gives it directly.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import beside, maximum, some, where
from codegen.program.values import Operand, Value, as_value, section
from codegen.schemes.base import report_predictions, report_state
from codegen.schemes.deciding.bank import Bank
from codegen.schemes.deciding.health import Directions
from codegen.schemes.deciding.member import DETECTION, Member, member_name
from codegen.schemes.deciding.sizes import Estimate
from codegen.schemes.deciding.spikes import screen, unscreened
from codegen.schemes.deciding.steady import Response, Signatures
from codegen.schemes.linear import blindness, sizes
from codegen.schemes.linear.design import Faults, Filter, LinearDesign, LinearOptions
from codegen.schemes.linear.fixed_gain import run_generator
from codegen.schemes.linear.generator import USE_PARITY, Generator, Infeasible, required
from codegen.schemes.linear.least_order import scalar_generator
from codegen.schemes.linear.margins import Margins, leaks, with_ramps
from codegen.schemes.linear.nullspace import parity_generator
from codegen.schemes.linear.plant import System, scaled_plant
from codegen.schemes.linear.redundancy import essential, redundancy
from codegen.schemes.linear.tracking import UNNOTICED, Signals, Track, track, walk_steps
from codegen.schemes.linear.whitening import Filtered, WhiteningFilter
from modelspec.derivatives import is_linear
from modelspec.model import Model, ObserverSpec, names
from modelspec.numeric import Array
from modelspec.scales import default_noise_note
from modelspec.wording import listed

_RESCALE = "Try another sample time, or declare each state's range and each output's noise."


class LinearBank:
    """`add` the detector and then each member, and `finish`."""

    def __init__(
        self, model: Model, spec: ObserverSpec, options: LinearOptions, least_order: bool = False
    ) -> None:
        self._least_order = least_order
        self.model, self.spec, self.options = model, spec, options
        self.plant, self.builder = scaled_plant(model), Builder(model)
        self.disturbances = names(model.disturbances) if options.decouple else ()
        self.fits: dict[Faults, sizes.Fit] = {}
        self.sharpness: dict[str, Value] = {}  # of each member that has a whitened residual
        self.gains: dict[str, Mapping[str, Array]] = {}
        self._bank = Bank(self.builder, spec, options)
        self.alarmed, self.restart = self._bank.alarmed, self._bank.restart
        self._signals = Signals(self._bank.sample, self.plant)
        self.members: list[Member] = []
        self._filters: dict[str, Filter] = {}
        self._judges: dict[Faults, Generator] = {}
        self._tracks: dict[Faults, tuple[Track, Track]] = {}
        self._detector = self.tracks(())[1]
        self._state = self._detector.x
        self.present = self._signals.sample.present
        self._write_notes()

    def ignoring(self, faults: Faults) -> tuple[str, ...]:
        return essential(self.plant, (*self.disturbances, *faults))

    def redundancy(self, faults: Faults) -> int:
        return redundancy(self.plant, (*self.disturbances, *faults))

    def entering(self, faults: Faults) -> tuple[Array, Array]:
        """E and G of the sampled plant, for these faults alone."""
        system = self.plant.system(faults)
        return system.E, system.G

    def groups(self, proposed: Sequence[Faults] | None = None) -> list[Faults]:
        """The sets of faults that leave a residual, merged where none tells them apart."""
        merged: list[Faults] = []
        for faults in [(f,) for f in names(self.model.faults)] if proposed is None else proposed:
            twin = next((i for i, other in enumerate(merged) if self._alike(other, faults)), None)
            if twin is None:
                merged.append(faults)
            else:
                merged[twin] += faults
        return [faults for faults in merged if len(self.judge(faults).W)]

    def judge(self, faults: Faults) -> Generator:
        """The parity generator that ignores these faults, whose residual is white."""
        if faults not in self._judges:
            system = self._system(faults)
            noise = system.state_noise**2
            for leak in self.leaks(faults):
                noise = noise + ((leak * UNNOTICED * walk_steps(system)[1]) ** 2).sum(axis=1)
            with required(
                self.model, self.spec, f"the residuals of '{member_name(faults)}'", _RESCALE
            ):
                whole = parity_generator(replace(system, state_noise=np.sqrt(noise)))
                self._judges[faults] = self._scalar(whole, faults) if self._least_order else whole
        return self._judges[faults]

    def _scalar(self, whole: Generator, ignored: Faults) -> Generator:
        others = ((fault,) for fault in names(self.model.faults))
        seen = (f for f in others if self.redundancy(ignored + f) < self.redundancy(ignored))
        return scalar_generator(whole, list(map(self.entering, seen)))

    def _system(self, faults: Faults) -> System:
        plant, ignored = self.plant, self.ignoring(faults)
        held = plant.system(ignored)
        return with_ramps(plant, held, plant.unknowns(ignored)) if self.options.margins else held

    def run(self, name: str, made: Filter, *, gives_state: bool = False) -> Value:
        """The generator's residual, scaled."""
        self._filters[name] = made
        with section(name):
            residual, state = run_generator(
                self.builder, name, made.running, self._signals, self._detector
            )
        if gives_state:
            self._state = state
        return where(self.present, residual, 0) if made.per_output else residual

    def add_filter(self, faults: Faults, made: Filter | None = None) -> None:
        """A member with a generator of its own; by default the parity generator."""
        gives_state = made is not None and not faults
        made = made or Filter(self.plant, self.judge(faults), self.judge(faults), per_output=False)
        residual = self.run(member_name(faults), made, gives_state=gives_state)
        self.add(faults, made.residual_unit * residual, made.labels)

    def add_observers(self, groups: Sequence[Faults], observer: Callable[[Faults], Filter]) -> None:
        """The detector and the members. One for which no observer exists takes parity residuals."""
        with required(self.model, self.spec, "the detection observer", USE_PARITY):
            self.add_filter((), observer(()))
        lacking: list[str] = []
        for faults in groups:
            try:
                made = observer(faults)
            except Infeasible:
                made = None
                lacking += faults
            self.add_filter(faults, made)
        if lacking:
            self.builder.note(
                f"No stable observer of the whole state ignores {listed(lacking)}, so parity"
                " residuals take its place in the bank."
            )

    def add(self, faults: Faults, residual: Value, labels: Sequence[str]) -> None:
        name, judge, signals = member_name(faults), self.judge(faults), self._signals
        none, directions = as_value(0), Directions.numbered(len(judge.W))
        residual, silent = residual.named("residual"), unscreened(as_value(np.zeros(0)))
        member = Member(name, residual, labels, silent, directions, silent.raw, none, faults)
        if not len(judge.W):
            self.members.append(member)
            return
        quick, precise = self.tracks(faults)
        with section(name):
            moved = maximum(quick.d_change, precise.d_change)
            leaked = (leak * moved.T for leak in self.leaks(faults))
            kalman = WhiteningFilter(self.builder, name, judge, signals.sample, self.restart(name))
            kalman.take_off(signals.turned)
            tested = kalman.step(signals.v, self._detector.y, precise.errors.with_columns(*leaked))
            screened = unscreened(tested.whitened)
            if self.options.margins:
                screened = screen(self.builder, name, tested.whitened, tested.fed, self.options)
                tested.hold_back(screened.held_back, quick.expected)
                for followed in (quick, precise):
                    followed.hold_back(screened.held_back)
        self.sharpness[name] = tested.sharpness
        self.members.append(
            replace(
                member,
                whitened=screened,
                fed=tested.fed,
                can_judge=tested.can_judge,
                estimates=self.estimates(faults),
                response=cache(partial(self._answer, faults, tested, screened.held_back)),
            )
        )

    def estimates(self, faults: Faults) -> dict[str, Estimate]:
        with section(name := member_name(faults)):
            return self._estimates(name, faults)

    def finish(self, scheme: str, ruled_out: Operand = 0) -> LinearDesign:
        builder, plant, model = self.builder, self.plant, self.model
        state = plant.x0 + plant.state_unit * self._state
        report_state(builder, state)
        if self.ignoring(()) == self.disturbances and plant.unknowns(self.disturbances).size:
            found = sizes.disturbance_sizes(self._columns((), self.disturbances), self._detector.d)
            nominal = [float(disturbance.nominal) for disturbance in model.disturbances]
            builder.report(
                "disturbances", "the estimated disturbances", self.disturbances, found + nominal
            )
        builder.freeze(model.parameter_values)
        detector, *others = self.members
        if pairs := self._bank.pairs:
            for pair in {seen: pair for pair, seen in pairs.signatures.items() if seen}.values():
                self.add(pair, as_value(np.zeros(0)), ())
                pairs.watch(self.members[-1], pair)
        blind = self._is_blind()
        expected = plant.y0 + plant.output_unit * self._detector.expected
        report_predictions(builder, self._signals.sample.nearest(expected))
        # An alarm that has been raised stands, however little the detector sees now.
        detector = replace(detector, can_judge=detector.can_judge & (self.alarmed | ~blind))
        members = [detector, *others]
        made = self._bank.finish(scheme, members, ruled_out, blind)
        return LinearDesign(made.program, self.gains, made.probes, filters=self._filters)

    def _answer(self, ignored: Faults, tested: Filtered, held_back: Value) -> Response:
        """A sample that is held back passes an error on as the plant alone would."""
        plant, sample, faults = self.plant, self._signals.sample, names(self.model.faults)
        n, x, judge = len(plant.x0), self._detector.x, self.judge(ignored)
        before, now = (
            beside([sizes.column_at(plant, fault, x, u) for fault in faults])
            for u in (sample.last_u, sample.u)
        )
        coasting = judge.T @ judge.system.A @ judge.M

        def answer(error: Value, shown: Value) -> Signatures:
            error = where(self.restart(member_name(ignored)), 0, error)
            whitened, following = tested.answer(error, shown)
            return Signatures(whitened, where(held_back, coasting @ error, following))

        onset = answer((judge.T @ plant.hold) @ before[:n], now[n:])
        return Response(onset, lambda last: answer(last, as_value(np.zeros((len(now) - n, 1)))))

    def _is_blind(self) -> Value:
        """Whether the margins may hide even a gross fault."""
        margins, seen, sample = self.margins(()), self._detector, self._signals.sample
        if not (margins and margins.curved and DETECTION in self.sharpness):
            return as_value(0)
        with section(DETECTION):
            faults = blindness.gross_faults(self.plant, seen.x, sample.u)
            hiding = blindness.hides(self.judge(()), faults, seen.linearising, self.options)
            return blindness.blind(self.builder, hiding, some(self.members[0].fed))

    def margins(self, faults: Faults) -> Margins | None:
        """None if the member's model has no error that depends on the state."""
        if not self.options.margins:
            return None
        margins = Margins(self.plant, self.ignoring(faults))
        return margins if margins.needs_state else None

    def _alike(self, first: Faults, second: Faults) -> bool:
        return self.redundancy(first) == self.redundancy(second) == self.redundancy(first + second)

    def leaks(self, faults: Faults) -> list[Array]:
        unknowns = self.plant.unknowns(self.ignoring(faults))
        every = leaks(self.plant, unknowns) if self.options.margins else []
        return [leak for leak in every if leak.any()]

    def tracks(self, faults: Faults) -> tuple[Track, Track]:
        """A quick track and a precise one, which are the same where that is possible."""
        if faults in self._tracks:
            return self._tracks[faults]
        name, system = member_name(faults), self._system(faults)
        margins = self.margins(faults)
        quick, precise = walk_steps(system)
        tracked = partial(
            track, self.builder, self.plant, system, self._signals, self.restart(name), self.alarmed
        )
        with section(name):
            best = tracked(f"{name}.track", precise, margins)
            same = margins is None and np.array_equal(quick, precise)
            self._tracks[faults] = (
                best if same else tracked(f"{name}.quick_track", quick, None),
                best,
            )
        return self._tracks[faults]

    def _columns(self, faults: Faults, signals: Sequence[str]) -> Value:
        unknowns = self.plant.unknowns(self.ignoring(faults))
        x, u = self._tracks[faults][1].x, self._signals.sample.last_u
        return sizes.coordinates(self.plant, unknowns, signals, x, u)

    def _estimates(self, name: str, faults: Faults) -> dict[str, Estimate]:
        quick, precise = self.tracks(faults)
        kept = self.ignoring(faults)
        first = self.plant.unknowns([name for name in kept if name not in faults]).shape[1]
        sized = tuple(name for name in kept if name in faults)
        rows = list(range(first, len(precise.d)))
        if not rows or not precise.d_seen[rows].all():
            return {}
        columns, estimates = self._columns(faults, sized)[rows], {}
        if np.isnan(columns.known).any():
            self.fits[sized] = sizes.fit(
                self.builder,
                name,
                self.plant,
                sized,
                columns,
                quick.d[rows],
                quick.d_variance[rows],
                self.alarmed,
                self.options.fit_window,
            )
            estimates = dict(self.fits[sized].estimates)
        for fault, column in zip(sized, columns.known.T, strict=True):
            if np.isfinite(column).all() and column.any():
                estimates[fault] = sizes.additive_size(column, precise, rows)
        return estimates

    def _write_notes(self) -> None:
        if not is_linear(self.model):
            self.builder.note(
                "The plant is not linear, so it was linearised at its nominal point."
                + " Away from that point the tests widen by the error of doing so, and small"
                " faults go unseen. Where a gross one would too, the status is 'invalid'. The"
                " scheme 'uieko' has no such limit." * self.options.margins
            )
        if ignored := [d for d in names(self.model.disturbances) if d not in self.disturbances]:
            self.builder.note(f"Not decoupled, and so able to raise an alarm: {listed(ignored)}.")
        if note := default_noise_note(self.model):
            self.builder.note(note)
