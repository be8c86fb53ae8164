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
    from symfdi.api import (
        build,
        calibrate,
        check,
        derive,
        evaluate,
        generate,
        identify,
        read_log,
        run,
        run_many,
        simulate,
        to_statespace,
    )
    from symfdi.demonstration import demo
    from symfdi.editors import schema
    from symfdi.templates import new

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
    "modelspec.model": ("Model",),
    "modelspec.reading": ("from_statespace", "from_sympy", "load", "loads"),
    "symfdi.api": (
        "build",
        "calibrate",
        "check",
        "derive",
        "evaluate",
        "generate",
        "identify",
        "read_log",
        "run",
        "run_many",
        "simulate",
        "to_statespace",
    ),
    "symfdi.demonstration": ("demo",),
    "symfdi.editors": ("schema",),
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
