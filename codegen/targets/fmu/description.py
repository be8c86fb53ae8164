"""modelDescription.xml."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from codegen.program.program import Program, Status
from codegen.targets.description import MARK
from codegen.targets.names import one_line
from modelspec.discretisation import sampled
from modelspec.model import Signal

_KINDS = {
    "input": {"causality": "input", "variability": "discrete"},
    "parameter": {"causality": "parameter", "variability": "tunable", "initial": "exact"},
    "output": {"causality": "output", "variability": "discrete", "initial": "calculated"},
}


class _Variable(NamedTuple):
    name: str
    description: str
    kind: str = "output"
    type: str = "Real"
    start: float | None = None
    unit: str = ""


def first_signals(program: Program) -> list[float]:
    """u and y of the healthy plant at its nominal point."""
    plant = sampled(program.model)
    return [*plant.u0.tolist(), *plant.y0.tolist()]


def description_text(program: Program, guid: str, sources: Sequence[str]) -> str:
    model, variables = program.model, list(_variables(program))
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=model.name,
        guid=guid,
        description=f"Fault diagnosis for {model.name}. {one_line(model.description)}".strip(),
        generationTool=MARK,
        variableNamingConvention="flat",
    )
    simulation = SubElement(
        root,
        "CoSimulation",
        modelIdentifier=model.name,
        canHandleVariableCommunicationStepSize="false",
        canGetAndSetFMUstate="true",
    )
    files = SubElement(simulation, "SourceFiles")
    files.extend(Element("File", name=name) for name in sources)
    if units := sorted({variable.unit for variable in variables} - {""}):
        SubElement(root, "UnitDefinitions").extend(Element("Unit", name=unit) for unit in units)
    SubElement(root, "DefaultExperiment", startTime="0", stepSize=repr(float(model.sample_time)))
    listed, counts = (
        SubElement(root, "ModelVariables"),
        dict.fromkeys(("Real", "Integer", "Boolean"), 0),
    )
    for variable in variables:
        given = {"name": variable.name, "valueReference": str(counts[variable.type])}
        given |= {"description": variable.description} if variable.description else {}
        value = SubElement(
            SubElement(listed, "ScalarVariable", given | _KINDS[variable.kind]), variable.type
        )
        value.attrib |= {"unit": variable.unit} if variable.unit else {}
        value.attrib |= {} if variable.start is None else {"start": repr(variable.start)}
        counts[variable.type] += 1
    structure = SubElement(root, "ModelStructure")
    outputs = [str(k) for k, variable in enumerate(variables, 1) if variable.kind == "output"]
    for part in ("Outputs", "InitialUnknowns"):
        SubElement(structure, part).extend(
            Element("Unknown", index=k, dependencies="") for k in outputs
        )
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def _variables(program: Program) -> Iterator[_Variable]:
    """Of each type, in the order of their references."""
    model = program.model
    signals: list[Signal] = [*model.inputs, *model.outputs, *program.parameters]
    starts = [*first_signals(program), *(float(p.value) for p in program.parameters)]
    for signal, start in zip(signals, starts, strict=True):
        name, kind = signal.name, "parameter" if signal in program.parameters else "input"
        if name in ("status", "likeliest"):
            name = f"{kind}.{name}"
        yield _Variable(
            name, one_line(signal.description), kind, "Real", start, one_line(signal.unit)
        )
    codes = ", ".join(f"{status.value} {status.name.lower()}" for status in Status)
    yield _Variable("status", codes, type="Integer")
    faults = "".join(f", {k} {fault}" for k, fault in enumerate(program.faults))
    yield _Variable("likeliest", f"-1 outside an alarm{faults}", type="Integer")
    for fault in program.faults:
        yield _Variable(f"candidates.{fault}", "whether it is still possible", type="Boolean")
    for report in program.reports:
        for label in report.labels:
            yield _Variable(f"{report.name}.{label}", one_line(report.description))
