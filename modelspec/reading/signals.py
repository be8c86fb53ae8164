"""States, inputs, outputs and disturbances, from their tables."""

from typing import Any

import sympy as sp

from modelspec.model import Disturbance, Input, Output, Range, State
from modelspec.reading import limits
from modelspec.reading.definitions import common_fields
from modelspec.reading.schema import LoggedTable, Spec
from modelspec.reading.scope import Scope
from modelspec.source import Key
from modelspec.timeline import in_samples


class Signals:
    def __init__(self, spec: Spec, scope: Scope) -> None:
        self._spec, self._scope, self._error = spec, scope, scope.source.error
        self.sample_time = scope.positive(spec.sample_time, ("sample_time",))

    def fields(self, name: str, kind: str) -> dict[str, Any]:
        return common_fields(name, kind, getattr(self._spec, kind)[name], self._scope)

    def state(self, name: str, equation: sp.Expr) -> State:
        table, key, fields = self._spec.states[name], ("states", name), self.fields(name, "states")
        initial = self._scope.operating_value(table.initial, (*key, "initial"), fields["range"])
        fields |= self._turn(table.period, key, fields["range"])
        noise = self._deviation(table.noise, (*key, "noise"))
        return State(**fields, equation=equation, initial=initial, noise=noise)

    def input(self, name: str) -> Input:
        table, key, fields = self._spec.inputs[name], ("inputs", name), self.fields(name, "inputs")
        nominal = self._scope.operating_value(table.nominal, (*key, "nominal"), fields["range"])
        if table.values is not None:
            values = self._values(name)
            nominal = values[0] if table.nominal is None else nominal
            if nominal not in values:
                cause = f"the nominal value {float(nominal):g} is not one of the `values`"
                raise self._error((*key, "nominal"), cause, "Add it to them, or leave it out.")
            ordered = tuple(sorted(values, key=float))
            fields |= {"values": ordered, "range": (ordered[0], ordered[-1])}
        return Input(**fields, **self._instrument(table, key), nominal=nominal)

    def _values(self, name: str) -> list[sp.Expr]:
        table, key = self._spec.inputs[name], ("inputs", name, "values")
        values = [self._scope.evaluated(x, (*key, k)) for k, x in enumerate(table.values or ())]
        if len(set(values)) < max(len(values), 2):
            raise self._error(
                key, "this should list two or more values, each once", "Write [0, 1]."
            )
        for other in sorted(table.model_fields_set & {"noise", "resolution", "limits"}):
            cause = f"an input with `values` is known exactly, and takes no `{other}`"
            raise self._error((*key[:2], other), cause, "Leave one of the two out.")
        return values

    def disturbance(self, name: str) -> Disturbance:
        fields, key = self.fields(name, "disturbances"), ("disturbances", name, "nominal")
        span = fields["range"]
        if span and self._spec.states and float(span[0]) <= 0 <= float(span[1]):
            span = None  # one that can be absent is absent by default, unless it is all there is
        nominal = self._scope.operating_value(self._spec.disturbances[name].nominal, key, span)
        return Disturbance(**fields, nominal=nominal)

    def output(self, name: str, kind: str, equation: sp.Expr) -> Output:
        table, key, fields = getattr(self._spec, kind)[name], (kind, name), self.fields(name, kind)
        if turn := self._turn(table.period, key, fields["range"]):
            fields |= turn | {"wraps": True}
            if table.limits is not None:
                cause = "a reading that wraps round has no limits"
                raise self._error((*key, "limits"), cause, "Say where it wraps with `range`.")
        return Output(**fields, **self._instrument(table, key), equation=equation)

    def _turn(self, written: Any, key: Key, span: Range | None) -> dict[str, Any]:
        if written is None:
            return {}
        period = self._scope.positive(written, (*key, "period"))
        return {"period": period, "range": span or (sp.S.Zero, period)}

    def _instrument(self, table: LoggedTable, key: Key) -> dict[str, Any]:
        ends = self._scope.range(table.limits, (*key, "limits"))
        return {
            "column": table.column,
            "noise": self._deviation(table.noise, (*key, "noise")),
            "resolution": self._deviation(table.resolution, (*key, "resolution")) or 0.0,
            "limits": ends and (float(ends[0]), float(ends[1])),
            "delay": self._delay(table.delay, (*key, "delay")),
        }

    def _delay(self, written: Any, key: Key) -> sp.Expr:
        delay = self._scope.positive(written, key, or_zero=True)
        samples = in_samples(delay, self.sample_time)
        if samples > limits.DELAY:
            cause = f"a delay of {float(samples):g} samples is over the limit of {limits.DELAY}"
            raise self._error(key, cause, "It is in seconds. If that is right, sample more slowly.")
        if samples % 1 and self._spec.time == "discrete":
            cause = f"this is {float(samples):g} samples, and a discrete plant has only whole ones"
            raise self._error(key, cause, "Give a multiple of sample_time, in seconds.")
        return delay

    def _deviation(self, written: Any, key: Key) -> float | None:
        if written is None:
            return None
        size = float(self._scope.positive(written, key, or_zero=True))
        if size and not 1 / limits.NOISE <= size <= limits.NOISE:
            cause = (
                f"the {key[-1]} is outside the limits of {1 / limits.NOISE:g} and {limits.NOISE:g}"
            )
            raise self._error(key, cause, "Write 0 for none.")
        return size
