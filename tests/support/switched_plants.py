"""Seeded plants with limits, feedthrough and modes, and what a monitor of them must do.

    python -m tests.support.switched_plants FIRST_SEED LAST_SEED [SCHEME]

SciPy integrates the very text of the equations, so the truth owes nothing to the product.
"""

import math
import sys
from dataclasses import dataclass

import numpy as np
from scipy.integrate import odeint

import symfdi

SAMPLES, ONSET, PERIOD, NOISE = 400, 160, 0.1, 0.002
WELL_OVER = 8  # times the smallest step
_FUNCTIONS = {
    **{name: getattr(math, name) for name in ("sin", "tanh")},
    "clip": lambda x, low, high: min(max(x, low), high),
    "where": lambda condition, x, y: x if condition else y,
    "step": lambda x: float(x >= 0),
    "interp": np.interp,
}
# What the order u becomes: in one part, or in one for each direction.
_ACTUATORS = (
    ["u"],
    ["clip(u, -0.6, 0.6)"],
    ["clip(2*(u - x1), -0.4, 0.4)"],
    ["(u - clip(u, -0.3, 0.3))"],
    ["interp(u, [-2, -0.5, 0.2, 0.7, 2], [-1, -0.6, 0.3, 0.3, 1.2])"],
    ["max(u, 0)", "min(u, 0)"],
    ["max(u - 0.2, 0)", "min(u + 0.2, 0)"],
    ["abs(u)"],
)
_SIGNALS = {
    "u": "0.8*sin(0.55*t) + 0.3*sin(1.9*t)",
    "mode": "step(sin(0.4*t + 1))",
    "d": "0.5*sin(1.3*t) + 0.3*step(t - 7.04) - 0.5*step(t - 28)",
}


@dataclass(frozen=True)
class RandomPlant:
    dynamics: list
    outputs: list

    def spec(self, scheme):
        states = [f"x{k + 1}" for k in range(len(self.dynamics))]
        outputs = (
            f'y{k + 1} = {{ equation = "{y}", noise = {NOISE} }}'
            for k, y in enumerate(self.outputs)
        )
        return "\n".join(
            [
                f'name = "random"\nsample_time = {PERIOD}\n[parameters]\nk = 1',
                "[inputs]\nu = { range = [-2, 2] }\nmode = { range = [0, 1], nominal = 0 }",
                "[states]",
                *(f"{x} = {{ range = [-20, 20] }}" for x in states),
                "[disturbances]\nd = { range = [-1, 1] }",
                '[faults]\npush = { actuator = "u", range = [-1, 1] }',
                'wear = { parameter = "k", range = [-0.8, 0.8] }',
                'bias = { sensor = "y1", range = [-1, 1] }',
                "[dynamics]",
                *(f'{x} = "{rate}"' for x, rate in zip(states, self.dynamics, strict=True)),
                "[outputs]",
                *outputs,
                f'[observers.monitor]\nscheme = "{scheme}"',
                f"[scenarios.healthy]\nduration = {SAMPLES * PERIOD}",
                f'inputs = {{ u = "{_SIGNALS["u"]}", mode = "{_SIGNALS["mode"]}" }}',
                f'disturbances.d = "{_SIGNALS["d"]}"',
            ]
        )

    def log(self, fault=None, size=0.0, rise=1e-9):
        """The inputs and the noisy outputs. The fault grows to its size in `rise` seconds."""
        states = ", ".join(f"x{k + 1}" for k in range(len(self.dynamics)))
        rates, read = (
            eval(f"lambda u, mode, d, k, {states}: [{', '.join(part)}]", dict(_FUNCTIONS))
            for part in (self.dynamics, self.outputs)
        )
        order, mode, load = (eval(f"lambda t: {s}", dict(_FUNCTIONS)) for s in _SIGNALS.values())

        def present(name, t):
            return (name == fault) * size * min(max((t - (ONSET - 0.5) * PERIOD) / rise, 0), 1)

        def at(x, t, function, u):
            return function(u[0] + present("push", t), u[1], load(t), 1 + present("wear", t), *x)

        x, U, Y = np.zeros(len(self.dynamics)), [], []
        for t in np.arange(SAMPLES) * PERIOD:
            U.append([order(t), mode(t)])
            Y.append(at(x, t, read, U[-1]))
            Y[-1][0] += present("bias", t)
            x = odeint(at, x, [t, t + PERIOD], (rates, U[-1]), rtol=1e-7, atol=1e-7)[1]
        return np.array(U), Y + NOISE * np.random.default_rng(0).normal(size=np.shape(Y))


def random_plant(seed):
    random = np.random.default_rng(seed)
    n = int(random.integers(2, 5))

    def some(terms, chance=0.5):
        kept = random.random(len(terms)) < chance
        kept[random.integers(len(terms))] = True
        weights = kept * random.choice([-1, 1], len(terms)) * random.uniform(0.3, 1, len(terms))
        return [f" + {w:.2f}*{term}" if w else "" for w, term in zip(weights, terms, strict=True)]

    states = [f"x{k + 1}" for k in range(n)]
    rates = [f"-{random.uniform(1.2, 3):.2f}*{x}" for x in states]
    rates[int(random.integers(n))] += "*k"
    parts = _ACTUATORS[seed % len(_ACTUATORS)]
    load = "where(mode == 1, d, 0)" if random.random() < 0.3 else "d"
    switched = ["where(mode == 1, tanh(x2), 0)"] * (random.random() < 0.4)
    for term in (*parts, load, *switched, *(f"0.4*{x}" for x in states[:3])):
        rates = [a + b for a, b in zip(rates, some([term] * n), strict=True)]
    outputs = [x for x in states if x == "x1" or random.random() < 0.85]
    outputs += ["0" + "".join(some(states)) for _ in range(max(3 - len(outputs), 0))]
    if random.random() < 0.4:  # an accelerometer
        outputs.append(rates[int(random.integers(n))])
    if random.random() < 0.2:  # a measured ambient
        outputs.append("d")
    if random.random() < 0.3:  # a position, which takes the sensor's fault
        rates, outputs = [*rates, "x2"], [f"x{n + 1}", *outputs]
    return RandomPlant(rates, outputs)


def broken_promises(seed, scheme="auto", backend="python"):
    """Sentences; none if all is well."""
    plant = random_plant(seed)
    model = symfdi.loads(plant.spec(scheme))
    verdicts = symfdi.check(model)
    if verdicts.obstacle:
        return
    monitor = symfdi.build(model, backend=backend)

    def alarms(*fault):
        monitor.reset()
        run = monitor.run(*plant.log(*fault))
        return run, np.isin(run.status, ("detected", "isolated", "unknown"))

    if (false := alarms()[1]).any():
        yield f"a false alarm at sample {false.argmax()}"
        return
    for index, (name, fault) in enumerate(verdicts.faults.items()):
        least = fault.smallest.step or math.inf
        for size, rise in ((WELL_OVER * least, 1e-9), (-0.75, 1e-9), (0.75, 8.0)):
            if not WELL_OVER * least <= abs(size) <= 0.75:
                continue
            run, on = alarms(name, size, rise)
            case = f"{name} of {size:.2g}{' as a ramp' * (rise > 1)}"
            if rise > 1 and abs(size) / rise < WELL_OVER * (fault.smallest.rate or math.inf):
                pass
            elif not on.any():
                yield f"{case} is missed"
            elif (gaps := np.flatnonzero(run.status[on.argmax() :] == "healthy")).size > 0.1 * (
                SAMPLES - on.argmax()
            ):
                yield f"{case} is found at {on.argmax()} but dropped at {on.argmax() + gaps[0]}"
            if (out := on & ~run.candidates[:, index]).any():
                yield f"{case} is ruled out at {out.argmax()} for {out.sum()} samples"


if __name__ == "__main__":
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        print(seed, "; ".join(broken_promises(seed, *sys.argv[3:])) or "ok", flush=True)
