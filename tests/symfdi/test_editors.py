import json
import tomllib
from functools import cache

import pytest
from jsonschema import Draft202012Validator
from typer.testing import CliRunner

from symfdi.cli import app
from tests.support.data import EXAMPLES


@cache
def validator():
    schema = json.loads(CliRunner().invoke(app, ["schema"]).stdout)
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_every_example_fits_the_schema(path):
    validator().validate(tomllib.loads(path.read_text(encoding="utf-8")))


@pytest.mark.parametrize(
    ("more", "valid"),
    [
        ("observers.a = { latch = true, Q = 1e-8 }", True),
        ("observers.a = { scheme = 'eso', bandwidth = 5 }", True),
        ("observers.a = { scheme = 'uieko', bandwidth = 5 }", False),
        ("observers.a = { scheme = 'kalman' }", False),
        ("states.x = { intial = 1 }", False),
    ],
)
def test_it_knows_each_schemes_options(more, valid):
    assert validator().is_valid(tomllib.loads(f"name = 'm'\nsample_time = 1\n{more}")) == valid
