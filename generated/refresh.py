"""Write the files of this folder again or, with --check, fail if one is stale."""

import sys
from pathlib import Path

import symfdi

FOLDER = Path(__file__).resolve().parent
EXAMPLES = ("three_tank", "dc_motor")

if __name__ == "__main__":
    check, stale = "--check" in sys.argv, []
    for example in EXAMPLES:
        model = symfdi.load(FOLDER.parent / "examples" / f"{example}.toml")
        for target in ("python", "c"):
            stale += symfdi.generate(model, FOLDER, target=target, check=check).stale
    if check and stale:
        sys.exit(
            f"Stale: {', '.join(path.name for path in stale)}. Run python generated/refresh.py"
        )
