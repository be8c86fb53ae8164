"""The CPU time of `calibrate` on measured plants, against another revision and a tenth of the rows.

    python -m benchmarks.calibration REVISION [PLANT ...]

Each is a process of its own with an empty cache, so importing and compiling count.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FIELD = ROOT.parent / "shared" / "field"
_CALIBRATE = """
import json, sys, polars, symfdi
spec, fit, files, share = json.loads(sys.argv[1])
logs = [log.head(round(share * len(log))) for log in map(polars.read_parquet, files)]
symfdi.calibrate(spec, logs, fit=fit)
"""


def seconds(source: Path, plant: str, share: float = 1.0) -> float:
    manifest = json.loads((FIELD / plant / "cases.json").read_text())
    files = [str(FIELD / plant / part["log"]) for part in manifest["trials"][0]["train"]]
    job = json.dumps([str(FIELD / plant / "plant.toml"), manifest["fit"], files, share])
    with tempfile.TemporaryDirectory() as cache:
        before = sum(os.times()[2:4])
        environment = os.environ | {"SYMFDI_CACHE": cache}
        command = [sys.executable, "-c", _CALIBRATE, job]
        subprocess.run(command, check=True, cwd=source, env=environment)
        return sum(os.times()[2:4]) - before


def main(revision: str, *plants: str) -> None:
    with tempfile.TemporaryDirectory() as other:
        archive = subprocess.check_output(["git", "archive", revision], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", other], input=archive, check=True)
        print(f"{'':8}{revision:>10}{'now':>10}{'ratio':>8}{'a tenth':>10}{'ratio':>8}")
        for plant in plants or ("cell", "uav"):
            then, now = seconds(Path(other), plant), seconds(ROOT, plant)
            tenth = seconds(ROOT, plant, share=0.1)
            print(
                f"{plant:8}{then:10.1f}{now:10.1f}{now / then:8.2f}{tenth:10.1f}{now / tenth:8.1f}"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
