"""Reading specs. A spec is data: nothing in it is evaluated as Python."""

from modelspec.reading.editing import parse_expression, with_parameters
from modelspec.reading.loading import load, loads
from modelspec.reading.naming import check_module_name
from modelspec.reading.python import from_statespace, from_sympy
from modelspec.reading.schema import json_schema

__all__ = [
    "check_module_name",
    "from_statespace",
    "from_sympy",
    "json_schema",
    "load",
    "loads",
    "parse_expression",
    "with_parameters",
]
