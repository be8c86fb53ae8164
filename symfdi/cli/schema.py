"""`schema`."""

import symfdi
from symfdi.cli.terminal import say_json


def schema() -> None:
    """Print the JSON Schema of a spec, for editors."""
    say_json(symfdi.schema())
