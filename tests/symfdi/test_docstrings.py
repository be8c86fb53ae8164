"""Each public function explains its arguments, and its example runs."""

import doctest
import inspect
import pickle
import re

import pytest

import symfdi

FUNCTIONS = [name for name in symfdi.__all__ if name.islower()]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_argument_is_explained(name):
    function = getattr(symfdi, name)
    entries = re.findall(r"(?m)^([*\w, ]+)\n    \S", inspect.getdoc(function))
    explained = set(re.findall(r"\w+", " ".join(entries)))
    assert set(inspect.signature(function).parameters) <= explained
    assert pickle.loads(pickle.dumps(function)) is function


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(getattr(symfdi, name))
    result = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, name, "", 0))
    assert result.attempted and not result.failed
