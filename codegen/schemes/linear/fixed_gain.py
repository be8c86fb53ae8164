"""A generator at run time, with its gains as they are."""

import numpy as np

from codegen.program.builder import Builder
from codegen.program.control import when
from codegen.program.operations import (
    stack,
    total,
    where,
)
from codegen.program.values import Value
from codegen.schemes.linear.generator import Generator
from codegen.schemes.linear.tracking import Signals, Track


def run_generator(
    builder: Builder, name: str, generator: Generator, signals: Signals, seen: Track
) -> tuple[Value, Value]:
    """The residual and the state estimate.

    While the samples are not trusted it starts again from the track. It would else take thousands
    of samples to forget an absurd one.
    """
    A, B, C, D = generator.matrices()
    last, known = builder.memory(f"{name}.observer", np.zeros(len(A))), stack([signals.v, seen.y])
    (z,) = when(seen.trusted, [last - generator.T @ signals.turned], [generator.T @ seen.x])
    following, outputs = A @ z + B @ known, C @ z + D @ known
    sound = total(abs(following)) + total(abs(outputs)) < np.inf
    builder.store(last, where(sound, following, 0))
    outputs = where(sound, outputs, 0)
    return outputs[: len(generator.W)], outputs[len(generator.W) :]
