"""Every backend, unrolled and in loops, against the reference interpreter."""

from dataclasses import replace

import numpy as np
import pytest

from codegen.targets.c import printer as c
from codegen.targets.c.in_memory import compiled_class
from codegen.targets.python import printer as python
from codegen.targets.python.in_memory import python_class
from tests.support.interpreter import Interpreter
from tests.support.programs import RandomProgram
from tests.support.toolchain import STRICT, needs_compiler

PATHS = {
    "unrolled": {"call": np.inf, "largest_scattered": np.inf},
    "whole": {"call": -np.inf, "largest_scattered": 1, "largest_small": 0},
    "mixed": {"call": 4, "largest_scattered": 8, "largest_small": 0},
}


def assert_agrees(program, observer):
    reference, rng = Interpreter(program), np.random.default_rng(0)
    for _ in range(6):
        u, y = rng.normal(size=2), rng.normal(size=3)
        expected, found = reference.step(u, y), observer.step(u, y)
        assert (found.status, found.candidates) == (expected.status, expected.candidates)
        for name in found.labels:
            assert np.isfinite(getattr(expected, name)).all()
            np.testing.assert_allclose(getattr(found, name), getattr(expected, name), 1e-9, 1e-11)


def program_for(seed, path):
    return RandomProgram(seed, largest=6 if path == "unrolled" or seed % 3 else 19).program


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("seed", range(8))
def test_python_agrees_with_the_interpreter(seed, path):
    program, costs = program_for(seed, path), replace(python.COSTS, **PATHS[path])
    assert_agrees(program, python_class(program, lambdified=seed % 4 == 1, costs=costs)())


@needs_compiler
@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("seed", range(8, 12))
def test_c_agrees_with_the_interpreter(seed, path):
    program, costs = program_for(seed, path), replace(c.COSTS, **PATHS[path])
    assert_agrees(program, compiled_class(program, flags=(*STRICT, "-O0"), costs=costs)())
