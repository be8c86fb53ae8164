"""One step of the unknown input extended Kalman observer: (14)–(24) of Li, Zhou and Liu."""

from dataclasses import dataclass
from typing import Protocol

from codegen.program.operations import where
from codegen.program.values import Value
from codegen.schemes.filtering.extended_plant import ExtendedPlant, Motion, Reading
from codegen.schemes.filtering.kalman import Correction, Gain, ReadingNoise
from codegen.schemes.filtering.sample import Sample


@dataclass(frozen=True)
class Innovation:
    """The measurements less their prediction: H e + G d + noise."""

    motion: Motion
    reading: Reading
    value: Value
    G: Value
    least_information: Value


class Noise(Protocol):
    def __call__(self, innovation: Innovation) -> tuple[Value, ReadingNoise]:
        """F P Fᵀ + Q, and R."""


@dataclass(frozen=True)
class Step:
    innovation: Innovation
    P_predicted: Value
    gain: Gain
    correction: Correction
    x: Value
    residual: Value


def step(plant: ExtendedPlant, motion: Motion, sample: Sample, noise: Noise) -> Step:
    """`motion` has the prediction (14), with its Jacobians (23) and (24)."""
    reading = plant.measure(motion, sample)
    E, H, Ey = motion.E, reading.H, reading.Ey
    nu = where(sample.present, sample.y - sample.nearest(reading.y), 0).named("innovation")
    G = H @ E + Ey
    innovation = Innovation(motion, reading, nu, G, plant.least_information(E, Ey, sample.present))
    P, R = noise(innovation)  # (15)
    gain = Gain(P, H, R, sample.present, E, G, innovation.least_information)  # (17), (19)–(22)
    correction = gain(nu)  # (18)
    x = motion.x + correction.change  # (16)
    return Step(innovation, P, gain, correction, x, nu - H @ correction.change - Ey @ correction.d)
