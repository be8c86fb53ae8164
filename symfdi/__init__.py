"""Model-based fault diagnosis: from a plant's equations to verdicts and deployable observers.

`__all__` is the whole public API. Its names are imported on first use, so that the command line
starts quickly. No submodule may bear one of these names: importing it would hide the function.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from symfdi.common.release import release

if TYPE_CHECKING:
    from modelspec.errors import DesignError, InputError, SpecError, SymfdiError
    from symfdi.api.demonstration import demo
    from symfdi.api.design import build, check, derive, generate, to_statespace
    from symfdi.api.experiments import evaluate, simulate
    from symfdi.api.logs import calibrate, identify, read_log, run, run_many
    from symfdi.api.models import from_statespace, from_sympy, load, loads
    from symfdi.present.results.model import Model
    from symfdi.specs.examples import new
    from symfdi.specs.json_schema import schema

__all__ = [
    "DesignError",
    "InputError",
    "Model",
    "SpecError",
    "SymfdiError",
    "build",
    "calibrate",
    "check",
    "demo",
    "derive",
    "evaluate",
    "from_statespace",
    "from_sympy",
    "generate",
    "identify",
    "load",
    "loads",
    "new",
    "read_log",
    "run",
    "run_many",
    "schema",
    "simulate",
    "to_statespace",
]

_HOMES = {
    "modelspec.errors": ("DesignError", "InputError", "SpecError", "SymfdiError"),
    "symfdi.present.results.model": ("Model",),
    "symfdi.api.demonstration": ("demo",),
    "symfdi.api.design": ("build", "check", "derive", "generate", "to_statespace"),
    "symfdi.api.experiments": ("evaluate", "simulate"),
    "symfdi.api.logs": ("calibrate", "identify", "read_log", "run", "run_many"),
    "symfdi.api.models": ("from_statespace", "from_sympy", "load", "loads"),
    "symfdi.specs.examples": ("new",),
    "symfdi.specs.json_schema": ("schema",),
}

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return release()
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(module), name)
        raise AttributeError(f"module 'symfdi' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__


__version__: str
