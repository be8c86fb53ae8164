"""The files in an FMU."""

import hashlib
import sys
from collections.abc import Mapping
from importlib.resources import files as resources
from uuid import UUID

from codegen.targets.c.compiling import compiled
from codegen.targets.c.dialect import braced, fitted, function, listing
from codegen.targets.c.files import CFiles
from codegen.targets.description import MARK
from codegen.targets.fmu.description import description_text, first_signals

_FLAGS = ("-std=c99", "-O2", "-fno-math-errno", "-ffp-contract=off")
_SYSTEMS = {"win32": ("win", "dll"), "darwin": ("darwin", "dylib")}


def fmu_texts(files: CFiles) -> dict[str, str]:
    """The description and the sources, by their paths in the archive."""
    p, program = files.prefix, files.lowered.program
    guid = f"{{{UUID(bytes=hashlib.sha256(files.header.encode()).digest()[:16])}}}"
    sources = {f"{p}.c": files.source, f"{p}_fmu.c": _interface(files, guid)}
    return {
        "modelDescription.xml": description_text(program, guid, list(sources)),
        **{f"sources/{name}": text for name, text in {f"{p}.h": files.header, **sources}.items()},
    }


def fmu_binary(name: str, texts: Mapping[str, str]) -> dict[str, bytes]:
    """For this machine. Raises `CompilerError` where there is no compiler that works."""
    sources = {path.removeprefix("sources/"): text for path, text in texts.items()}
    system, ending = _SYSTEMS.get(sys.platform, ("linux", "so"))
    path = f"binaries/{system}{64 if sys.maxsize > 2**32 else 32}/{name}.{ending}"
    # Only the standard's functions are visible, so two monitors of one name do not meet.
    flags = (*_FLAGS, "-fvisibility=hidden")
    return {path: compiled(sources, [f"{name}.c", f"{name}_fmu.c"], flags)}


def _interface(files: CFiles, guid: str) -> str:
    p, program = files.prefix, files.lowered.program
    arrays = {"parameters": len(program.parameters)}
    arrays |= {report.name: len(report.labels) for report in program.reports}
    reading = []
    for name, size in arrays.items():
        if size:
            reading += braced(
                f"if (k < {size}u)", [f"*value = (double)observer->{name}[k];", "return 1;"]
            )
            reading.append(f"k -= {size}u;")
    signals = first_signals(program)
    lines = [
        f"/* {MARK}. Do not edit. It makes the observer of {p}.c an FMU. */",
        f'#include "{p}.h"',
        "",
        f"#define OBSERVER(name) {p}_##name",
        f'#define GUID "{guid}"',
        f'#define SAMPLE_TIME_TEXT "{float(program.model.sample_time):g}"',
        f"#define SIGNALS {len(signals)}u",
        f"#define observer_type {p}_t",
        "",
        *listing("static const double first_signals[SIGNALS] =", map(repr, signals)),
        "",
        *function(
            "static int read_number(const observer_type *observer, unsigned k, double *value)",
            [*reading, "return 0;"],
        ),
    ]
    rest = resources(__package__).joinpath("interface.c").read_text(encoding="utf-8")
    return "\n".join([*fitted(lines), rest])
