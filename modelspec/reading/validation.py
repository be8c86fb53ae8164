"""The kinds of value in a spec, and pydantic's complaints as located errors."""

import re
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    GetJsonSchemaHandler,
    PlainValidator,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from modelspec.errors import SpecError, suggest
from modelspec.source import Key, Source

_SCALAR = {"type": ["number", "string"]}
_WANTED = {
    "string_type": "text in quotes",
    "int_type": "a whole number",
    "list_type": "a list, such as [0, 1]",
    "dict_type": "a table, such as { key = value }",
    "model_type": "a table, such as { key = value } or {}",
}
_OTHER_WORDS = {
    "dt": "sample_time",
    "ts": "sample_time",
    "quantisation": "resolution",
    "quantization": "resolution",
    "constants": "parameters",
    "sensors": "outputs",
    "measurements": "outputs",
    "std": "noise",
    "sigma": "noise",
    "min": "range",
    "max": "range",
    "bounds": "range",
    "x0": "initial",
    "input": "actuator",
    "output": "sensor",
}


class _Complaint(ValueError):
    def __init__(self, cause: str, cure: str = "", key: Key = ()) -> None:
        self.cause, self.cure, self.key = cause, cure, key


def _is_scalar(value: Any) -> bool:
    return isinstance(value, int | float | str) and not isinstance(value, bool)


def _scalar(value: Any, key: Key = ()) -> Any:
    if not _is_scalar(value):
        raise _Complaint("this should be a number, or an expression in quotes", key=key)
    return value


def _pair(value: Any) -> list[Any]:
    if not isinstance(value, list) or len(value) != 2:
        raise _Complaint("this should be a list of two values", "Write [low, high].")
    return [_scalar(end, (index,)) for index, end in enumerate(value)]


def _matrix(value: Any) -> list[Any]:
    """A list of equally long rows, or a flat list whose direction is settled later."""
    if not isinstance(value, list):
        if isinstance(value, str) and "[" in value:
            raise _Complaint("a matrix is not text", "Write a list of rows: [[1, 2], [3, 4]].")
        return [[_scalar(value)]]
    if not any(isinstance(row, list) for row in value):
        return [_scalar(entry, (index,)) for index, entry in enumerate(value)]
    for index, row in enumerate(value):
        if not isinstance(row, list):
            raise _Complaint("this row is not a list", "Write [[1, 2], [3, 4]].", (index,))
        if len(row) != len(value[0]):
            cause = f"row {index + 1} has {len(row)} entries, but row 1 has {len(value[0])}"
            raise _Complaint(cause, key=(index,))
        for column, entry in enumerate(row):
            _scalar(entry, (index, column))
    return value


def _named(value: Any) -> Any:
    """A list of names stands for a table that gives each its defaults."""
    if not isinstance(value, list) or not all(isinstance(name, str) for name in value):
        return value
    table: dict[str, Any] = {}
    for name in value:
        if name in table:
            raise _Complaint(f"{name!r} is given twice", "Remove or rename one of them.")
        table[name] = {}
    return table


class _OrNames:
    @staticmethod
    def __get_pydantic_json_schema__(core: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        return {"anyOf": [handler(core), {"type": "array", "items": {"type": "string"}}]}


Entry = TypeVar("Entry")
Named = Annotated[dict[str, Entry], BeforeValidator(_named), _OrNames]
Scalar = Annotated[Any, PlainValidator(lambda value: _scalar(value)), WithJsonSchema(_SCALAR)]
Switch = Annotated[
    Any,
    PlainValidator(lambda value: int(value) if isinstance(value, bool) else _scalar(value)),
    WithJsonSchema({"type": ["boolean", "number", "string"]}),
]
Pair = Annotated[
    Any,
    PlainValidator(_pair),
    WithJsonSchema({"type": "array", "items": _SCALAR, "minItems": 2, "maxItems": 2}),
]
Matrix = Annotated[
    Any,
    PlainValidator(_matrix),
    WithJsonSchema(
        {
            "type": ["array", "number", "string"],
            "items": {"type": ["array", "number", "string"], "items": _SCALAR},
        }
    ),
]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, defer_build=True)
    shorthand: ClassVar[str] = ""  # the key that a bare value stands for

    @model_validator(mode="before")
    @classmethod
    def _with_known_keys(cls, value: Any) -> Any:
        if cls.shorthand and not isinstance(value, dict):
            return {cls.shorthand: _scalar(value)}
        if isinstance(value, dict) and cls.model_config["extra"] == "forbid":
            for key in (key for key in value if key not in cls.model_fields):
                meant = _OTHER_WORDS.get(key.lower(), key)
                cure = suggest(meant if meant in cls.model_fields else key, cls.model_fields)
                raise _Complaint(f"there is no key {key!r} here", cure, (key,))
        return value

    @classmethod
    def __get_pydantic_json_schema__(cls, core: Any, handler: Any) -> dict[str, Any]:
        schema = handler(core)
        if cls.shorthand:
            handler.resolve_ref_schema(schema)["type"] = ["object", *_SCALAR["type"]]
        return schema


def located(failure: ValidationError, source: Source) -> SpecError:
    """The first complaint."""
    error = failure.errors(include_url=False)[0]
    key, context = tuple(error["loc"]), error.get("ctx", {})
    if isinstance(complaint := context.get("error"), _Complaint):
        return source.error((*key, *complaint.key), complaint.cause, complaint.cure)
    if error["type"] == "missing":
        strays = [other for other in source.lines if other[-1:] == key]
        if strays:
            cause = f"'{key[0]}' is inside a table"
            return source.error(strays[0], cause, "Move it above the first [table].")
        return source.error(key, f"the key '{key[-1]}' is missing", f"Add {key[-1]} = ….")
    if error["type"] == "literal_error":
        choices = re.findall(r"'(\w+)'", context["expected"])
        given = str(error["input"])[:50]
        return source.error(key, f"{given!r} is not a choice here", suggest(given, choices))
    if error["type"] in _WANTED:
        return source.error(key, f"this should be {_WANTED[error['type']]}")
    return source.error(key, error["msg"].replace("Input", "this", 1))
