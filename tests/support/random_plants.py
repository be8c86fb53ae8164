"""Seeded linear plants in wild units, as specs, and their simulation by SciPy alone."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from modelspec.reading import loads

_SUBSTEPS = 8


@dataclass
class RandomPlant:
    """The matrices are in natural units; the spec and the logs are in the wild ones."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    into_states: np.ndarray  # the disturbances, then the faults
    into_outputs: np.ndarray
    disturbances: int
    discrete: bool
    period: float
    noise: np.ndarray
    state_unit: np.ndarray
    output_unit: np.ndarray

    @property
    def faults(self):
        return [f"f{j + 1}" for j in range(self.into_states.shape[1] - self.disturbances)]

    def model(self, scheme, options=""):
        """Entries are written as products, so that exact analysis sees the plant's structure."""
        (n, k), x, y = self.B.shape, self.state_unit, self.output_unit
        unknown = [f"d{j + 1}" for j in range(self.disturbances)] + self.faults
        terms = [f"x{j + 1}/{float(x[j])!r}" for j in range(n)]
        terms += [f"u{j + 1}" for j in range(k)] + unknown

        def equation(row, unit):
            parts = [f"{float(a)!r}*{term}" for a, term in zip(row, terms, strict=True) if a]
            return f'"{float(unit)!r}*({" + ".join(parts) or 0})"'

        dynamics = np.hstack([self.A, self.B, self.into_states])
        outputs = np.hstack([self.C, self.D, self.into_outputs])
        rate = 1 if self.discrete else 1 / self.period
        lines = [
            f'name = "plant"\nsample_time = {self.period}',
            f'time = "{"discrete" if self.discrete else "continuous"}"',
            "[inputs]",
            *(f"u{j + 1} = {{}}" for j in range(k)),
            "[states]",
            *(f"x{j + 1} = {{}}" for j in range(n)),
            "[disturbances]",
            *(f"{name} = {{}}" for name in unknown[: self.disturbances]),
            "[faults]",
            *(f"{name} = {{}}" for name in self.faults),
            "[dynamics]",
            *(f"x{j + 1} = {equation(row, x[j] * rate)}" for j, row in enumerate(dynamics)),
            "[outputs]",
            *(
                f"y{j + 1} = {{ equation = {equation(row, y[j])}, noise = {self.noise[j] * y[j]} }}"
                for j, row in enumerate(outputs)
            ),
            f'[observers.main]\nscheme = "{scheme}"\n{options}',
        ]
        return loads("\n".join(lines))

    def simulate(self, samples, fault=None, onset=0.0, disturbance=1.0, noise=1.0, seed=0):
        """Inputs, outputs and states. Disturbances and faults vary within a sample, and jump."""
        random = np.random.default_rng(seed)
        (n, k), count = self.B.shape, self.into_states.shape[1]
        parts = 1 if self.discrete else _SUBSTEPS
        time = np.arange(samples * parts)[:, None] / parts
        unknown = np.zeros((len(time), count))
        pace, jump = random.uniform([[0.02], [20]], [[0.3], [samples]], (2, self.disturbances))
        unknown[:, : self.disturbances] = disturbance * (np.sin(pace * time) + (time > jump))
        if fault:
            profile = (time >= onset) * (1 + 0.5 * np.sin(0.1 * time))
            unknown[:, self.disturbances + self.faults.index(fault)] = profile[:, 0]
        u = np.repeat(random.normal(size=(samples // 10 + 1, k)), 10, axis=0)[:samples]
        step = np.hstack([self.A, self.B, self.into_states])
        if not self.discrete:
            step = expm(np.vstack([step, np.zeros((k + count, n + k + count))]) / parts)[:n]
        x, states = random.normal(size=n), []
        for index, signals in enumerate(unknown):
            states.append(x)
            x = step @ np.concatenate([x, u[index // parts], signals])
        states = np.array(states)[::parts]
        y = states @ self.C.T + u @ self.D.T + unknown[::parts] @ self.into_outputs.T
        y += noise * self.noise * random.normal(size=y.shape)
        return u, y * self.output_unit, states * self.state_unit


def random_plant(seed, *, discrete=None, disturbances=None, sparse=None, decades=4):
    """Stable, with actuator and sensor faults, and sometimes with feedthrough of every kind."""
    random = np.random.default_rng(seed)
    drawn = random.random() < 0.4, int(random.integers(0, 3)), random.random() < 0.5
    discrete, disturbances, sparse = (
        default if given is None else given
        for default, given in zip(drawn, (discrete, disturbances, sparse), strict=True)
    )
    m = disturbances + int(random.integers(2, 4))
    n, k = int(random.integers(m - 1, m + 4)), int(random.integers(0, 3))

    def matrix(rows, columns, density=1.0):
        entries = random.normal(size=(rows, columns)) * (random.random((rows, columns)) < density)
        return np.round(entries, 2)

    A = matrix(n, n, 0.4 if sparse else 1) + sparse * np.eye(n, k=1)
    A -= (np.linalg.eigvals(A).real.max() + random.uniform(0.1, 1)) * np.eye(n)
    pace = 10 ** random.uniform(-1.7, -0.3) / np.abs(np.linalg.eigvals(A)).max()
    A = np.round(expm(A * pace) if discrete else A * pace, 5)
    count = disturbances + 3
    into_states, into_outputs, C = matrix(n, count), np.zeros((m, count)), matrix(m, n)
    if sparse:
        into_states = np.eye(n)[:, random.permutation(max(n, count))[:count] % n]
        C = np.eye(n)[np.arange(m) % n]
    into_states[:, -1], into_outputs[random.integers(m), -1] = 0, 1
    if random.random() < 0.3:
        into_outputs[:, random.integers(count - 1)] = matrix(m, 1)[:, 0]
    size = round(pace, 4)
    return RandomPlant(
        A=A,
        B=np.round(matrix(n, k) * size, 6),
        C=C,
        D=matrix(m, k) * (random.random() < 0.3),
        into_states=np.round(into_states * size, 6),
        into_outputs=into_outputs,
        disturbances=disturbances,
        discrete=discrete,
        period=10.0 ** int(random.integers(-3, 3)),
        noise=10 ** random.uniform(-5, -3) * random.uniform(1, 3, m),
        state_unit=10.0 ** random.integers(-decades, decades + 1, n),
        output_unit=10.0 ** random.integers(-decades, decades + 1, m),
    )
