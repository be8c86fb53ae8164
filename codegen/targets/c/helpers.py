"""Scalar functions that libm lacks. A source file gets a copy of those that it uses."""

import re

from codegen.targets.c.dialect import braced, function

_SCALAR_HELPERS = {
    "minimum": ("real minimum(real a, real b)", ["return a < b ? a : b; /* b if a is NaN */"]),
    "maximum": ("real maximum(real a, real b)", ["return a > b ? a : b; /* b if a is NaN */"]),
    "sign": ("real sign(real x)", ["return x > 0 ? 1 : x < 0 ? -1 : x;"]),
    "segment": (
        "int segment(real x, const real *xs, int n)",
        [
            "int low = 0, high = n; /* to find how many of xs are not above x */",
            *braced(
                "while (low < high)",
                [
                    "const int middle = (low + high) / 2;",
                    "if (x < xs[middle]) high = middle; else low = middle + 1;",
                ],
            ),
            "return low;",
        ],
    ),
    "slope": (
        "real slope(real x, const real *xs, const real *ys, int n)",
        [
            "const int k = segment(x, xs, n) - (x == xs[n - 1]);",
            "return k == 0 || k == n ? 0 : (ys[k] - ys[k - 1]) / (xs[k] - xs[k - 1]);",
        ],
    ),
    "interpolate": (
        "real interpolate(real x, const real *xs, const real *ys, int n)",
        [
            "const int k = segment(x, xs, n);",
            "if (k == 0) return ys[0];",
            "if (k == n) return x >= xs[n - 1] ? ys[n - 1] : x; /* NaN stays NaN */",
            "return (ys[k] - ys[k - 1]) / (xs[k] - xs[k - 1]) * (x - xs[k - 1]) + ys[k - 1];",
        ],
    ),
}


def scalar_helpers(code: str) -> list[str]:
    """Those that the code calls, and those that they call."""
    lines: list[str] = []
    for name, (signature, body) in reversed(_SCALAR_HELPERS.items()):
        if re.search(rf"\b{name}\(", "\n".join([code, *lines])):
            lines = function(f"static inline {signature}", body) + lines
    return lines
