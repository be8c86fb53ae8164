"""The text of a generated Python module."""

import inspect
import re

from codegen.program.lowering.lowered import Lowered
from codegen.targets import runtime
from codegen.targets.description import attributes, runtime_class, summary
from codegen.targets.printer import indented
from codegen.targets.python import helpers
from codegen.targets.python.layout import definition, fitted, prose
from codegen.targets.python.printer import PythonCode

_USAGE = """
Use
    observer = Observer()
    result = observer.step(u, y)    # .status .candidates .likeliest .state .residuals .levels
    run = observer.run(U, Y)        # the same for many samples, a row for each
    observer.restore(observer.save())
    observer.reset()
"""
_VARIABLE_STEP = "    observer.step(u, y, elapsed)    # with the seconds since the last sample\n"


def module_text(lowered: Lowered) -> str:
    described = attributes(lowered)
    constants = [line for name, v in described.items() for line in definition(name.upper(), v)]
    functions = "\n".join(fitted(PythonCode(lowered).lines)).strip("\n")
    members = [f"{name} = {name.upper()}" for name in described]
    members += [f"{name} = staticmethod({name})" for name in ("_prepare", "_advance")]
    imports, _, shared = (
        inspect.getsource(runtime).partition('"""\n\n')[2].partition("\n\nSTATUSES")
    )
    base = runtime_class(lowered.program)
    parts = [
        "\n".join(fitted(constants)),
        functions,
        *_helpers_for(functions),
        f"STATUSES{shared}".strip(),
        *([] if base is runtime.BaseObserver else [inspect.getsource(base).strip()]),
        "\n".join(
            [
                f"class Observer({base.__name__}):",
                *indented(
                    ['"""The observer that the head of this file describes."""', "", *members]
                ),
            ]
        ),
    ]
    body = "\n\n\n".join(parts)
    if numbers := _numbers_in(body):
        imports = imports.replace("as np\n", f"as np\nfrom numpy import {', '.join(numbers)}\n")
    return f"{_docstring(lowered)}\n\n# fmt: off\n\n{imports}\n\n{body}\n"


def _docstring(lowered: Lowered) -> str:
    lines = [line.replace("\\", "\\\\").replace('"', '\\"') for line in summary(lowered.program)]
    usage = _USAGE + _VARIABLE_STEP * lowered.program.model.variable_step
    return '"""' + "\n".join(part for line in lines for part in prose(line)) + f'\n{usage}"""'


def _helpers_for(code: str) -> list[str]:
    """The helpers that the code calls, and those that they call."""
    sources = {
        name: inspect.getsource(function).strip()
        for name, function in vars(helpers).items()
        if inspect.isfunction(function)
    }
    used: list[str] = []
    for name in reversed(sources):  # each is defined after those that it calls
        if re.search(rf"\b{name}\(", "".join([code, *used])):
            used.insert(0, sources[name])
    return used


def _numbers_in(code: str) -> list[str]:
    bare = re.sub(r'"(?:[^"\\\n]|\\.)*"|#.*', "", code)
    return [name for name in ("inf", "nan") if re.search(rf"(?<![\w.]){name}\b", bare)]
