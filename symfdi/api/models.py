"""Making a model, and taking one as an argument."""

from collections.abc import Callable
from functools import wraps
from os import PathLike
from typing import ParamSpec

from modelspec import reading
from modelspec.errors import InputError
from modelspec.model import Model
from symfdi.present.results import model as shown
from symfdi.present.results.presented import presented

Spec = Model | str | PathLike[str]
_Arguments = ParamSpec("_Arguments")


def _for_notebooks(read: Callable[_Arguments, Model]) -> Callable[_Arguments, shown.Model]:
    @wraps(read)
    def public(*args: _Arguments.args, **keywords: _Arguments.kwargs) -> shown.Model:
        return presented(shown.Model, read(*args, **keywords))

    public.__module__ = __name__  # or it could not be pickled
    return public


load = _for_notebooks(reading.load)
loads = _for_notebooks(reading.loads)
from_sympy = _for_notebooks(reading.from_sympy)
from_statespace = _for_notebooks(reading.from_statespace)


def as_model(model: Spec) -> Model:
    if not (loaded := as_plant(model)).outputs:
        cure = "`symfdi check --sensors` says which candidates to move to [outputs]."
        raise loaded.source.error(("outputs",), "nothing is measured", cure)
    return loaded


def as_plant(model: Spec) -> Model:
    """It may have no sensors yet."""
    if isinstance(model, Model):
        return model
    if isinstance(model, str | PathLike):
        return load(model)
    raise InputError(
        f"a {type(model).__name__} is neither a model nor the path of a spec",
        "Make a model with symfdi.load, symfdi.from_sympy or symfdi.from_statespace.",
    )
