"""How long short commands take as whole processes, against importing python-control.

    python benchmarks/startup.py [REPEATS]

The commands take turns, after one round that warms the caches. Each figure is a median.
"""

import statistics
import subprocess
import sys
import time
from pathlib import Path

from rich.console import Console
from rich.progress import track

SPEC = Path(__file__).resolve().parents[1] / "examples" / "three_tank.toml"
PEER = "import control"
COMMANDS = {
    "Python alone": ["-c", "pass"],
    "symfdi --help": ["-m", "symfdi", "--help"],
    "symfdi check three_tank.toml": ["-m", "symfdi", "check", str(SPEC)],
    PEER: ["-c", PEER],
}


def seconds(arguments: list[str]) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - start


def main(repeats: int = 9) -> None:
    console = Console(stderr=True)
    rounds = track(range(repeats + 1), "Timing", console=console, disable=not console.is_terminal)
    _, *timed = ([seconds(arguments) for arguments in COMMANDS.values()] for _ in rounds)
    medians = dict(zip(COMMANDS, map(statistics.median, zip(*timed, strict=True)), strict=True))
    print(f"{'':30}{'seconds':>8}{'ratio':>8}")
    for name, median in medians.items():
        print(f"{name:30}{median:8.2f}{median / medians[PEER]:8.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
