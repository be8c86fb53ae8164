"""Model-based fault diagnosis: from a plant's equations to verdicts and deployable observers.

`__all__` is the whole public API. Its names are imported on first use, so that the command line
starts quickly. No submodule may bear one of these names: importing it would hide the function.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from modelspec.errors import DesignError, InputError, SpecError, SymfdiError
    from modelspec.model import Model
    from modelspec.reading import from_statespace, from_sympy, load, loads
    from symfdi.api import build, check, derive, generate, read_log, run, simulate
    from symfdi.demonstration import demo
    from symfdi.replay.diagnosis import Diagnosis
    from symfdi.templates import new

__all__ = [
    "DesignError",
    "Diagnosis",
    "InputError",
    "Model",
    "SpecError",
    "SymfdiError",
    "build",
    "check",
    "demo",
    "derive",
    "from_statespace",
    "from_sympy",
    "generate",
    "load",
    "loads",
    "new",
    "read_log",
    "run",
    "simulate",
]

_HOMES = {
    "modelspec.errors": ("DesignError", "InputError", "SpecError", "SymfdiError"),
    "modelspec.model": ("Model",),
    "modelspec.reading": ("from_statespace", "from_sympy", "load", "loads"),
    "symfdi.api": ("build", "check", "derive", "generate", "read_log", "run", "simulate"),
    "symfdi.demonstration": ("demo",),
    "symfdi.replay.diagnosis": ("Diagnosis",),
    "symfdi.templates": ("new",),
}

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return _version()
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(module), name)
        raise AttributeError(f"module 'symfdi' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__


def _version() -> str:
    from importlib.metadata import PackageNotFoundError, version

    try:
        return version("symfdi")
    except PackageNotFoundError:
        return "unknown"  # a checkout that has not been installed


__version__: str
