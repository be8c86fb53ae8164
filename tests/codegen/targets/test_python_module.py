"""The generated Python module, as a file."""

import json
import runpy
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from codegen.program.lowering.lowered import lower
from codegen.targets.python.module import module_text
from codegen.targets.python.printer import COSTS
from modelspec.reading import load
from symfdi.deployment.vectors import reference_samples
from symfdi.design.observers import build
from tests.support.interpreter import Interpreter
from tests.support.programs import RandomProgram
from tests.support.toolchain import assert_ruff_clean, output_of

ROOT = Path(__file__).parents[3]
ALONE = """
import json, sys
sys.path.insert(0, ".")
from three_tank import Observer
observer = Observer()
results = [observer.step(u, y) for u, y in zip(*json.load(open("samples.json")))]
print(json.dumps([results[-1].status, results[-1].candidates, results[-1].state.tolist()]))
"""


def test_the_committed_module_needs_only_numpy(tmp_path):
    for part in Path(np.__file__).parents[1].glob("numpy*"):
        (tmp_path / part.name).symlink_to(part)
    shutil.copy(ROOT / "generated" / "three_tank.py", tmp_path)
    model = load(ROOT / "examples" / "three_tank.toml")
    observer = build(model, backend="python")
    U, Y = reference_samples(model, observer)
    (tmp_path / "samples.json").write_text(json.dumps([U.tolist(), Y.tolist()]))
    printed = output_of(sys.executable, "-I", "-S", "-W", "error", "-c", ALONE, cwd=tmp_path)
    status, candidates, state = json.loads(printed)
    assert (status, candidates) == ("isolated", ["leak1"])
    np.testing.assert_allclose(state, observer.run(U, Y).state[-1], rtol=1e-9)


@pytest.mark.parametrize("seed", range(2))
def test_a_module_with_arrays_is_clean_and_right(tmp_path, seed):
    program, path = RandomProgram(seed, largest=12).program, tmp_path / "module.py"
    path.write_text(module_text(lower(program, replace(COSTS, largest_small=0))), "utf-8")
    assert_ruff_clean(path)
    found = runpy.run_path(path)["Observer"]().step([1, 2], [3, 4, 5])
    np.testing.assert_allclose(found.state, Interpreter(program).step([1, 2], [3, 4, 5]).state)
