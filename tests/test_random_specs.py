"""A random spec is refused by name, or its targets agree and stay finite.

SYMFDI_SEEDS=100:400 tries other seeds.
"""

import os
import runpy

import numpy as np
import pytest

import symfdi
from codegen.targets.c.in_memory import compiled_class
from modelspec.discretisation import sampled
from tests.support.random_specs import SCHEMES, random_spec
from tests.support.toolchain import STRICT, needs_compiler

SEEDS = range(*map(int, os.environ.get("SYMFDI_SEEDS", "0:16").split(":")))


def samples(model):
    """A log with a gap, and then with readings that no plant gives."""
    try:
        log = symfdi.simulate(model, "main")
        U, Y = np.array(log.inputs), np.array(log.outputs)
    except symfdi.InputError:
        U = np.tile([float(signal.nominal) for signal in model.inputs], (60, 1))
        Y = np.random.default_rng(0).normal(sampled(model).y0, 1e-3, (60, len(model.outputs)))
    Y[10, 0] = Y[15] = np.nan
    wild = np.repeat([-1, 0, 1e6, np.inf, 1e300, np.nan, 0.5], 3)[:, None]
    return (U, Y), (wild * np.ones(U.shape[1]), np.roll(wild, 1) * np.ones(Y.shape[1]))


def targets(model, folder):
    lambdified = symfdi.build(model)
    (module,) = symfdi.generate(model, folder).paths
    compiled = compiled_class(lambdified.design.program, flags=(*STRICT, "-O0"))
    return lambdified, runpy.run_path(module)["Observer"](), compiled()


def assert_targets_agree(model, observers):
    ordinary, wild = samples(model)
    expected, *others = runs = [observer.run(*ordinary) for observer in observers]
    for found in others:
        np.testing.assert_array_equal(found.codes, expected.codes)
        np.testing.assert_array_equal(found.candidates, expected.candidates)
        for name in expected.labels:
            wanted = getattr(expected, name)
            size = max(np.abs(wanted).max(initial=0), 1)
            np.testing.assert_allclose(getattr(found, name), wanted, 0, 1e-6 * size, err_msg=name)
    for run in runs + [observer.run(*wild) for observer in observers]:
        for name in run.labels:
            assert np.isfinite(getattr(run, name)).all(), name


@needs_compiler
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scheme", SCHEMES)
def test_refused_by_name_or_the_targets_agree(scheme, tmp_path):
    built = 0
    for seed in SEEDS[SCHEMES.index(scheme) :: len(SCHEMES)]:
        print("seed", seed)
        try:
            model = symfdi.loads(random_spec(seed, scheme), "random.toml")
            observers = targets(model, tmp_path)
        except symfdi.SymfdiError as error:
            assert error.place.startswith("random.toml"), error
            continue
        assert_targets_agree(model, observers)
        built += 1
    assert built, "every spec was refused, so nothing was compared"
