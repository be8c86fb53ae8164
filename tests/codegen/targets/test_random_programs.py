"""Every backend, unrolled and in loops, against the reference interpreter."""

from dataclasses import replace

import numpy as np
import pytest

from codegen.program import operations as ops
from codegen.program.builder import Builder
from codegen.program.control import repeat, when
from codegen.targets.c import printer as c
from codegen.targets.c.in_memory import compiled_class
from codegen.targets.python import printer as python
from codegen.targets.python.in_memory import python_class
from tests.support.interpreter import Interpreter
from tests.support.programs import RandomProgram, blank_model, finished
from tests.support.toolchain import STRICT, needs_compiler

PATHS = {
    "unrolled": {"call": np.inf, "largest_scattered": np.inf},
    "whole": {"call": -np.inf, "largest_scattered": 1, "largest_small": 0},
    "mixed": {"call": 4, "largest_scattered": 8, "largest_small": 0},
    "inlined": {"repeatable": np.inf},
    "compact": {"largest_scattered": 2, "compact": True},
}


def assert_agrees(program, observer):
    reference, rng = Interpreter(program), np.random.default_rng(0)
    for _ in range(8):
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
@pytest.mark.parametrize(
    "seed", [8, 9, *(pytest.param(k, marks=pytest.mark.thorough) for k in (10, 11))]
)
def test_c_agrees_with_the_interpreter(seed, path):
    program, costs = program_for(seed, path), replace(c.COSTS, **PATHS[path])
    assert_agrees(program, compiled_class(program, flags=(*STRICT, "-O0"), costs=costs)())


def tangled():
    builder, rng = Builder(blank_model()), np.random.default_rng(0)
    a, b, h, d, e, f, g = (builder.memory(name, rng.normal(size=(9, 9))) for name in "abhdefg")
    u, y, turn = builder.u, builder.y, np.linalg.qr(rng.normal(size=(9, 9)))[0]
    fresh = y[0] * turn
    builder.store(a, fresh)  # known before the old one is read
    usual = (turn @ b) * 0.5 + y[1]
    builder.store(b, when(u[0] > 0, [usual.T - usual * y[2]], [usual])[0])  # amended
    builder.store(h, when(u[1] > 0, [h * 0.5 + a], [fresh])[0])  # read within its own amendment
    builder.store(d, when(y[2] > 0, [fresh], [e])[0])  # another memory is the usual side
    builder.store(e, when(y[1] > 0, [fresh.T], [e])[0])
    builder.store(f, turn @ f)  # cannot be made in its own place
    (looped,) = repeat(3, lambda x: [0.5 * x + g[0, 0]], [y])
    builder.store(g, 0.5 * (turn @ (turn @ g)) + fresh)  # can
    longer = ops.stack([turn @ a, a[0] * y[0]])  # grows in place
    band = (np.eye(22, k=-1) + np.eye(22, k=2) + np.eye(22)) * y[1]
    wide = builder.memory("wide", rng.normal(size=(22, 22)))
    builder.store(wide, ops.symmetric(band @ (band @ wide).T) * 0.1 + y[0])  # half is computed
    return finished(builder, [wide, looped, longer.T @ longer, b, h + d, e * f, g[1:3] * y[0]])


@needs_compiler
@pytest.mark.parametrize("path", ["unrolled", "whole"])
def test_memories_that_depend_on_each_other(path):
    """C reads them late, writes them early and works in their place. None of that may show."""
    program, costs = tangled(), replace(c.COSTS, **PATHS[path])
    assert_agrees(program, compiled_class(program, flags=(*STRICT, "-O0"), costs=costs)())
