"""Models made in Python. Each is written as a spec, which `model.source.text` holds."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from modelspec.errors import SpecError, suggest
from modelspec.model import Model
from modelspec.reading import equalities
from modelspec.reading.loading import loads
from modelspec.reading.transfer_functions import realisation
from modelspec.reading.writing import name_of, spec_text

Signals = Mapping[Any, Any] | Iterable[Any]


def from_sympy(
    dynamics: Any = (),
    outputs: Signals = (),
    *,
    sample_time: Any,
    name: str = "plant",
    states: Signals = (),
    inputs: Signals = (),
    parameters: Mapping[Any, Any] | None = None,
    disturbances: Signals = (),
    faults: Signals = (),
    equations: Any = (),
    variables: Signals = (),
    mass_matrix: Any = None,
    forcing: Any = None,
    **spec: Any,
) -> Model:
    """Make a model from SymPy expressions. `model.source.text` is the same model as a spec.

    Symbols stand for their names, whatever their assumptions.

    Parameters
    ----------
    dynamics
        A dict from each state to its derivative, or a list in the order of `states`. It may also
        be equalities with derivatives in them, or a Kane's or Lagrange's method.
    outputs
        A dict from each name to its expression, or to its keys. A list is named y1, y2, ….
    sample_time
        In seconds.
    name
        Of the generated code.
    states, inputs, disturbances, faults, variables
        A list of symbols, or a dict that gives each the keys that it would have in a spec.
    parameters
        A dict from each symbol to its value, or to its keys.
    equations
        Equalities that are not solved for the derivatives or the `variables`.
    mass_matrix, forcing
        M and f of M dx/dt = f, in the order of `states`.
    **spec
        Any other key or table of a spec.

    Examples
    --------
    >>> import sympy, symfdi
    >>> x, u, k = sympy.symbols("x u k")
    >>> symfdi.from_sympy(
    ...     {x: u - k * x**3}, {"y": {"equation": x, "noise": 0.01}}, sample_time=0.1,
    ...     inputs=[u], parameters={k: 2}, faults={"bias": {"sensor": "y"}},
    ... )
    <Model 'plant': continuous, 0.1 s a sample; 1 state, 1 input, 1 output, 1 fault>
    """
    listed = list(states) if isinstance(states, Mapping) else _listed(states)
    states, variables = _table(states, "states"), _table(variables, "variables")
    if isinstance(dynamics, tuple) and [*map(np.ndim, dynamics)] == [2, 2]:
        dynamics, (mass_matrix, forcing) = (), dynamics
    implicit = equalities.named_equalities(equations)
    if equalities.is_method(dynamics):
        listed, multipliers, rows = equalities.of_method(dynamics)
        states = _table(listed, "states") | states
        dynamics, variables = {}, _table(multipliers, "variables") | variables
    elif mass_matrix is not None or forcing is not None:
        dynamics, rows = dict(dynamics), equalities.of_mass_matrix(mass_matrix, forcing, listed)
    else:
        dynamics, rows = _explicit_and_implicit(dynamics, states, bool(implicit))
    implicit |= {f"{key}_" if key in implicit else key: row for key, row in rows.items()}
    moving = [*map(name_of, dynamics), *equalities.differentiated(implicit.values())]
    if states and (not states.keys() >= set(moving) if implicit else states.keys() < set(moving)):
        states = {name: {} for name in moving} | states
    if not isinstance(outputs, Mapping):
        outputs = {f"y{index}": output for index, output in enumerate(_listed(outputs), 1)}
    tables = {
        "parameters": parameters,
        "inputs": _table(inputs, "inputs"),
        "states": states,
        "disturbances": _table(disturbances, "disturbances"),
        "faults": _table(faults, "faults"),
        "variables": variables,
        "dynamics": dynamics,
        "equations": implicit,
        "outputs": outputs,
    }
    return loads(spec_text({"name": name, "sample_time": sample_time, **tables, **spec}))


def _explicit_and_implicit(
    dynamics: Any, states: Mapping[str, Any], has_equations: bool
) -> tuple[dict[Any, Any], dict[str, Any]]:
    if isinstance(dynamics, Mapping):
        pairs = [
            (k, sp.Eq(k, x, evaluate=False) if isinstance(k, sp.Derivative) else x)
            for k, x in dynamics.items()
        ]
        rows = {key: entry for key, entry in pairs if isinstance(entry, sp.Equality)}
        return {k: x for k, x in pairs if k not in rows}, equalities.named_equalities(rows)
    entries = [dynamics] if isinstance(dynamics, sp.Equality) else _listed(dynamics)
    if any(isinstance(x, sp.Equality | bool) for x in entries) or (has_equations and not entries):
        return {}, equalities.named_equalities(entries)
    if len(entries) != len(states):
        cause = f"there are {len(entries)} equations for {len(states)} states"
        raise SpecError(cause, "Give `states` in their order, or a dict.", "dynamics")
    return dict(zip(states, entries, strict=True)), {}


def from_statespace(
    system: Any,
    *,
    sample_time: Any = None,
    name: str | None = None,
    disturbances: Signals = (),
    faults: Signals = (),
    **spec: Any,
) -> Model:
    """Make a model from a linear system. `model.source.text` is the same model as a spec.

    Labels are kept, with `x[0]` as `x_0`. Signals without one are x1, u1, y1 and so on.

    Parameters
    ----------
    system
        A `control.StateSpace`, or anything else with A, B, C, D and dt. A
        `control.TransferFunction` is realised exactly and minimally.
    sample_time
        In seconds. A discrete system brings its own.
    name
        Of the generated code.
    disturbances, faults
        The system's inputs that are not known, by name or by index from 0. In a dict each takes
        its keys, and a fault with `sensor` or `actuator` is a new signal.
    **spec
        Any other key or table of a spec, such as `outputs={"y1": {"noise": 0.01}}`.

    Examples
    --------
    >>> import control, symfdi
    >>> system = control.ss([[0, 1], [-2, -1]], [[0, 1], [1, 0]], [[1, 0], [0, 1]], 0)
    >>> model = symfdi.from_statespace(system, sample_time=0.01, disturbances=[1])
    >>> len(model.inputs), len(model.disturbances)
    (1, 1)
    """
    if all(hasattr(system, letter) for letter in "ABCD"):
        A, B, C, D = (np.atleast_2d(getattr(system, letter)) for letter in "ABCD")
    elif hasattr(system, "num") and hasattr(system, "den"):
        A, B, C, D = (np.array(x, object).reshape(x.shape) for x in realisation(system))
    else:
        cause = f"a {type(system).__name__} is neither a state-space system nor a transfer function"
        raise SpecError(cause, "Convert it with control.ss(system) or control.tf(system).")
    labels = {
        "states": _labels(system, "state_labels", "x", len(A)),
        "inputs": _labels(system, "input_labels", "u", B.shape[1]),
        "outputs": _labels(system, "output_labels", "y", len(C)),
    }
    order = list(labels["inputs"].values())
    tables = {
        kind: _picked(chosen, kind, labels["inputs"])
        for kind, chosen in (("disturbances", disturbances), ("faults", faults))
    }
    for kind, known in labels.items():
        given = {
            known.get(key, key): keys for key, keys in _table(spec.pop(kind, ()), kind).items()
        }
        for key, keys in given.items():
            is_new = kind == "outputs" and (not isinstance(keys, Mapping) or "equation" in keys)
            if key not in known.values() and not is_new:
                raise SpecError(f"the system has no {key!r}", suggest(key, known.values()), kind)
        taken = {*tables["disturbances"], *tables["faults"]} if kind == "inputs" else ()
        tables[kind] = {label: {} for label in known.values() if label not in taken} | given
    linear = {"A": A, "C": C}
    for kind, on_states, on_outputs in _INPUT_MATRICES:
        if columns := [order.index(label) for label in tables[kind] if label in order]:
            linear |= {on_states: B[:, columns], on_outputs: D[:, columns]}
    linear = {letter: matrix for letter, matrix in linear.items() if matrix.size}
    label = getattr(system, "name", "")
    header = {"name": name or (label if label.isidentifier() else "plant")}
    timing = _timing(
        system,
        sample_time,
        spec.pop("time", None if len(A) or getattr(system, "dt", 0) else "continuous"),
    )
    return loads(spec_text(header | timing | tables | {"linear": linear} | spec))


_INPUT_MATRICES = (("inputs", "B", "D"), ("disturbances", "E", "Ey"), ("faults", "F", "Fy"))


def _listed(signals: Any) -> list[Any]:
    return [signals] if isinstance(signals, str | int | sp.Expr) else list(signals)


def _table(signals: Signals, kind: str) -> dict[str, Any]:
    if isinstance(signals, Mapping):
        return {name_of(name): {} if keys is None else keys for name, keys in signals.items()}
    names = [name_of(name) for name in _listed(signals)]
    for name in (name for name in names if names.count(name) > 1):
        raise SpecError(f"{name!r} is given twice", "Remove or rename one of them.", kind)
    return {name: {} for name in names}


def _labels(system: Any, attribute: str, prefix: str, count: int) -> dict[str, str]:
    """The name in the model for each of the system's labels."""
    unlabelled = [f"{prefix}[{index}]" for index in range(count)]
    labels = list(getattr(system, attribute, None) or unlabelled)
    if labels == unlabelled:
        return {label: f"{prefix}{index}" for index, label in enumerate(labels, 1)}
    words = [re.sub(r"\W+", "_", label.removesuffix("]")) for label in labels]
    names = [word if word.isidentifier() else f"{prefix}_{word}" for word in words]
    return dict(zip(labels, _table(names, attribute), strict=True))


def _picked(chosen: Signals, kind: str, inputs: dict[str, str]) -> dict[str, Any]:
    known = inputs | {str(index): name for index, name in enumerate(inputs.values())}
    picked = {known.get(key, key): keys for key, keys in _table(chosen, kind).items()}
    for key, keys in picked.items():
        is_new = isinstance(keys, Mapping) and keys.keys() & {"sensor", "actuator", "distribution"}
        if key not in inputs.values() and not is_new:
            raise SpecError(f"the system has no input {key!r}", suggest(key, inputs.values()), kind)
    return picked


def _timing(system: Any, sample_time: Any, time: str | None) -> dict[str, Any]:
    """`dt` is 0 in continuous time, and True where the period is not told.

    None is continuous to SciPy. To python-control it is either, and is simulated as discrete.
    """
    period = getattr(system, "dt", None)
    if period is None and time is None and hasattr(system, "isdtime"):
        cause = "the system has dt=None, so it may be continuous or discrete"
        raise SpecError(cause, 'Give time="continuous" or time="discrete".', "time")
    own = "discrete" if period else "continuous"
    if period is not None and time not in (None, own):
        raise SpecError(f"the system has dt={period}, so it is {own}", "Leave time out.", "time")
    if period and period is not True:
        if sample_time is not None and float(sample_time) != float(period):
            cause = f"the system is sampled every {period} s, not every {sample_time} s"
            raise SpecError(cause, "Leave sample_time out.", "sample_time")
        sample_time = period
    if sample_time is None:
        raise SpecError("the system has no sample time", "Give it, in seconds.", "sample_time")
    return {"time": time or own, "sample_time": sample_time}
