"""A detector, and members that each ignore some faults: the logic (37)–(39) of Li et al."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import every, some, stack, where
from codegen.program.program import Program
from codegen.program.values import Operand, Value, as_value, section
from codegen.schemes.base import NoiseOptions, per_signal
from codegen.schemes.deciding.episode import Episode
from codegen.schemes.deciding.evidence import Evidence, streak, weigh
from codegen.schemes.deciding.presence import Estimate, Presence, follow
from modelspec.analysis.isolability import detectable, stays_visible
from modelspec.model import ObserverSpec, names

DETECTION = "detection"
_EXCLUSION_RATE = 1e-9  # ruling out the true fault is a wrong verdict, whatever rate was asked for
_GROSS_LEVEL = 20.0
_VANISHED_FOR, _PROBE_EVERY = 5, 30  # samples
_PROBATION_PACE = 0.25  # a restarted detector must stay quiet four times as long


@dataclass(frozen=True)
class Member:
    """One residual generator's view of this sample."""

    name: str
    residual: Value  # as the scheme's paper defines it; finite
    labels: Sequence[str]
    whitened: Value  # white noise of unit variance, unless a fault that it sees is present
    dimension: int  # of the subspace that `whitened` moves in
    fed: Value  # for each entry of `whitened`: whether this sample has something to say
    can_judge: Value
    ignores: Sequence[str] = ()
    estimates: Mapping[str, Estimate] = field(default_factory=dict)


def member_name(faults: Sequence[str]) -> str:
    return "without_" + "_".join(faults) if faults else DETECTION


class Bank:
    """Ask `restart` for each member, build it, and hand them all to `finish`, detector first."""

    def __init__(self, builder: Builder, spec: ObserverSpec, options: NoiseOptions) -> None:
        self.builder, self._spec, self._options = builder, spec, options
        self._restarts: dict[str, Value] = {}
        self._episode = Episode(builder, options)
        self.alarmed = self._episode.was_alarmed  # at the last sample
        self.ruled_out = self._episode.was_excluded  # for each fault, at the last sample
        self.start_over = as_value(0)  # a scheme may ask to restart every member, outside an alarm

    def restart(self, member: str) -> Value:
        """Whether the member should forget its past, which a fault that has gone has spoilt."""
        if member not in self._restarts:
            self._restarts[member] = self.builder.memory(f"{member}.restart")
        return self._restarts[member] > 0

    def finish(
        self, scheme: str, members: Sequence[Member], ruled_out: Operand = 0, dulled: Operand = 0
    ) -> Program:
        """`ruled_out` marks the faults that the scheme excludes on evidence of its own.

        While the detector is `dulled`, its calm does not end an alarm.
        """
        builder, faults = self.builder, names(self.builder.model.faults)
        evidence = self._weigh(members)
        with section("decision"):
            ignored = np.array([[fault in m.ignores for m in members] for fault in faults], float)
            ignored = ignored.reshape(len(faults), len(members))
            episode, refuted = self._episode, ignored @ stack([e.failed for e in evidence]) > 0
            episode.observe(evidence[0].failed, refuted | ruled_out)
            presence = self._presence(members, episode.alarm, evidence[0].calm)
            probed = builder.memory("decision.probed")
            probe, refresh = self._refresh(episode, evidence[0], presence)
            faded = stack([presence[f].faded if f in presence else 1 for f in faults])
            backed = ignored @ stack([member.can_judge for member in members]) > 0
            status, candidates = episode.conclude(
                calm=evidence[0].calm & every(faded | ~episode.possible) & ~as_value(dulled),
                can_judge=members[0].can_judge | some(episode.possible & backed),
                progress=some(members[0].fed) * where(probed > 0, _PROBATION_PACE, 1),
            )
            builder.store(probed, episode.lasting & (probe | (probed > 0)))
            ended = episode.alarm & ~episode.lasting
            for member, tested in zip(members, evidence, strict=True):
                # One that fails while all is well has gone astray, and would rule out its fault.
                astray = (self.start_over | (tested.failed & evidence[0].calm)) & ~episode.alarm
                builder.store(
                    self._restarts[member.name], astray | ((refresh | ended) & ~tested.calm)
                )
        self._report(members, evidence, presence)
        return builder.finish(scheme, status, candidates)

    def _weigh(self, members: Sequence[Member]) -> list[Evidence]:
        options, tests = self._options, [member.name for member in members]
        both, drift, energy = (
            per_signal(self.builder.model, self._spec, key, getattr(options, key), tests, 1.0)
            for key in ("threshold_scale", "drift_scale", "energy_scale")
        )
        evidence = []
        for index, member in enumerate(members):
            rate = min(options.false_alarm_rate, _EXCLUSION_RATE if member.ignores else 1.0)
            with section(member.name):
                evidence.append(
                    weigh(
                        self.builder,
                        member.name,
                        member.whitened,
                        member.fed,
                        dimension=max(member.dimension, 1),
                        options=options,
                        rate=rate,
                        drift_scale=both[index] * drift[index],
                        energy_scale=both[index] * energy[index],
                        restart=self.restart(member.name),
                    )
                )
        return evidence

    def _presence(
        self, members: Sequence[Member], alarm: Value, calm: Value
    ) -> dict[str, Presence]:
        return {
            fault: follow(self.builder, fault, estimate, some(member.fed), alarm, calm)
            for member in members
            for fault, estimate in member.estimates.items()
        }

    def _refresh(
        self, episode: Episode, detector: Evidence, presence: Mapping[str, Presence]
    ) -> tuple[Value, Value]:
        """When to restart the members, so that an alarm does not long outlive its fault.

        That is when a candidate's size has vanished. With no size to go by, a gross alarm is
        probed now and then: if the fault is still there, the restarted detector finds it again.
        """
        if self._options.latch:
            return as_value(0), as_value(0)
        faults = names(self.builder.model.faults)
        sized = some(episode.possible & np.array([fault in presence for fault in faults], float))
        vanished = stack([presence[f].vanished if f in presence else 0 for f in faults])
        gone_for = streak(
            self.builder, "decision.gone", some(episode.possible & vanished), _VANISHED_FOR + 1
        )
        blind = episode.alarm & ~sized & (detector.level > _GROSS_LEVEL)
        probe = streak(self.builder, "decision.gross", blind, _PROBE_EVERY) >= _PROBE_EVERY
        return probe, probe | (abs(gone_for - _VANISHED_FOR) < 0.5)

    def _report(
        self,
        members: Sequence[Member],
        evidence: Sequence[Evidence],
        presence: Mapping[str, Presence],
    ) -> None:
        builder, faults = self.builder, names(self.builder.model.faults)
        builder.report(
            "residuals",
            "each member's residual",
            [f"{member.name}.{label}" for member in members for label in member.labels],
            stack([member.residual for member in members]),
        )
        builder.report(
            "levels",
            "each member's test statistic over its threshold",
            [member.name for member in members],
            stack([tested.level for tested in evidence]),
        )
        if sized := [fault for fault in faults if fault in presence]:
            builder.report(
                "fault_sizes",
                "the size of each fault, if it is the one that occurred",
                sized,
                stack([presence[fault].size for fault in sized]),
            )
        if members[0].dimension < 1:
            builder.note(
                "The disturbances use up every measurement, so the residual is always zero: this"
                " observer estimates the state, detects nothing, and always says 'invalid'."
            )
        elif untested := [f for f in faults if not any(f in m.ignores for m in members)]:
            builder.note(
                f"No member of the bank can rule out {', '.join(untested)}, which every alarm"
                " therefore has among its candidates."
            )
            if not self._options.latch:
                self._note_fading(untested)

    def _note_fading(self, faults: Sequence[str]) -> None:
        model = self.builder.model
        if fading := [
            f for f in faults if detectable(model, f) and stays_visible(model, f) is False
        ]:
            self.builder.note(
                f"A constant {' or '.join(fading)} shows only in its transient, so the status then"
                " returns to 'healthy' although the fault remains. Set latch = true to keep the"
                " alarm."
            )
