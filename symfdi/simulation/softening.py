"""Jumps and roots in the states, made into steep slopes that a stiff solver can follow.

A plant may rest on one: a shaft held by dry friction, two level tanks, an empty tank. Step-size
control would chase the chatter there without end. Beyond a thin layer nothing changes.
"""

from collections.abc import Mapping

import sympy as sp

from modelspec.functions import Less, LessEqual, Magnitude, Maximum, Minimum, Sign, Where
from modelspec.graph import Named, named, remembered
from modelspec.graph import parts as parts_of

_LAYER = sp.Float(1e-7)  # of the size of what switches
_ROOT_THINNING = 100  # a root has no jump to bridge
_THINNEST = sp.Float(1e-100)


def softened(node: sp.Basic, sizes: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """`sizes` gives each state's typical size."""
    if isinstance(node, Named):
        key = softened, frozenset(sizes.items())
        return remembered(node, lambda _: key, lambda x: named(x.name, softened(x.meaning, sizes)))
    if not node.args or not node.free_symbols & sizes.keys():
        return node
    parts = [softened(part, sizes) for part in node.args]

    def layer(switch: sp.Expr) -> sp.Expr:
        return _LAYER * _size(switch, sizes) + _THINNEST

    if isinstance(node, Sign):
        return _clipped(parts[0] / layer(node.args[0]), -1)
    if isinstance(node, Less | LessEqual):
        ramp = (parts[1] - parts[0]) / layer(node.args[1] - node.args[0])
        return _clipped(ramp + int(isinstance(node, LessEqual)), 0)
    if isinstance(node, Where) and isinstance(node.args[0], Less | LessEqual):
        share, x, y = parts
        return Where(share, Where(1 - share, share * x + (1 - share) * y, x), y)
    if (
        node.is_Pow
        and node.exp.is_number
        and 0 < node.exp < 1
        and parts_of(node.base, Maximum, Magnitude)
    ):
        return parts[0] * (parts[0] ** 2 + (layer(node.base) / _ROOT_THINNING) ** 2) ** (
            (node.exp - 1) / 2
        )
    return node.func(*parts)


def _clipped(value: sp.Expr, low: int) -> sp.Expr:
    return Minimum(Maximum(value, sp.Integer(low)), sp.S.One)


def _size(node: sp.Basic, sizes: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Roughly how far it moves when the states move by their sizes."""
    if node in sizes:
        return sizes[node]
    if not node.free_symbols & sizes.keys():
        return sp.S.Zero
    if isinstance(node, Named):
        key = _size, frozenset(sizes.items())
        return remembered(node, lambda _: key, lambda x: named("size", _size(x.meaning, sizes)))
    if node.is_Mul:
        return sp.Mul(*(_size(part, sizes) or Magnitude(part) for part in node.args))
    if node.is_Pow and node.exp.is_number:
        return _size(node.base, sizes) ** node.exp
    if node.is_Add or isinstance(node, Magnitude | Maximum | Minimum):
        return sp.Add(*(_size(part, sizes) for part in node.args))
    return Magnitude(node)
