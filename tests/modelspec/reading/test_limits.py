"""Specs past a limit, read by a process whose time and memory are capped."""

import json
import os
import subprocess
import sys

import pytest

from tests.support.specs import HEAD, one_state

READER = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
from modelspec.errors import SpecError
from modelspec.reading import loads
for text in json.load(sys.stdin):
    try:
        loads(text, "big.toml")
        print("accepted")
    except SpecError as error:
        print(error.place.partition(":")[0], error.cause)
"""


def spec(equation, rest=""):
    return f'{HEAD}dynamics.x = "{equation}"\noutputs.y = "x"\n{rest}'


def chain(table, first, rule, count):
    lines = (f'a{index + 1} = "{rule.replace("@", f"a{index}")}"' for index in range(count))
    return spec(f"a{count}*x", f'[{table}]\na0 = "{first}"\n' + "\n".join(lines))


PAST = {
    "tower": spec("9**9**9**9"),
    "tower of parameters": spec("x", 'parameters = { a = 9, b = "a^a^a^a" }'),
    "tower at the parameters' values": spec("x^a^a", "parameters.a = 9\nstates.x = 0.5"),
    "nested powers": spec("((x^999)^999)^999"),
    "nested constant powers": spec("((9^300)^999)^999"),
    "long exact power": spec("1.0000001^1000"),
    "exponent in text": spec("1e999999999*x"),
    "exponent in TOML": spec("x", "parameters.a = 1e999999999"),
    "tiny exponent in TOML": spec("x", "parameters.a = 1e-99999999999999999999999"),
    "digits": spec("0." + "3" * 100_000),
    "integer": spec("x", "parameters.a = " + "9" * 10_000),
    "product": spec("*".join(["1e300"] * 20_000)),
    "exponentials": spec("exp(exp(exp(exp(9))))"),
    "brackets": spec("(" * 50_000 + "x" + ")" * 50_000),
    "calls": spec("sin(" * 1000 + "x" + ")" * 1000),
    "length": spec("x+" * 200_000 + "x"),
    "lists": spec("x", "a = " + "[" * 100_000),
    "tables": spec("x", "a = " + "{a=" * 100_000),
    "dotted keys": spec("x", "a." * 100_000 + "a = 1"),
    "squaring parameters": chain("parameters", "3", "@*@", 60),
    "angle": spec("acos(sin(1e200))"),
    "noise": spec("x", "states.x.noise = 1e-200"),
    "states": HEAD + 'outputs.y = "x0"\n' + "".join(f"dynamics.x{i} = 0\n" for i in range(501)),
    "size": "#" * 17_000_000,
}
SMALL_AS_GRAPHS = {
    "doubling definitions": chain("definitions", "x", "sin(@) + cos(@)", 60),
    "squaring definitions": chain("definitions", "3*x", "@*@", 60),
    "deep definitions": chain("definitions", "x", "sin(@)", 3000),
    "nested tanh": chain("definitions", "x", "x*tanh(1 + @/(1 + x))", 18),
}


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's resource limits")
def test_specs_are_read_or_refused_within_the_caps():
    run = subprocess.run(
        [sys.executable, "-c", READER],
        input=json.dumps([*SMALL_AS_GRAPHS.values(), *PAST.values()]),
        capture_output=True,
        text=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(sys.path)},
    )
    assert run.returncode == 0, (run.stdout, run.stderr[-2000:])
    answers, accepted = run.stdout.splitlines(), len(SMALL_AS_GRAPHS)
    assert answers[:accepted] == ["accepted"] * accepted
    for name, answer in zip(PAST, answers[accepted:], strict=True):
        assert answer.startswith("big.toml "), name
        assert any(word in answer for word in ("limit", "too large", "too many")), (name, answer)


def test_what_users_bring_is_within_the_limits():
    horner = "1"
    for _ in range(25):
        horner = f"1 + x*({horner})"
    table = f"interp(x, {list(range(1000))}, {list(range(1000))})"
    model = one_state(f"{horner} + {table} + 1.38e-23*x^40 + {'(' * 50}x{')' * 50}")
    assert float(model.dynamics[0].xreplace(model.nominal_point)) == pytest.approx(3)
