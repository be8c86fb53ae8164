"""Signals as the observer's own slowness would show them."""

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import maximum, where
from codegen.program.values import Value


def lagged(
    builder: Builder, name: str, signal: Value, pole: float, stages: int, live: Value
) -> Value:
    """The signal through lags in a row, as the extended state would show it a sample later."""
    if signal.op == "constant":
        return signal
    memory = signal
    for stage in range(stages):
        memory = builder.memory(f"{name}.lag{stage + 1}", np.zeros(signal.shape))
        signal = where(live, memory + (1 - pole) * (signal - memory), signal)
        builder.store(memory, signal)
    return where(live, memory, signal)


def fading(builder: Builder, name: str, signal: Value, pole: float) -> Value:
    """The signal's peak, let go at half the observer's pace. It bridges the zero crossings."""
    last = builder.memory(f"margin.{name}", np.zeros(len(signal)))
    held = maximum(signal, (1 + pole) / 2 * last).named(name)
    builder.store(last, held)
    return held
