"""Whatever a user calls things, it stays text, and the code stays right."""

import runpy

import numpy as np
import pytest

from codegen.targets.c.dialect import LocalNames
from codegen.targets.names import Identifiers
from modelspec.errors import SpecError
from modelspec.reading import loads
from symfdi.deployment.generating import generate
from symfdi.deployment.vectors import reference_samples
from symfdi.design.observers import build
from tests.support.programs import COOLER
from tests.support.toolchain import STRICT, assert_ruff_clean, needs_compiler, output_of

AWKWARD = r"""
name = "awkward"
description = "ends \"\"\" a string, */ a comment, /* opens one ??/\n\u202e\u0000 and a line \\"
sample_time = 0.1
[parameters]
lambda = { value = 0.5, unit = "*/ \\", description = "\\N{ \\u12 \r import os" }
np = 1.5
double = 2
NAN = 0.3
M_PI = 0.1
self = 1
parameters = 1
_sqrt = 1
kernel_1_copy = 1
[inputs]
u = { nominal = 1 }
memory = { nominal = 1 }
[states]
"θ" = { initial = 1, range = [0.1, 4] }
theta = { initial = 1, range = [0.1, 4] }
[faults]
"漏れ" = { sensor = "y0" }
int = { sensor = "observer" }
[dynamics]
"θ" = "u*self*parameters - lambda*θ*np*M_PI - NAN*θ**1.5"
theta = "θ*_sqrt*kernel_1_copy - double*theta"
[outputs]
y0 = { equation = "θ", noise = 0.01 }
observer = { equation = "theta", noise = 0.01 }
l = { equation = "θ + theta", noise = 0.01 }
"""


@pytest.fixture(scope="module")
def awkward():
    return loads(AWKWARD)


def test_python_keeps_awkward_names_apart(awkward, tmp_path):
    (path,) = generate(awkward, tmp_path).paths
    assert_ruff_clean(path)
    module, reference = runpy.run_path(path), build(awkward)
    assert 'ends """ a string, */ a comment' in module["__doc__"]
    observer = module["Observer"](self=1, parameters={"parameters": 1}, **{"lambda": 0.5})
    assert observer.faults == ("漏れ", "int")
    U, Y = reference_samples(awkward, reference)
    np.testing.assert_allclose(observer.run(U, Y).state, reference.run(U, Y).state, rtol=1e-9)


@needs_compiler
def test_c_keeps_awkward_names_apart(awkward, tmp_path):
    sources = generate(awkward, tmp_path, "c", self_test=True).paths[1:]
    output_of("cc", *STRICT, "-D_GNU_SOURCE", *sources, "-lm", "-o", tmp_path / "test")
    assert "passed" in output_of(tmp_path / "test")


def test_names_that_look_alike_get_different_identifiers():
    wishes = ["ﬁ", "fi", "µ", "μ", "mu", "a.b", "a_b", "a_b_v1", "2x", "", "t1", "_", "é", "e"]
    for names in (Identifiers(), LocalNames("plant")):
        given = [names.new(wish) for wish in wishes]
        assert len(set(given)) == len(given)
        assert all(name.isidentifier() for name in given)
    assert all(name.isascii() for name in given)


@pytest.mark.parametrize(("name", "target"), [("json", "python"), ("pid", "c")])
def test_a_name_that_a_library_has_is_refused(tmp_path, name, target):
    with pytest.raises(SpecError, match=f"{name}_plant"):
        generate(loads(COOLER.replace("cooler", name)), tmp_path, target)
