"""`check` and `generate` on gas paths of 7 to 70 volumes, against `check` on the three tanks.

    python -m benchmarks.large [VOLUMES ...]

Each is a whole process with an empty cache, and its CPU time includes the C compiler's.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
TANKS, GAS_PATH = HERE.parent / "examples" / "three_tank.toml", HERE / "plants" / "gas_path.toml"
FLOW, MASS, RATIO, AMBIENT = 0.09, 0.004, 0.93, 1e5  # RATIO is of the pressures across an orifice


def gas_path(volumes: int) -> str:
    """As the one in `plants`, at rest at 300 K, with eleven faults spread along it."""
    at = [1 + k * (volumes - 1) // 6 for k in range(7)]
    pressures = [AMBIENT / RATIO ** (volumes + 1 - k) for k in range(volumes + 2)]
    psi = (7 * (RATIO ** (2 / 1.4) - RATIO ** (2.4 / 1.4))) ** 0.5
    leaks, blocks, last = (at[0], at[2], at[3], at[5]), (0, at[2], at[5]), f"p{volumes + 1}"
    parameters, states, dynamics = ["R = 287\ncv = 718\nk = 1.4\nT0 = 300"], [], []
    definitions = ['critical = "(2/(k + 1))^(k/(k - 1))"']

    def orifice(name: str, area: str, volume: int, outlet: str) -> None:
        p, r = f"p{volume}", f"r_{name}"
        root = f"sqrt(2*k/(k - 1)*({r}^(2/k) - {r}^((k + 1)/k)))*min(1, 100*(1 - {outlet}/{p}))"
        definitions.append(f'{r} = "clip({outlet}/{p}, critical, 0.99)"\npsi_{name} = "{root}"')
        definitions.append(f'{name} = "{area}*{p}*psi_{name}/sqrt(R*T{volume})"')

    for k, pressure in enumerate(pressures[:-1]):
        parameters.append(f"A{k} = {FLOW * (287 * 300) ** 0.5 / (pressure * psi):.4g}")
        orifice(f"W{k}", f"A{k}", k, f"p{k + 1}")
        if not k:
            continue
        parameters.append(f"V{k} = {MASS * 287 * 300 / pressure:.4g}")
        states.append(f"m{k} = {{ initial = {MASS}, range = [{0.9 * MASS:g}, {1.1 * MASS:g}] }}")
        states.append(f"T{k} = {{ initial = 300, range = [270, 330] }}")
        definitions.append(f'p{k} = "R*T{k}*m{k}/V{k}"')
        if k in leaks:
            orifice(f"L{k}", f"leak{k}", k, last)
        gained, lost = f"W{k - 1}", f"(W{k} + L{k})" if k in leaks else f"W{k}"
        heat = f"{gained}*cv*(T{k - 1} - T{k}) + R*(T{k - 1}*{gained} - T{k}*{lost})"
        dynamics.append(f'm{k} = "{gained} - {lost}"\nT{k} = "({heat})/(m{k}*cv)"')
    gauges = [f"p{k}" for k in range(2, volumes + 1, 2)]
    noises = {p: 1e-3 * pressures[int(p[1:])] for p in gauges}
    noises |= {f"T{k}": 0.3 for k in range(3, volumes + 1, 3)} | {"W0": 2e-4}
    inlet = f"{pressures[0]:.4g}"
    tables = {
        "parameters": parameters,
        "inputs": [f"p0 = {{ nominal = {inlet} }}\n{last} = {{ nominal = {AMBIENT} }}"],
        "states": states,
        "faults": [
            *(f"leak{k} = {{ range = [0, {5 / pressures[k]:.2g}] }}" for k in leaks),
            *(f'block{k} = {{ parameter = "A{k}", range = [-0.5, 0] }}' for k in blocks),
            *(f'bias_{x} = {{ sensor = "y_{x}" }}' for x in (*gauges[:2], "T3", "W0")),
        ],
        "definitions": definitions,
        "dynamics": dynamics,
        "outputs": [f'y_{x} = {{ equation = "{x}", noise = {y:.3g} }}' for x, y in noises.items()],
        "scenarios.healthy": [f'duration = 0.3\ninputs.p0 = "{inlet}*(1 + 0.02*sin(9*t))"'],
    }
    parts = (f"[{name}]\n" + "\n".join(lines) for name, lines in tables.items())
    return "\n".join(['name = "gas_path"\nsample_time = 0.001', *parts])


def cpu_seconds(*arguments: object) -> float:
    with tempfile.TemporaryDirectory() as cache:
        before, command = os.times(), [sys.executable, "-m", "symfdi", *map(str, arguments)]
        environment = os.environ | {"SYMFDI_CACHE": cache, "OPENBLAS_NUM_THREADS": "1"}
        subprocess.run(command, env=environment, capture_output=True, check=True)
        return sum(os.times()[2:4]) - sum(before[2:4])


def print_row(label: str, spec: Path, unit: float, folder: Path) -> None:
    times = cpu_seconds("check", spec), cpu_seconds("generate", spec, "--target=c", "--out", folder)
    cells = " | ".join(f"{seconds:.1f} s ({seconds / unit:.1f})" for seconds in times)
    lines = (folder / "gas_path.c").read_text().count("\n")
    print(f"| {label} | {cells} | {lines:,} |", flush=True)


if __name__ == "__main__":
    unit = min(cpu_seconds("check", TANKS) for _ in range(3))
    print(f"`check` on the three tanks takes {unit:.2f} s.\n")
    print("| Volumes | `check` | `generate` | Lines of C |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        print_row("`gas_path.toml`, 7", GAS_PATH, unit, folder)
        for volumes in map(int, sys.argv[1:] or (7, 20, 70)):
            (folder / "path.toml").write_text(gas_path(volumes))
            print_row(str(volumes), folder / "path.toml", unit, folder)
