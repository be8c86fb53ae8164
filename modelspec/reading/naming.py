"""Whether a model's name can name generated code."""

import keyword
import re
import sys

from modelspec.model import Model

_IMPORTED = {"numpy", "symfdi", "modelspec", "codegen"}
_C_HEADERS = {
    *("assert", "complex", "ctype", "errno", "features", "fenv", "float", "inttypes", "limits"),
    *("locale", "math", "setjmp", "signal", "stdarg", "stdbool", "stddef", "stdint", "stdio"),
    *("stdlib", "string", "strings", "tgmath", "time", "wchar", "wctype"),
}


def check_module_name(model: Model) -> None:
    """Refuse a name that cannot be both a Python module and a prefix in C."""
    name = model.name
    cure = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:50]
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,99}", name):
        cause = "generated code needs up to 100 ASCII letters, digits and _, with a letter first"
        cure = cure if cure[:1].isalpha() else f"plant_{cure}".rstrip("_")
    elif keyword.iskeyword(name):
        cause, cure = "it is a Python keyword, so it cannot be imported", f"{name}_plant"
    elif name in sys.stdlib_module_names or name in _IMPORTED:
        cause, cure = f"{name}.py would clash with the module of that name", f"{name}_plant"
    elif name.lower() in _C_HEADERS:
        cause, cure = f"{name}.h would clash with the C header of that name", f"{name}_plant"
    else:
        return
    raise model.source.error(
        ("name",), f"{name!r} cannot name generated code: {cause}", f'Write name = "{cure}".'
    )
