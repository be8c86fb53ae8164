"""Filters that make a signal as slow as the observer is."""

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import maximum, where
from codegen.program.values import Value


def low_pass(
    builder: Builder, name: str, signal: Value, pole: float, lags: int, running: Value
) -> Value:
    """The signal through first-order lags in a row, as z2 would show it a sample later."""
    if signal.op == "constant":
        return signal
    memory = signal
    for lag in range(lags):
        memory = builder.memory(f"{name}.lag{lag + 1}", np.zeros(signal.shape))
        signal = where(running, memory + (1 - pole) * (signal - memory), signal)
        builder.store(memory, signal)
    return where(running, memory, signal)


def envelope(builder: Builder, name: str, signal: Value, pole: float) -> Value:
    """The signal's peak, decaying at half the observer's rate. It bridges the zero crossings."""
    last = builder.memory(f"margin.{name}", np.zeros(len(signal)))
    peak = maximum(signal, (1 + pole) / 2 * last).named(name)
    builder.store(last, peak)
    return peak
