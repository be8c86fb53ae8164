"""The files of data recorders: ASAM MDF, NI TDMS and PX4 ULog."""

import gc
import io
import logging
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from symfdi.logs.columns import find_columns, seconds_unit
from symfdi.logs.findings import Findings
from symfdi.logs.formats.channels import Channel, Recording, channel_tables
from symfdi.logs.formats.table import Table
from symfdi.logs.numbers import BAD
from symfdi.logs.options import SECONDS_IN
from symfdi.logs.wanted import Wanted


def library(name: str, what: str, findings: Findings) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise findings.error(
            f"{what} is read by {name}, which is not installed",
            "Install it with: pip install 'symfdi[formats]'",
        ) from None


def mdf_tables(wanted: Wanted, path: Path, findings: Findings) -> list[Table]:
    asammdf = library("asammdf", "an MDF file", findings)

    def read(group: int, index: int) -> Recording:
        found = file.get(group=group, index=index, ignore_invalidation_bits=True)
        if found.samples.dtype.kind not in "biuf":  # its numbers stand for words
            found = file.get(group=group, index=index, ignore_invalidation_bits=True, raw=True)
        values = found.samples
        if found.invalidation_bits is not None:
            values = np.where(np.asarray(found.invalidation_bits), BAD, values)
        return Recording(found.timestamps, values, found.unit)

    with _quiet("asammdf"), path.open("rb") as stream, _opened(asammdf.MDF, stream) as file:
        channels = []
        for number, group in enumerate(file.groups):
            label = getattr(group.channel_group, "acq_name", "")
            for index, channel in enumerate(group.channels):
                if index != file.masters_db.get(number):
                    starts = ["", *[f"{label}."] * bool(label), f"{number}."]
                    names = [start + channel.name for start in starts]
                    channels.append(Channel(names, partial(read, number, index)))
        return channel_tables(wanted, channels, findings)


def tdms_tables(wanted: Wanted, path: Path, findings: Findings) -> list[Table]:
    """A channel is a waveform, or has its time in a channel of the same group."""
    nptdms = library("nptdms", "a TDMS file", findings)

    def read(group: Any, channel: Any) -> Recording:
        names = [other.name for other in group.channels()]
        clock, said = find_columns(wanted, names).time, channel.properties
        time = None
        if clock is not None:
            time = in_seconds(group[names[clock]])
        elif "wf_increment" in said:
            late = (said.get("wf_start_time", first) - first) / np.timedelta64(1, "s")
            time = said.get("wf_start_offset", 0) + said["wf_increment"] * np.arange(len(channel))
            time = time + late
        return Recording(time, channel[:], str(said.get("unit_string", "")))

    def in_seconds(clock: Any) -> np.ndarray:
        unit = seconds_unit(clock.name, str(clock.properties.get("unit_string", "")))
        return np.asarray(clock[:] * float(SECONDS_IN[unit]) if unit else clock[:])

    with _quiet("nptdms"), nptdms.TdmsFile.open(path) as file:
        pairs = [(group, channel) for group in file.groups() for channel in group.channels()]
        starts = [
            x.properties["wf_start_time"] for _, x in pairs if "wf_start_time" in x.properties
        ]
        first = min(starts, default=np.datetime64(0, "s"))
        channels = [
            Channel([x.name, f"{group.name}/{x.name}"], partial(read, group, x))
            for group, x in pairs
        ]
        return channel_tables(wanted, channels, findings)


def ulog_tables(wanted: Wanted, path: Path, findings: Findings) -> list[Table]:
    """A column is `topic.field`, or `topic_1.field` for a topic's second instance."""
    pyulog = library("pyulog", "a ULog file", findings)
    stems = {header.partition(".")[0].lower() for header in wanted.headers if "." in header}
    stems |= {re.sub(r"_\d+$", "", stem) for stem in stems}
    with redirect_stdout(io.StringIO()):  # it prints what it finds damaged
        file = pyulog.ULog(str(path), sorted(stems) or None)
        if not file.data_list:  # so that the error can list what there is
            file = pyulog.ULog(str(path))
    if file.file_corruption:
        findings.warn("parts of the file are damaged, and were passed over")
    channels = []
    for topic in file.data_list:
        names = [*[topic.name] * (not topic.multi_id), f"{topic.name}_{topic.multi_id}"]
        time = topic.data["timestamp"] / 1e6
        channels += [
            Channel([f"{name}.{field}" for name in names], partial(Recording, time, values))
            for field, values in topic.data.items()
            if field != "timestamp" and not field.startswith("_padding")
        ]
    return channel_tables(wanted, channels, findings)


def _opened(kind: Any, stream: io.BufferedReader) -> Any:
    """A file that fails half way through opening fails again when it is collected, and loudly."""
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        try:
            return kind(stream)
        except Exception as error:
            reason = str(error)
        gc.collect()
        raise OSError(reason)
    finally:
        sys.unraisablehook = hook


@contextmanager
def _quiet(name: str) -> Iterator[None]:
    """These libraries log tracebacks of the errors that they go on to raise."""
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(level)
