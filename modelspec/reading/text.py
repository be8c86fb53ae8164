"""From a file to the text of a spec, however an editor saved it."""

import codecs
import os
from pathlib import Path

from modelspec.errors import SpecError, suggest
from modelspec.reading import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOG_ENDINGS = (".csv", ".tsv", ".gz", ".parquet", ".xlsx", ".xls", ".mat", ".npy", ".npz")


def read_text(path: Path) -> str:
    if os.path.isdir(path):
        raise SpecError("this is a folder, not a spec", "Name a .toml file.", str(path))
    if is_named_as_a_log(path) and os.path.isfile(path):
        cure = "Name the spec first and the logs after it: symfdi run plant.toml log.csv"
        raise SpecError("this is a log, not a spec", cure, str(path))
    try:
        with path.open("rb") as file:
            content = file.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        nearby = sorted(spec.name for spec in path.parent.glob("*.toml"))
        cure = suggest(path.name, nearby) if nearby else "`symfdi new PATH` writes a spec."
        raise SpecError("there is no such file", cure, str(path)) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        cure = "Check the path, and that you may read the file."
        raise SpecError(f"cannot read the file ({reason})", cure, str(path)) from None
    _check_length(len(content), str(path))
    return _decode(content, str(path))


def is_named_as_a_log(path: Path) -> bool:
    return path.suffix.lower() in _LOG_ENDINGS


def normalised(text: str, path: str) -> str:
    """The text without its byte-order mark, and with one kind of line ending."""
    _check_length(len(text), path)
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _check_length(length: int, path: str) -> None:
    if length > limits.FILE_BYTES:
        cause = f"the spec is over the limit of {limits.FILE_BYTES // 10**6} MB"
        raise SpecError(cause, "Is this a log and not a spec?", path)


def _decode(content: bytes, path: str) -> str:
    unmarked = "utf-8"
    if content[:2].count(0) == 1:  # a spec starts with an ASCII character
        unmarked = "utf-16-le" if content[0] else "utf-16-be"
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), unmarked)
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise SpecError(
            f"the byte 0x{content[error.start]:02X} is not {encoding.upper()} text",
            "Save the file as UTF-8.",
            f"{path}:{line}",
        ) from None
