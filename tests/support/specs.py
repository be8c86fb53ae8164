"""Small specs for tests of the spec format."""

from pathlib import Path

from modelspec.reading import loads

THREE_TANK = Path(__file__).parents[2] / "examples" / "three_tank.toml"
HEAD = 'name = "plant"\nsample_time = 0.1\n'


def plant(text, head=HEAD):
    return loads(head + text, "plant.toml")


def one_state(equation, rest="", initial=0.5):
    """dx/dt = equation, with x measured as y."""
    return plant(
        f'[states]\nx = {initial}\n[dynamics]\nx = "{equation}"\n[outputs]\ny = "x"\n{rest}'
    )
