"""The tables and keys of a spec. Their descriptions are what an editor shows."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field

from modelspec.model import FaultEffect, Integrator
from modelspec.reading.validation import Matrix, Named, Pair, Scalar, Switch, Table
from modelspec.scenario import NoiseDistribution
from modelspec.schemes import SCHEMES

FORMAT = 1
_SchemeName: Any = Literal[("auto", *SCHEMES)]


def _key(description: str, default: Any = None) -> Any:
    return Field(default, description=description)


class SignalTable(Table):
    description: str = ""
    unit: str = _key("A label. Nothing is converted.", "")
    range: Pair = _key("[low, high]: the values that it takes.")


class ParameterTable(SignalTable):
    shorthand = "value"
    value: Scalar = _key("A number, or an expression of other parameters.", ...)
    uncertainty: Scalar = _key("The true value is within this fraction of `value`.", 0)


class LoggedTable(SignalTable):
    column: str | None = _key("Its header in logs.")
    noise: Scalar = _key("The standard deviation of the measurement noise.")
    resolution: Scalar = _key("The step between its readings.")
    limits: Pair = _key("[low, high]: the instrument reads no further.")
    delay: Scalar = _key("Seconds by which an input acts late, or an output is logged late.", 0)


class InputTable(LoggedTable):
    shorthand = "nominal"
    nominal: Scalar = _key("Its value at the operating point.")
    values: list[Scalar] | None = _key("The only values that it takes, as a mode or a switch does.")


class StateTable(SignalTable):
    shorthand = "initial"
    initial: Scalar = _key("The first estimate, and the operating point.")
    noise: Scalar = _key("The standard deviation of what is added in each sample.")
    period: Scalar = _key("It wraps round after this much, as an angle does.")


class VariableTable(SignalTable):
    shorthand = "initial"
    initial: Scalar = _key("A guess of its value at the operating point.")


class OutputTable(LoggedTable):
    shorthand = "equation"
    equation: Scalar = _key("What the sensor measures.")
    period: Scalar = _key("It wraps round after this much, as an angle does.")


class UnknownTable(SignalTable):
    distribution: dict[str, Scalar] = _key("Its coefficient in each equation that it enters.", {})


class DisturbanceTable(UnknownTable):
    shorthand = "nominal"
    nominal: Scalar = _key("Its value at the operating point.")


class FaultTable(UnknownTable):
    parameter: str | None = _key("This parameter p becomes p*(1 + fault).")
    actuator: str | None = _key("This input u becomes u + fault.")
    sensor: str | None = _key("This output y becomes y + fault.")
    kind: FaultEffect = _key("How it acts on its sensor or actuator.", "offset")
    group: str | None = _key("Its subsystem.")


class DefinitionTable(Table):
    shorthand = "equation"
    equation: Scalar
    description: str = ""
    unit: str = ""


class LinearTable(Table):
    """dx/dt or x(k+1) = A x + B u + E d + F f, and y = C x + D u + Ey d + Fy f."""

    A: Matrix = None
    B: Matrix = None
    C: Matrix = None
    D: Matrix = None
    E: Matrix = None
    Ey: Matrix = None
    F: Matrix = None
    Fy: Matrix = None


class ObserverTable(Table):
    """The keys beside `scheme` are the scheme's options."""

    model_config = ConfigDict(extra="allow")
    scheme: _SchemeName = "auto"


class DriveTable(Table):
    """An input in a scenario: an expression, or a saturating PI controller."""

    shorthand = "equation"
    equation: Scalar = None
    measure: Scalar = _key("The output that the controller holds at the setpoint.")
    setpoint: Scalar = None
    kp: Scalar = _key("The proportional gain.")
    ti: Scalar = _key("The integral time, in seconds.")
    ki: Scalar = _key("The integral gain, in place of kp/ti.")
    limits: Pair = _key("[low, high]; by default the input's range.")
    initial: Scalar = _key("The integral term at the start; by default the nominal input.")


class ControllerTable(Table):
    """A controller's state. Give `derivative` or `next`."""

    initial: Scalar = 0
    derivative: Scalar = _key("Its rate of change, held over each sample.")
    next: Scalar = _key("Its value at the next sample.")


class ScenarioTable(Table):
    description: str = ""
    extends: str | None = _key("The scenario that gives whatever this one leaves out.")
    duration: Scalar = _key("In seconds; by default 300 samples.")
    initial: dict[str, Scalar] = _key("The true plant's first state.", {})
    inputs: dict[str, DriveTable] = Field({})
    disturbances: dict[str, Scalar] = Field({})
    faults: dict[str, Scalar] = Field({})
    parameters: dict[str, Scalar] = _key("The true plant's values.", {})
    controller: dict[str, ControllerTable] = Field({})
    noise: Switch = _key("false, or a factor on every declared noise.", True)
    noise_distribution: NoiseDistribution = "gaussian"


class Spec(Table):
    """A plant, its faults, and observers and scenarios for it."""

    model_config = ConfigDict(title="symfdi spec")
    format: Annotated[int, Field(ge=1, le=FORMAT)] = FORMAT
    name: str = _key("The name of the generated module, and the prefix in C.", ...)
    description: str = ""
    time: Literal["continuous", "discrete"] = "continuous"
    sample_time: Scalar = _key("In seconds.", ...)
    integrator: Integrator | None = _key(
        "By default exact for linear plants, else rk4, or exponential if stiff."
    )
    variable_step: bool = _key("Each step takes the time since the last sample.", False)
    time_column: str | None = _key("The header of the time in logs.")
    parameters: dict[str, ParameterTable] = Field({})
    inputs: Named[InputTable] = Field({})
    states: Named[StateTable] = Field({})
    disturbances: Named[DisturbanceTable] = _key("Unknown inputs that raise no alarm.", {})
    faults: Named[FaultTable] = _key("Each is zero in a healthy plant.", {})
    definitions: dict[str, DefinitionTable] = _key("Named subexpressions, in any order.", {})
    dynamics: dict[str, Scalar] = _key("dx/dt, or x(k+1) in discrete time, for each state.", {})
    variables: Named[VariableTable] = _key("Algebraic unknowns of the equations.", {})
    equations: dict[str, str] = _key('"left = right", in any order, with der(x) for dx/dt.', {})
    linear: LinearTable | None = None
    outputs: Named[OutputTable] = Field({})
    candidate_sensors: Named[OutputTable] = _key("Sensors that advice may propose to add.", {})
    observers: dict[str, ObserverTable] = _key("The first is the default.", {})
    scenarios: dict[str, ScenarioTable] = Field({})


def json_schema(options: Mapping[str, Mapping[str, Any]] | None = None) -> dict[str, Any]:
    """The JSON Schema of a spec. `options` gives, by scheme, the JSON Schema of its options."""
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **Spec.model_json_schema()}
    definitions = schema["$defs"]
    for scheme, given in (options or {}).items():
        own = dict(given)
        definitions |= own.pop("$defs", {})
        own["properties"] = {"scheme": {}, **own.get("properties", {})}
        chosen: dict[str, Any] = {"properties": {"scheme": {"const": scheme}}}
        if scheme != "auto":
            chosen["required"] = ["scheme"]
        definitions["ObserverTable"].setdefault("allOf", []).append({"if": chosen, "then": own})
    return schema
