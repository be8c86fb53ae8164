"""Files that tests read."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "examples"


def shared_data(name, folder="data"):
    """A public data file that is kept beside the checkout; the test skips without it."""
    path = ROOT.parent / "shared" / folder / name
    if not path.exists():
        pytest.skip(f"../shared/{folder}/{name} is absent: the repository keeps no public data")
    return path
