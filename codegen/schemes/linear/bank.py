"""The step program of a linear scheme: its filters, and what they hand to the shared decision.

A scheme's own generators give the reported residuals and state. Those residuals are coloured and
start with a transient, so what is tested is the white residual that ignores the same signals.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from codegen.program.builder import Builder
from codegen.program.control import when
from codegen.program.operations import maximum, some, stack, total, where
from codegen.program.values import Operand, Value, as_value, section
from codegen.schemes.base import report_predictions, report_state
from codegen.schemes.deciding.bank import Bank
from codegen.schemes.deciding.health import Directions
from codegen.schemes.deciding.member import DETECTION, Member
from codegen.schemes.deciding.sizes import Estimate
from codegen.schemes.deciding.spikes import screen, unscreened
from codegen.schemes.deciding.steady import Response, Signatures
from codegen.schemes.linear.augmented import AugmentedFilter, ScaledSample, walk_steps
from codegen.schemes.linear.design import Faults, Filter, LinearDesign
from codegen.schemes.linear.fault_sizes import Fit, disturbance_sizes, effects
from codegen.schemes.linear.generator import USE_PARITY, Infeasible, required
from codegen.schemes.linear.steady_kalman import SteadyKalmanFilter
from codegen.schemes.linear.synthesis import Synthesis
from codegen.schemes.linear.validity import gross_faults, is_too_far, may_hide
from modelspec.derivatives import is_linear
from modelspec.model import names
from modelspec.numeric import Array
from modelspec.scales import default_noise_note
from modelspec.wording import listed


class LinearBank:
    """Add the detector and then each isolation filter, and `finish`."""

    def __init__(self, synthesis: Synthesis) -> None:
        self.synthesis, self.plant, self.options = synthesis, synthesis.plant, synthesis.options
        self.builder = Builder(synthesis.model)
        self._bank = bank = Bank(self.builder, synthesis.spec, synthesis.options)
        self.sample, self.alarmed, self.restart = bank.sample, bank.alarmed, bank.restart
        self.members: list[Member] = []
        self.kalman: dict[str, SteadyKalmanFilter] = {}  # of each one that has a white residual
        self.fits: list[Fit] = []
        self.gains: dict[str, Mapping[str, Array]] = {}
        self._filters: dict[str, Filter] = {}
        self.estimators = cache(self._estimators)
        self._detector = self.estimators(())[1]
        self._state = self._detector.x
        self._write_notes()

    def add_observers(self, groups: Sequence[Faults], observer: Callable[[Faults], Filter]) -> None:
        """The detector, and an isolation filter for each group: by parity if no observer exists."""
        with required(self.plant.model, self.synthesis.spec, "the detector", USE_PARITY):
            self._add_filter((), observer(()))
        lacking: Faults = ()
        for faults in groups:
            try:
                made = observer(faults)
            except Infeasible:
                self.add_parity(faults)
                lacking += faults
            else:
                self._add_filter(faults, made)
        if lacking:
            self.builder.note(
                f"No stable observer of the whole state can ignore {listed(lacking)}, so parity"
                " residuals are used for isolation there."
            )

    def add_parity(self, faults: Faults) -> None:
        parity = self.synthesis.parity(faults)
        self._add_filter(faults, Filter(self.plant, parity, parity, is_observer=False))

    def _add_filter(self, faults: Faults, made: Filter) -> None:
        residual = self.run(self.synthesis.name(faults), made)
        self.add_test(faults, made.residual_unit * residual, made.labels)

    def run(self, name: str, made: Filter) -> Value:
        """The filter's own residual, scaled. The first filter, if an observer, gives the state.

        While the samples are not trusted, it starts again from the detector's estimate. It would
        else take thousands of samples to forget an absurd one.
        """
        g, scaled, detector = made.sampled, self._scaled, self._detector
        A, B, C, D = g.matrices()
        with section(name):
            last = self.builder.memory(f"{name}.observer", np.zeros(len(A)))
            known = stack([scaled.v, detector.y])
            (z,) = when(detector.kalman.trusted, [last - g.T @ scaled.turned], [g.T @ detector.x])
            following, outputs = A @ z + B @ known, C @ z + D @ known
            sound = total(abs(following)) + total(abs(outputs)) < np.inf
            self.builder.store(last, where(sound, following, 0))
            outputs = where(sound, outputs, 0)
            residual, state = outputs[: len(g.W)], outputs[len(g.W) :]
        if made.is_observer and not self._filters:
            self._state = state
        self._filters[name] = made
        return where(self.sample.present, residual, 0) if made.is_observer else residual

    def add_test(self, faults: Faults, reported: Value, labels: Sequence[str]) -> None:
        """Test the white residual that ignores these faults, and report another under its name."""
        name, parity = self.synthesis.name(faults), self.synthesis.parity(faults)
        directions, none = Directions.numbered(len(parity.W)), as_value(np.zeros(0))
        reported = reported.named("residual")
        if not len(parity.W):
            self.members.append(
                Member(
                    name, reported, labels, unscreened(none), directions, none, as_value(0), faults
                )
            )
            return
        quick, precise = self.estimators(faults)
        with section(name):
            moved = maximum(quick.d_change, precise.d_change)
            leaked = (leak * moved.T for leak in self.synthesis.leaks(faults))
            kalman = SteadyKalmanFilter(self.builder, name, parity, self.sample, self.restart(name))
            kalman.take_off(self._scaled.turned)
            kalman.step(self._scaled.v, self._detector.y, precise.errors.with_columns(*leaked))
            white = unscreened(kalman.whitened)
            if self.options.margins:
                white = screen(self.builder, name, kalman.whitened, kalman.fed, self.options)
                kalman.skip_if(white.held_back, quick.expected)
                for estimator in (quick, precise):
                    estimator.kalman.skip_if(white.held_back, estimator.expected)
        self.kalman[name] = kalman
        member = Member(
            name, reported, labels, white, directions, kalman.fed, kalman.can_judge, faults
        )
        response = cache(partial(self._response, faults, white.held_back))
        self.members.append(replace(member, estimates=self.fault_sizes(faults), response=response))

    def fault_sizes(self, faults: Faults) -> dict[str, Estimate]:
        """Of the faults that this filter ignores, from its estimate of the unknown inputs."""
        name, (quick, precise) = self.synthesis.name(faults), self.estimators(faults)
        ignored = self.synthesis.ignored(faults)
        sized = tuple(signal for signal in ignored if signal in faults)
        first = self.plant.unknown_inputs([s for s in ignored if s not in faults]).shape[1]
        rows = list(range(first, len(precise.d)))
        if not rows or not precise.d_seen[rows].all():
            return {}
        with section(name):
            columns, estimates = self._as_unknown_inputs(faults, sized)[rows], {}
            if np.isnan(columns.known).any():
                fit = Fit(self.builder, name, sized, self.alarmed, self.options.fit_window)
                estimates = fit.step(columns, quick.d[rows], quick.d_variance[rows])
                self.fits.append(fit)
            for fault, column in zip(sized, columns.known.T, strict=True):
                if np.isfinite(column).all() and column.any():
                    weights = column[None] / (column @ column)
                    variance = weights**2 @ precise.d_variance[rows]
                    estimates[fault] = Estimate(weights @ precise.d[rows], variance)
        return estimates

    def finish(self, scheme: str, ruled_out: Operand = 0) -> LinearDesign:
        builder, plant = self.builder, self.plant
        report_state(builder, plant.x0 + plant.state_unit * self._state)
        self._report_disturbances()
        builder.freeze(plant.model.parameter_values)
        detector, *others = self.members
        if pairs := self._bank.pairs:
            for pair in {seen: pair for pair, seen in pairs.signatures.items() if seen}.values():
                # A pair that is also a group needs a second filter, which restarts at other times.
                is_group = any(member.ignores == pair for member in others)
                self.add_test(pair[::-1] if is_group else pair, as_value(np.zeros(0)), ())
                pairs.watch(self.members[-1], pair)
        too_far = self._is_too_far()
        expected = plant.y0 + plant.output_unit * self._detector.expected
        report_predictions(builder, self.sample.nearest(expected))
        # An alarm that has been raised stands, however little the detector sees now.
        detector = replace(detector, can_judge=detector.can_judge & (self.alarmed | ~too_far))
        made = self._bank.finish(scheme, [detector, *others], ruled_out, too_far)
        return LinearDesign(made.program, self.gains, probes=made.probes, filters=self._filters)

    def _estimators(self, faults: Faults) -> tuple[AugmentedFilter, AugmentedFilter]:
        """Of the state and unknown inputs: a quick one and a precise one, the same if possible."""
        name, system = self.synthesis.name(faults), self.synthesis.system(faults)
        model_error = self.synthesis.model_error(faults)
        quick_steps, precise_steps = walk_steps(system)
        start = partial(AugmentedFilter, self.builder, system, self.sample, self.restart(name))
        with section(name):
            quick = precise = start(f"{name}.track", precise_steps)
            if not faults:  # the detector comes first, and says which turn each angle is in
                self._scaled = ScaledSample(self.sample, self.plant, *precise.prediction())
            precise.step(self._scaled, model_error, self.alarmed)
            if model_error or not np.array_equal(quick_steps, precise_steps):
                quick = start(f"{name}.quick_track", quick_steps)
                quick.step(self._scaled, None, self.alarmed)
        return quick, precise

    def _as_unknown_inputs(self, faults: Faults, signals: Sequence[str]) -> Value:
        """A column for each signal: what one unit of it makes of this filter's unknown inputs."""
        basis = self.plant.unknown_inputs(self.synthesis.ignored(faults))
        x = self.estimators(faults)[1].x
        return np.linalg.pinv(basis) @ effects(self.plant, signals, x, self.sample.last_u)

    def _report_disturbances(self) -> None:
        labels = self.synthesis.disturbances
        if self.synthesis.ignored(()) == labels and self.plant.unknown_inputs(labels).size:
            found = disturbance_sizes(self._as_unknown_inputs((), labels), self._detector.d)
            found = found + [float(d.nominal) for d in self.plant.model.disturbances]
            self.builder.report("disturbances", "the estimated disturbances", labels, found)

    def _response(self, faults: Faults, skipped: Value) -> Response:
        """To each fault. A sample that is skipped passes an error on as the plant alone would."""
        plant, name, parity = self.plant, self.synthesis.name(faults), self.synthesis.parity(faults)
        before, now = (
            effects(plant, names(plant.model.faults), self._detector.x, u)
            for u in (self.sample.last_u, self.sample.u)
        )
        n, open_loop = len(plant.x0), parity.T @ parity.system.A @ parity.M

        def respond(in_z: Value, in_y: Value) -> Signatures:
            in_z = where(self.restart(name), 0, in_z)
            whitened, following = self.kalman[name].propagate(in_z, in_y)
            return Signatures(whitened, where(skipped, open_loop @ in_z, following))

        onset = respond((parity.T @ plant.hold) @ before[:n], now[n:])
        return Response(onset, partial(respond, in_y=as_value(np.zeros((len(now) - n, 1)))))

    def _is_too_far(self) -> Value:
        """Whether the allowance for the error of linearising may hide even a gross fault."""
        model_error, detector = self.synthesis.model_error(()), self._detector
        if not (model_error and model_error.nonlinear_rows and DETECTION in self.kalman):
            return as_value(0)
        with section(DETECTION):
            faults = gross_faults(self.plant, detector.x, self.sample.u)
            hidden = may_hide(self.synthesis.parity(()), faults, detector.linearising, self.options)
            return is_too_far(self.builder, hidden, some(self.members[0].fed))

    def _write_notes(self) -> None:
        model = self.plant.model
        if not is_linear(model):
            allowance = (
                " Away from that point the tests allow for the error of linearising, so small"
                " faults go unseen. Where a large one would too, the status is 'invalid'. The"
                " scheme 'uieko' has no such limit."
            )
            self.builder.note(
                "The plant is not linear, so it was linearised at its nominal point."
                + (allowance if self.options.margins else "")
            )
        if model.disturbances and not self.options.decouple:
            felt = listed(names(model.disturbances))
            self.builder.note(f"With `decouple = false`, {felt} can raise a false alarm.")
        if note := default_noise_note(model):
            self.builder.note(note)
