"""A detector, and members that each ignore some faults: the logic (37)–(39) of Li et al.

The detector's tests start an alarm, and the members' tests rule faults out. The steady fit ranks
the faults, and the likeliest one's size keeps the alarm for as long as that fault is there.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import largest, some, stack
from codegen.program.values import Operand, Value, as_value, function, opaque, section
from codegen.schemes.base import NoiseOptions
from codegen.schemes.deciding.episode import Episode, best
from codegen.schemes.deciding.evidence import Evidence, streak, weigh
from codegen.schemes.deciding.health import Health, describe
from codegen.schemes.deciding.masking import masked
from codegen.schemes.deciding.member import DETECTION, Member
from codegen.schemes.deciding.pairs import Pairs
from codegen.schemes.deciding.probe import BankDesign, Probes
from codegen.schemes.deciding.retrial import Retrial
from codegen.schemes.deciding.sizes import UNTOLD, Estimate, Sizes, share_left, size_up
from codegen.schemes.deciding.steady import Heard, SteadyFit
from codegen.schemes.deciding.sticking import Sticking
from codegen.schemes.deciding.traits import Traits
from codegen.schemes.filtering.sample import Sample
from modelspec.analysis.isolability import ambiguity_groups
from modelspec.model import Model, ObserverSpec, names
from modelspec.numeric import Array

_GONE_FOR = 5  # samples, which a size that merely passes through zero does not take
_CONTENDER = 0.5  # of the best score, which an error of the model could make up
_BY_CHANCE = 5.0  # a difference of scores that noise could make


def _alike(model: Model) -> Array:
    """1 for two faults that no residual tells apart. Only an error could fail one's test alone."""
    faults, alike = names(model.faults), np.eye(len(model.faults))
    for group in ambiguity_groups(model):
        rows = [faults.index(fault) for fault in group]
        alike[np.ix_(rows, rows)] = 1
    return alike


class Bank:
    """Ask `restart` for each member, build it, and hand them all to `finish`, detector first."""

    def __init__(self, builder: Builder, spec: ObserverSpec, options: NoiseOptions) -> None:
        self.builder, self._spec, self._options = builder, spec, options
        self._faults = names(builder.model.faults)
        self._restarts: dict[str, Value] = {}
        self._episode = Episode(builder, options)
        self.alarmed = self._episode.was_alarmed  # at the last sample
        self.start_over = as_value(0)  # a scheme may ask to restart every member, outside an alarm
        self.pairs = (
            Pairs(builder, options) if min(options.max_faults, len(self._faults)) > 1 else None
        )
        self._paired = self.pairs.were_named if self.pairs else as_value(0)
        self._retrial = Retrial(builder, options, self._paired)
        self.refuted = self._retrial.was_refuted  # for each fault, at the last sample
        self.sample = Sample(builder)

    def restart(self, member: str) -> Value:
        """Whether the member should forget its past, which a fault that has gone has spoilt."""
        if member not in self._restarts:
            self._restarts[member] = self.builder.memory(f"{member}.restart")
        return (self._restarts[member] > 0).usually(False)

    def finish(
        self,
        scheme: str,
        members: Sequence[Member],
        ruled_out: Operand = 0,
        blind: Operand = 0,
    ) -> BankDesign:
        """`ruled_out` marks the faults that the scheme excludes on evidence of its own.

        While the detector is `blind`, its calm does not end an alarm.
        """
        builder, episode, detector = self.builder, self._episode, members[0]
        of_pairs = [watcher.member for watcher in self.pairs.watchers] if self.pairs else []
        directions = {member.name: member.directions for member in (*members, *of_pairs)}
        health = describe(builder.model, self._spec, self._options, directions)
        evidence = [self._weigh(member, health[member.name]) for member in members]
        pair_failures = [self._weigh(member, health[member.name]).failed for member in of_pairs]
        with section("sizes"):
            sizes = self._fit(members, health, evidence[0].calm)
            sticking = Sticking(builder, self.sample, sizes, self.alarmed)
        with section("decision"):
            ignored = np.array([[f in m.ignores for m in members] for f in self._faults], float)
            ignored = ignored.reshape(len(self._faults), len(members))
            failed = ignored @ stack([tested.failed for tested in evidence]) > 0
            refuted = ~(_alike(builder.model) @ ~failed > 0) | ruled_out
            refuted = refuted | sticking.ruled_out
            pardoned = self._retrial.pardoned
            pardoned = pardoned & self.pairs.may_stand_alone if self.pairs else pardoned
            episode.observe(evidence[0].failed, refuted, pardoned)
            episode.possible = episode.possible & ~sizes.wrong_sign
            scores = sticking.weighed(sizes.scores, episode.possible)
            roughness = health[DETECTION].roughness
            doubted = self._doubt(scores, np.where(ignored.any(axis=1), roughness, 1))
            episode.rank(scores, sizes.sizes, "each fault's log-likelihood ratio against health")
            if self.pairs:
                self.pairs.judge(episode, pair_failures, scores)
            contending = 1 - (1 - _CONTENDER) * roughness
            close = episode.possible & (scores > contending * largest(scores) - _BY_CHANCE)
            likely = episode.likeliest | close
            present = some(likely & sizes.present)
            hidden = as_value(0)
            if self._faults and detector.response:
                limited = masked(builder, self.sample.u, sizes.peaks, detector.response())
                hidden = some(likely & (limited | sticking.hidden))
            backed = ignored @ stack([member.can_judge for member in members]) > 0
            verdict = episode.conclude(
                calm=evidence[0].calm & ~present & ~as_value(blind),
                can_judge=detector.can_judge
                | some(episode.possible & backed)
                | (self.pairs.can_judge if self.pairs else 0),
                progress=some(detector.fed) & ~hidden,
            )
            again = self._retrial.advance(episode, refuted, doubted, some(detector.fed))
            gone = episode.alarm & ~present & some(episode.likeliest & sizes.gone) & ~self._paired
            retried = ignored.T @ (again & episode.excluded) > 0
            self._restart(members, evidence, gone, retried, again & ~present & ~self._paired)
            if self.pairs:
                self.pairs.advance(episode, self._restarts, pair_failures)
        self._report(members, evidence, sizes)
        program = builder.finish(scheme, *verdict)
        for restart in self._restarts.values():  # what is left is the bank with no test failing
            builder.store(restart, self.start_over)
        builder.silence("decision.")
        return BankDesign(program, probes=Probes(builder, members))

    def _weigh(self, member: Member, health: Health) -> Evidence:
        name, restart = member.name, self.restart(member.name)
        with section(name):
            return weigh(
                self.builder, name, member.whitened, member.fed, health, self._options, restart
            )

    def _fit(self, members: Sequence[Member], health: Mapping[str, Health], calm: Value) -> Sizes:
        builder, detector, healthy = self.builder, members[0], health[DETECTION]
        if not (self._faults and detector.response):
            return Sizes(*[as_value(np.zeros(len(self._faults)))] * 7)
        stirred = (self.alarmed | ~calm).named("stirred")
        heard = Heard(builder, detector.response(), detector.whitened, detector.fed, healthy)
        # A member's estimate suffers from the model's errors as much as the residuals do.
        roughness = max(described.spread.max(initial=1) for described in health.values()) ** 2
        estimates = dict.fromkeys(self._faults, UNTOLD)
        for member in members:
            told = some(member.fed) & ~member.whitened.held_back
            for fault, estimate in member.estimates.items():
                variance = as_value(estimate.variance) * (roughness * share_left(estimate))
                estimates[fault] = Estimate(estimate.size, variance, told & estimate.measured)
        found = []
        for index, fault in enumerate(self._faults):
            response, refuted = (
                heard.response(index),
                self._episode.was_excluded[index].named("refuted"),
            )
            size, variance, measured = (
                opaque(
                    getattr(estimates[fault], part), [getattr(x, part) for x in estimates.values()]
                ).named(f"member_{part}")
                for part in ("size", "variance", "measured")
            )
            with function(
                "fit_fault", "How well one fault fits the residuals, and its size.", fault
            ):
                traits, estimate = Traits(builder.model, index), Estimate(size, variance, measured)
                steady = SteadyFit(builder, traits, heard, response, stirred, calm).step()
                found.append(size_up(builder, traits, estimate, steady, stirred, refuted, healthy))
        return Sizes(*map(stack, zip(*(vars(sizes).values() for sizes in found), strict=True)))

    def _doubt(self, scores: Value, fallible: Array) -> Value:
        """Whether no candidate fits nearly as well as a fault that was ruled out.

        As far as the candidates' own tests are `fallible`, that fault stays a candidate beside
        them, so that no other is claimed as isolated.
        """
        episode, needed = self._episode, _CONTENDER * largest(scores)
        doubted = episode.alarm & ~some(episode.possible & ~(scores < needed))
        if fallible.any():
            trusted = some(episode.possible & ~((scores < fallible * needed) & (fallible > 0)))
            episode.possible = episode.possible | (some(episode.possible) & ~trusted & best(scores))
        return doubted.named("doubted")

    def _restart(
        self,
        members: Sequence[Member],
        evidence: Sequence[Evidence],
        gone: Value,
        retried: Value,
        unexplained: Value,
    ) -> None:
        """A filter takes long to forget a large fault, and its alarm would long outlive it."""
        episode, options = self._episode, self._options
        gone_for = streak(self.builder, "decision.gone", gone, _GONE_FOR + 1)
        stale = ((abs(gone_for - _GONE_FOR) < 0.5) | unexplained) & (not options.latch)
        stale = stale | (episode.alarm & ~episode.lasting)
        failed, calm = (stack([getattr(x, part) for x in evidence]) for part in ("failed", "calm"))
        # One that fails while all is well has gone astray, and would rule out its fault.
        astray = (self.start_over | (failed & evidence[0].calm)) & ~episode.alarm
        again = (astray | retried | (stale & ~calm)).named("restart")
        for index, member in enumerate(members):
            self.builder.store(self._restarts[member.name], again[index])

    def _report(
        self, members: Sequence[Member], evidence: Sequence[Evidence], sizes: Sizes
    ) -> None:
        builder, faults = self.builder, self._faults
        builder.report(
            "residuals",
            "each filter's residual",
            [f"{member.name}.{label}" for member in members for label in member.labels],
            stack([member.residual for member in members]),
        )
        builder.report(
            "levels",
            "each filter's test ratio: its statistic over its threshold",
            [member.name for member in members],
            stack([tested.level for tested in evidence]),
        )
        if faults:
            builder.report("size_errors", "standard errors of the sizes", faults, sizes.deviations)
        if followed := [f for f in faults if any(f in member.estimates for member in members)]:
            rows = [faults.index(fault) for fault in followed]
            meaning = "the sizes of the faults that have an isolation filter"
            builder.report("fault_sizes", meaning, followed, sizes.sizes[rows])
        if members[0].directions.dimension < 1:
            builder.note(
                "The disturbances use up every measurement, so the residual is always zero: this"
                " observer estimates the state, detects nothing, and always says 'invalid'."
            )
