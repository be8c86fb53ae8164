"""From a model to its verdicts and its observers."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from modelspec.model import Model
from modelspec.timing import with_variable_step
from symfdi.api.models import Spec, as_model, as_plant
from symfdi.present.reports.destination import vet_report
from symfdi.present.results.presented import presented

if TYPE_CHECKING:
    from control import StateSpace

    from codegen.targets.c.dialect import PrecisionName
    from symfdi.deployment.generating import Generated, Goal, Target
    from symfdi.design.observers import Backend, Observer
    from symfdi.present.results.derivation import Derivation
    from symfdi.present.results.verdicts import Verdicts


def derive(model: Spec) -> Derivation:
    """Differentiate the healthy plant, and find how the disturbances and faults enter it:

        dx/dt or x(k+1) = f(x, u) + E d + Σ F[i] θ_i,      y = h(x, u) + Ey d + Σ Fy[i] θ_i

    Parameters
    ----------
    model
        A `Model`, or the path of a spec.

    Returns
    -------
    Derivation
        SymPy matrices: `f`, `h`, their Jacobians `A`, `B`, `H` and `D`, the sampled `F_k`, `E`
        and `Ey`, and `F` and `Fy` by fault. It has `text()` and `latex()`.

    Examples
    --------
    >>> import symfdi
    >>> spec = symfdi.new("motor.toml")
    >>> symfdi.derive(spec).A
    Matrix([
    [-R/L, -K/L, 0],
    [ K/J, -b/J, 0],
    [   0,    1, 0]])
    """
    from symfdi.design import derivation
    from symfdi.present.results.derivation import Derivation

    return presented(Derivation, derivation.derive(as_model(model)))


def check(
    model: Spec,
    observer: str | None = None,
    *,
    signatures: bool = False,
    sensors: bool = False,
    report: str | Path | None = None,
) -> Verdicts:
    """Decide whether an observer exists, and which faults can be detected and told apart.

    An unknown input observer exists if and only if rank(CE) = rank(E) and every invariant zero of
    (A, E, C) is stable. That is decided in exact arithmetic, for a nonlinear plant at its nominal
    point.

    Parameters
    ----------
    model
        A `Model`, or the path of a spec.
    observer
        The name of one of the spec's observers; by default its first.
    signatures
        Also list the achievable fault signatures.
    sensors
        Also list the minimal sets of sensors to add.
    report
        An HTML file to write.

    Returns
    -------
    Verdicts
        With `faults`, `advice` and `warnings`, and `text()`, `to_dict()` and `plot()`. `obstacle`
        says why the observer cannot be built, or is None.

    Examples
    --------
    >>> import symfdi
    >>> spec = symfdi.new("motor.toml")
    >>> supply = symfdi.check(spec).faults["supply"]
    >>> supply.detectable, supply.isolable_from
    (True, ('slip',))
    """
    from symfdi.checking import procedure
    from symfdi.present.results.verdicts import Verdicts

    vet_report(report, loaded := as_plant(model) if sensors else as_model(model))
    verdicts = procedure.check(loaded, observer, signatures=signatures, sensors=sensors)
    if report is not None:
        from symfdi.present.reports.pages import write_check

        write_check(report, loaded, verdicts)
    return presented(Verdicts, verdicts, model=loaded)


def build(
    model: Spec,
    observer: str | None = None,
    *,
    backend: Backend = "lambdified",
    parameters: Mapping[str, float] | None = None,
    variable_step: bool = False,
) -> Observer:
    """Design an observer, with its thresholds and decisions, and make it ready to run here.

    Parameters
    ----------
    model
        A `Model`, or the path of a spec.
    observer
        The name of one of the spec's observers; by default its first.
    backend
        "lambdified", "python", "c", or "auto" for C where there is a compiler. All give the same
        results.
    parameters
        Other values for parameters that no gain was computed from.
    variable_step
        Let `step` and `run` take the seconds since the last sample as a third argument.

    Returns
    -------
    Observer
        Call `step(u, y)` for each sample, or `run(U, Y)` for many. It also has `reset()`,
        `save()` and `restore()`.

    Raises
    ------
    DesignError
        If the observer cannot be built.

    Examples
    --------
    >>> import symfdi
    >>> spec = symfdi.new("motor.toml")
    >>> observer = symfdi.build(spec)
    >>> observer.step(u=[12], y=[2, 100, 0]).status
    'healthy'
    """
    from symfdi.design import observers

    return observers.build(
        _stepped(model, variable_step), observer, backend=backend, parameters=parameters
    )


def generate(
    model: Spec,
    out: str | Path,
    target: Target = "python",
    *,
    observer: str | None = None,
    precision: PrecisionName = "double",
    optimize: Goal = "size",
    variable_step: bool = False,
    self_test: bool = False,
    check: bool = False,
) -> Generated:
    """Write the whole monitor as source code.

    Parameters
    ----------
    model
        A `Model`, or the path of a spec.
    out
        The folder to write to.
    target
        "python" for a module that needs only NumPy, "c" for C99, or "fmu".
    observer
        The name of one of the spec's observers; by default its first.
    precision
        "double" or "single", for the numbers in C.
    optimize
        "size" for small and readable code, or "speed".
    variable_step
        Let each step take the time since the last sample.
    self_test
        Add a C program that verifies the code on your hardware.
    check
        Write nothing, and only find the files that are out of date.

    Returns
    -------
    Generated
        The `paths`, those that were `stale`, and the observer's `memory_bytes` and `operations`.

    Examples
    --------
    >>> import symfdi
    >>> spec = symfdi.new("motor.toml")
    >>> sorted(path.name for path in symfdi.generate(spec, "firmware", "c").paths)
    ['motor.c', 'motor.h']
    """
    from symfdi.deployment import generating

    return generating.generate(
        _stepped(model, variable_step),
        out,
        target,
        observer=observer,
        precision=precision,
        optimize=optimize,
        self_test=self_test,
        check=check,
    )


def to_statespace(
    model: Spec, observer: str | None = None, *, sampled: bool = False
) -> dict[str, StateSpace]:
    """Export the filters of a linear scheme to python-control.

    Parameters
    ----------
    model
        A `Model`, or the path of a spec.
    observer
        The name of one of the spec's observers; by default its first.
    sampled
        Give the discrete filters that run, and not those in the spec's time domain. Parity
        residuals are always sampled.

    Returns
    -------
    dict
        A `control.StateSpace` with named signals for each filter of the bank.

    Examples
    --------
    >>> import symfdi
    >>> spec = symfdi.new("motor.toml")
    >>> model = symfdi.loads(spec.read_text() + '[observers.linear]\\nscheme = "uio"')
    >>> list(symfdi.to_statespace(model))
    ['detection', 'without_supply', 'without_slip']
    """
    from symfdi.design import statespace

    return statespace.to_statespace(as_model(model), observer, sampled=sampled)


def _stepped(model: Spec, variable_step: bool) -> Model:
    return with_variable_step(as_model(model)) if variable_step else as_model(model)
