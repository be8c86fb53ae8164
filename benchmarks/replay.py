"""Replay a long CSV log through the three-tank bank with `symfdi run`.

    python benchmarks/replay.py [ROWS ...]

Each replay is a whole process: start-up, design, reading, the observer and the events. Its peer
is polars reading the same file into memory and doing nothing with it. The same log is
then replayed with `--resample`, as CSV and as Parquet, against the plain replay. On a terminal, the
command's own progress bar shows.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SPEC = Path(__file__).resolve().parents[1] / "examples" / "three_tank.toml"
PIECE = 100_000


def write_log(path: str, rows: int) -> None:
    """The healthy plant at rest, with the noise that the spec declares."""
    import numpy as np
    import polars as pl

    import symfdi

    model = symfdi.load(SPEC)
    # Level 3 settles where the two pipes carry the same flow, and the pumps make up for the flows.
    h1, h2 = 0.5, 0.2
    p = {parameter.name: float(parameter.value) for parameter in model.parameters}
    h3 = (p["az1"] ** 2 * h1 + p["az3"] ** 2 * h2) / (p["az1"] ** 2 + p["az3"] ** 2)
    through = p["az1"] * p["Sn"] * np.sqrt(2 * p["g"] * (h1 - h3))
    drain = p["az2"] * p["Sn"] * np.sqrt(2 * p["g"] * h2)
    random = np.random.default_rng(0)
    with open(path, "wb") as file:
        for start in range(0, rows, PIECE):
            size = min(PIECE, rows - start)
            y1, y2 = random.normal([h1, h2], 1e-4, (size, 2)).T
            clock = start + np.arange(size) + random.uniform(0, 0.02, size).round(3)
            piece = {"time": clock, "Q1": through, "Q2": drain - through, "y1": y1, "y2": y2}
            pl.DataFrame(piece).write_csv(file, include_header=not start)


def measure(*arguments: str) -> tuple[float, float, float, bytes]:
    """Seconds, CPU seconds, peak megabytes and output of a Python process."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE)
    assert process.stdout
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(arguments)} failed")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, megabytes, output


def main(sizes: list[int]) -> None:
    lines = ["      rows  seconds  CPU s  peak MB  events   polars CPU s  peak MB  CPU ratio"]
    with tempfile.TemporaryDirectory() as folder:
        log, table = (os.path.join(folder, name) for name in ("log.csv", "log.parquet"))
        for rows in sizes:
            measure(__file__, "--write", log, str(rows))  # apart, or its memory would be counted
            wall, cpu, memory, output = measure("-m", "symfdi", "run", str(SPEC), log, "--json")
            result = json.loads(output)
            assert result["samples"] == rows
            _, peer, peer_memory, _ = measure("-c", f"import polars; polars.read_csv({log!r})")
            lines.append(
                f"{rows:10,} {wall:8.1f} {cpu:6.1f} {memory:8.0f} {len(result['events']):7}"
                f" {peer:14.1f} {peer_memory:8.0f} {cpu / peer:10.1f}"
            )
            converting = f"import polars; polars.scan_csv({log!r}).sink_parquet({table!r})"
            measure("-c", converting)
            for name, path in (("CSV", log), ("Parquet", table)):
                command = "-m", "symfdi", "run", str(SPEC), path, "--resample", "--json"
                seconds, _, memory, _ = measure(*command)
                lines.append(
                    f"{'':10} {seconds:8.1f} {'':6} {memory:8.0f}  resampled {name}:"
                    f" {seconds / wall:.2f} times the plain replay"
                )
    print("\n".join(lines))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--write"]:
        write_log(sys.argv[2], int(sys.argv[3]))
    else:
        main([int(float(size)) for size in sys.argv[1:]] or [1_000_000, 10_000_000])
