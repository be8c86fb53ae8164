"""MAT files: vectors, structs, tables and timetables, and what Simulink's sinks write."""

import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from symfdi.logs.columns import find_columns
from symfdi.logs.findings import Findings
from symfdi.logs.formats.channels import Channel, Recording, channel_tables
from symfdi.logs.formats.frames import pandas_columns, variables_table
from symfdi.logs.formats.recorders import library
from symfdi.logs.formats.table import Table
from symfdi.logs.wanted import Wanted

_NUMBERS = ("double", "single", "logical", "int", "uint")


def matlab_tables(wanted: Wanted, path: Path, findings: Findings) -> list[Table]:
    from scipy.io.matlab import matfile_version

    is_hdf5 = matfile_version(path, appendmat=False)[0] > 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the classes that the libraries do not know
        variables = None if is_hdf5 else _without_objects(wanted, path)
        if variables is None:
            what = "MATLAB's 7.3 format" if is_hdf5 else "a MATLAB table, datetime or other object"
            matio = library("matio", what, findings)
            listing = [(name, *facts) for name, facts in matio.whosmat(path).items()]
            variables = matio.load_from_mat(path, variable_names=_needed(wanted, listing))
    plain = {name: _plain(value) for name, value in variables.items() if name[:2] != "__"}
    if channels := list(_simulink_channels(wanted, plain)):
        return channel_tables(wanted, channels, findings)
    return [variables_table(wanted, _as_rows(wanted, plain), findings)]


def _without_objects(wanted: Wanted, path: Path) -> dict[str, Any] | None:
    """SciPy reads all but MATLAB's objects, which are not needed if the columns lie beside them."""
    from scipy.io import loadmat, whosmat

    try:
        needed = _needed(wanted, whosmat(path, appendmat=False))
    except TypeError:  # it cannot list an object
        needed = None
    variables: dict[str, Any] = loadmat(path, appendmat=False, variable_names=needed)
    if needed is None:
        layout = find_columns(wanted, [name for name in variables if name != "None"])
        return variables if all(layout.matches) and layout.time is not None else None
    return None if any(map(_holds_object, variables.values())) else variables


def _holds_object(value: Any) -> bool:
    if type(value).__name__ == "MatlabOpaque":
        return True
    if not (isinstance(value, np.ndarray) and value.dtype.hasobject):
        return False
    parts = [value[name] for name in value.dtype.names] if value.dtype.names else value.flat
    return any(map(_holds_object, parts))


def _needed(wanted: Wanted, listing: list[tuple[str, Any, str]]) -> list[str]:
    """Where each signal is a variable, the other arrays of numbers are not read."""
    layout = find_columns(wanted, [name for name, _, _ in listing])
    found = {index for match in layout.matches for index in match} | {*layout.used}
    return [
        name
        for index, (name, _, kind) in enumerate(listing)
        if index in found or not all(layout.matches) or not kind.startswith(_NUMBERS)
    ]


def _plain(value: Any) -> Any:
    """Structs and tables as dicts, arrays of structs as lists, and no axis of length one."""
    if hasattr(value, "reset_index"):
        return pandas_columns(value)
    if not isinstance(value, np.ndarray):
        return value
    if fields := value.dtype.names:
        structs = [{name: _plain(entry[name]) for name in fields} for entry in value.flat]
        return structs[0] if len(structs) == 1 else structs
    if value.dtype == object and value.size == 1:
        return _plain(value.item())
    return value.ravel() if value.size == 1 else value.squeeze()


def _simulink_channels(wanted: Wanted, variables: Mapping[str, Any]) -> Iterator[Channel]:
    """Of each Structure With Time. A signal has its label, or else its variable's name."""
    for name, value in variables.items():
        if not isinstance(value, Mapping):
            continue
        if not {"time", "signals"} <= value.keys():
            yield from _simulink_channels(wanted, value)
            continue
        signals = [x] if isinstance(x := value["signals"], Mapping) else x
        time = value["time"] if len(value["time"]) else variables.get("tout")
        for number, signal in enumerate(signals, 1):
            own = name if len(signals) == 1 else f"{name}.{number}"
            label, values = "".join(np.ravel(signal.get("label", ""))), signal["values"]
            if time is not None and values.ndim == 2 and len(values) != len(time):
                values = values.T  # a matrix signal has its times last
            columns = np.reshape(values, (len(values), -1)).T
            for place, column in enumerate(columns, 1):
                stems = [label, own] if label else [own]
                names = [stem + f"({place})" * (len(columns) > 1) for stem in stems]
                names[:0] = filter(None, (_in_order(wanted, x, place, len(columns)) for x in stems))
                yield Channel(names, partial(Recording, time, column))


def _in_order(wanted: Wanted, name: str, place: int, width: int) -> str | None:
    """Vectors `u` and `y` have the inputs and the outputs in the spec's order."""
    headers = wanted.headers
    signals = {"u": headers[: wanted.inputs], "y": headers[wanted.inputs :]}.get(name, [])
    return signals[place - 1] if len(signals) == width else None


def _as_rows(wanted: Wanted, variables: dict[str, Any]) -> dict[str, Any]:
    """To File writes a column for each sample, with the time on top."""
    if len(variables) != 1:
        return variables
    ((name, matrix),) = variables.items()
    if not (isinstance(matrix, np.ndarray) and matrix.ndim == 2 and matrix.dtype.kind == "f"):
        return variables
    rows, columns = matrix.shape
    fits = rows >= wanted.last_number if wanted.last_number else rows == len(wanted.signals) + 1
    lies_across = fits and columns > rows and (np.diff(matrix[0]) >= 0).all()
    return {name: matrix.T} if lies_across else variables
