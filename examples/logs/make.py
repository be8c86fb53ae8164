"""Remakes the tutorial's logs: `python examples/logs/make.py`.

They are simulated, by SciPy, from a plant that has more in it than the tutorial's model: heat
transfer that grows with the flow, a loss to the room, and thermometers that lag.
"""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

HEADER = "Time;Heater (%);Flow (l/min);Inlet (°C);Element (°C);Outlet (°C)"
PERIOD = 2


def slopes(_, temperatures, heater, flow, inlet, transfer):
    element, water, element_probe, water_probe = temperatures
    heat = transfer * 55 * (flow / 2) ** 0.1 * (element - water)
    carried_off = 4186 * flow / 60 * (water - inlet) + 1.5 * (water - 21)
    return [
        (30 * heater - heat) / 1400,
        (heat - carried_off) / 13000,
        (element - element_probe) / 1.0,
        (water - water_probe) / 1.5,
    ]


def rows(start, samples, seed, scaled_from=np.inf):
    draw = np.random.default_rng(seed)
    heaters = np.repeat(draw.integers(25, 96, samples), 75)
    flows = np.repeat(draw.uniform(1.2, 2.8, samples), 130)
    state = solve_ivp(slopes, (0, 3000), [20] * 4, args=(heaters[0], flows[0], 14, 1)).y[:, -1]
    for k in range(samples):
        inlet = 14 + 0.6 * np.sin(k / 170)
        readings = np.array([inlet, *state[2:]]) + draw.normal(0, [0.03, 0.12, 0.05])
        cells = [f"{heaters[k]}", f"{flows[k]:.2f}", *(f"{x:.1f}" for x in readings)]
        if draw.random() < 0.003:
            cells[-1] = "Bad"
        stamp = start + timedelta(seconds=PERIOD * k)
        yield f"{stamp:%d.%m.%Y %H:%M:%S};" + ";".join(cells).replace(".", ",")
        held = (heaters[k], flows[k], inlet, 0.8 if PERIOD * k >= scaled_from else 1)
        state = solve_ivp(slopes, (0, PERIOD), state, args=held, rtol=1e-8).y[:, -1]


for name, lines in {
    "heater_healthy": rows(datetime(2026, 3, 16, 9), 1500, seed=1),
    "heater_service": rows(datetime(2026, 9, 21, 14), 900, seed=2, scaled_from=1200),
}.items():
    text = "\n".join([HEADER, *lines, ""])
    Path(__file__).with_name(f"{name}.csv").write_text(text, encoding="utf-8")
