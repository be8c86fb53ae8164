"""Time 1000 three-tank runs, and measure false-alarm rates against the requested one.

    python benchmarks/evaluation.py [speed] [false-alarms]

The timed command is a whole process with an empty cache: start-up, design, compiling, the runs and
the search for the smallest faults. Its peer is SciPy simulating the plant and doing nothing else.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import symfdi
from modelspec.model import ObserverSpec
from symfdi.present.text.evaluate import table

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
RUNS, PEER_RUNS = 1000, 20
REQUESTED, HEALTHY_RUNS, SAMPLES = 1e-3, 200, 10_000
MOTOR_NOISE = (2e-3, 2e-2, 2e-4)
CASES = (  # the example, its process noise if the spec has none, and the observer's options
    ("tclab", None, {}),
    ("three_tank", (2e-5,) * 3, {}),
    ("three_tank", None, {}),
    ("starter", MOTOR_NOISE, {}),
    ("starter", MOTOR_NOISE, {"margins": False}),
)


def speed() -> None:
    spec = EXAMPLES / "three_tank.toml"
    command = [sys.executable, "-m", "symfdi", "evaluate", str(spec), "--json", f"--runs={RUNS}"]
    with tempfile.TemporaryDirectory() as cache:
        before, environment = os.times(), os.environ | {"SYMFDI_CACHE": cache}
        done = subprocess.run(command, env=environment, capture_output=True, check=True)
        after = os.times()
    assert json.loads(done.stdout)["runs"] == RUNS
    cpu = sum(after[2:4]) - sum(before[2:4])

    model = symfdi.load(spec)
    scenarios = list(model.scenarios)
    symfdi.simulate(model, "healthy")
    started = time.process_time()
    for seed in range(PEER_RUNS):
        symfdi.simulate(model, scenarios[seed % len(scenarios)], seed=seed)
    peer = (time.process_time() - started) * RUNS / PEER_RUNS
    print(f"{RUNS} runs: {after.elapsed - before.elapsed:.1f} s, {cpu:.1f} CPU s")
    print(f"SciPy alone, scaled from {PEER_RUNS} runs: {peer:.0f} CPU s ({peer / cpu:.1f} times)")


def false_alarms() -> None:
    rows = [["Plant", "process noise", "options", "alarms", "at risk", "rate", "interval", ""]]
    for name, noise, options in CASES:
        model = symfdi.load(EXAMPLES / f"{name}.toml")
        states = zip(model.states, noise or [state.noise for state in model.states], strict=True)
        healthy = {fault.symbol: 0 for fault in model.faults}
        model = replace(  # with no faults, every run is a healthy one
            model,
            faults=(),
            states=tuple(
                replace(x, noise=size, equation=x.equation.subs(healthy)) for x, size in states
            ),
            outputs=tuple(replace(y, equation=y.equation.subs(healthy)) for y in model.outputs),
            observers=(ObserverSpec(options={"false_alarm_rate": REQUESTED} | options),),
        )
        duration = SAMPLES * float(model.sample_time)
        (result,) = symfdi.evaluate(model, runs=HEALTHY_RUNS, duration=duration).observers.values()
        rate = result.false_alarm_rate
        low, high = rate.interval
        rows.append(
            [
                name,
                "declared" if model.states[0].noise else "none",
                " ".join(f"{key}={value}" for key, value in options.items()),
                *(f"{count:,}" for count in (rate.count, rate.of)),
                f"{rate.value:.3g}",
                f"{low:.3g} to {high:.3g}",
                "fewer" if high < REQUESTED else "more" if low > REQUESTED else "agrees",
            ]
        )
    print(f"Requested: {REQUESTED:g}\n{table(rows)}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["speed", "false-alarms"]:
        {"speed": speed, "false-alarms": false_alarms}[part]()
