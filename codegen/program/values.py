"""The values of a step program: matrices of static shape, each the result of one operation.

Writing `F @ P @ F.T + Q` with values computes nothing; it records the operations. Every value
is two-dimensional (a vector is a column, a scalar is 1×1) and knows which of its entries are
constants, zeros above all. Arithmetic is IEEE: nothing raises, and NaN and infinity flow on.
Targets may fold `0 * x` to 0, so no scheme may count on a NaN passing through a constant zero.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, reduce
from itertools import count
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from modelspec.numeric import Array

_serials = count()
_section: ContextVar[str] = ContextVar("section", default="")
_region: ContextVar[Region | None] = ContextVar("region", default=None)

Operand: TypeAlias = "Value | ArrayLike"

# Entry by entry, with NumPy's broadcasting. A truth is 1 or 0 and may be used as a number.
ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "negate": np.negative,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "floor": np.floor,
    "minimum": lambda a, b: np.where(a < b, a, b),  # b where a is NaN
    "maximum": lambda a, b: np.where(a > b, a, b),
    "less": np.less,
    "less_equal": np.less_equal,
    "finite": np.isfinite,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "where": lambda condition, a, b: np.where(condition != 0, a, b),
}
TRUTHS = frozenset({"less", "less_equal", "finite", "and", "or", "not"})
NEUTRAL = {"add": 0, "subtract": 0, "multiply": 1, "divide": 1}  # as the second argument


@contextmanager
def section(title: str) -> Iterator[None]:
    """Values made inside belong together, such as one member of a bank. Only for readers."""
    token = _section.set(title)
    try:
        yield
    finally:
        _section.reset(token)


@dataclass(eq=False, repr=False)
class Region:
    """One use of a function: the values that were made for it, those of inner ones included."""

    name: str
    purpose: str
    label: str  # what this use is for, such as a member of a bank
    section: str
    parent: Region | None
    values: list[Value] = field(default_factory=list)

    def outwards(self) -> Iterator[Region]:
        region: Region | None = self
        while region:
            yield region
            region = region.parent


@contextmanager
def function(name: str, purpose: str, label: str = "") -> Iterator[None]:
    """What is made inside may become a function of the generated code. No result depends on that.

    Its arguments are the earlier values that it uses, its results those that are used later, and
    it keeps the memories that it reads and stores. Uses that record the same operations share one
    function, so make `opaque` whatever differs between them.
    """
    token = _region.set(Region(name, purpose, label, _section.get(), _region.get()))
    try:
        yield
    finally:
        _region.reset(token)


@dataclass(eq=False, repr=False)
class Value:
    op: str
    args: tuple[Value, ...]
    known: Array  # the entries that are constants; NaN for the others
    detail: Any = None  # what the operation needs besides its arguments
    symmetric: bool = False
    name: str = ""  # a hint for readers of generated code; it need not be unique
    usual: bool | None = None  # what these truths nearly always are; see `usually`
    section: str = field(default_factory=_section.get)
    serial: int = field(default_factory=_serials.__next__)  # greater than any argument's
    region: Region | None = field(default_factory=_region.get)

    __array_ufunc__ = None  # so that `array @ value` comes to us

    def __post_init__(self) -> None:
        if self.region and self.op != "constant":
            for region in self.region.outwards():
                region.values.append(self)

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.known.shape
        return rows, columns

    @cached_property
    def uniform(self) -> float:
        """The constant that every entry is, or NaN."""
        first = self.known.item(0) if self.known.size else math.nan
        return first if self.known.size == 1 or (self.known == first).all() else math.nan

    @cached_property
    def is_truth(self) -> bool:
        """Whether each entry is sure to be 0 or 1."""
        if self.op == "constant":
            return bool(((self.known == 0) | (self.known == 1)).all())
        if self.op in ("gather", "transpose", "opaque"):
            return all(arg.is_truth for arg in self.args)
        return self.op in TRUTHS or (self.op == "reduce" and self.detail in TRUTHS)

    def named(self, name: str) -> Value:
        self.name = self.name or name
        return self

    def usually(self, truth: bool) -> Value:
        """Fast code may have a path of its own for that. These must be quick to work out."""
        self.usual = truth
        return self

    def __repr__(self) -> str:
        return f"<{self.op} {self.name} {self.shape[0]}×{self.shape[1]}>"

    def __bool__(self) -> bool:
        raise TypeError("a value is not known until the program runs; use `where` or `when`")

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Value:
        """Rows, or rows and columns, each by a number, a slice or a list. Always 2-D."""
        rows, columns = index if isinstance(index, tuple) else (index, slice(None))
        places = np.arange(self.known.size).reshape(self.shape)
        picked = [
            np.atleast_1d(np.arange(size)[part])
            for size, part in zip(self.shape, (rows, columns), strict=True)
        ]
        return gather([self], places[np.ix_(*picked)])

    @property
    def T(self) -> Value:
        if self.symmetric:
            return self
        if self.op == "transpose":
            return self.args[0]
        return operation("transpose", (self,), self.known.T)

    def __matmul__(self, other: Operand) -> Value:
        return _matmul(self, as_value(other))

    def __rmatmul__(self, other: Operand) -> Value:
        return _matmul(as_value(other), self)

    def __add__(self, other: Operand) -> Value:
        return elementwise("add", self, other)

    def __radd__(self, other: Operand) -> Value:
        return elementwise("add", other, self)

    def __sub__(self, other: Operand) -> Value:
        return elementwise("subtract", self, other)

    def __rsub__(self, other: Operand) -> Value:
        return elementwise("subtract", other, self)

    def __mul__(self, other: Operand) -> Value:
        return elementwise("multiply", self, other)

    def __rmul__(self, other: Operand) -> Value:
        return elementwise("multiply", other, self)

    def __truediv__(self, other: Operand) -> Value:
        return elementwise("divide", self, other)

    def __rtruediv__(self, other: Operand) -> Value:
        return elementwise("divide", other, self)

    def __neg__(self) -> Value:
        return elementwise("negate", self)

    def __abs__(self) -> Value:
        return elementwise("abs", self)

    def __lt__(self, other: Operand) -> Value:
        return elementwise("less", self, other)

    def __le__(self, other: Operand) -> Value:
        return elementwise("less_equal", self, other)

    def __gt__(self, other: Operand) -> Value:
        return elementwise("less", other, self)

    def __ge__(self, other: Operand) -> Value:
        return elementwise("less_equal", other, self)

    def __and__(self, other: Operand) -> Value:
        return elementwise("and", self, other)

    def __or__(self, other: Operand) -> Value:
        return elementwise("or", self, other)

    def __invert__(self) -> Value:
        return elementwise("not", self)


def unknown(rows: int, columns: int = 1) -> Array:
    return np.full((rows, columns), np.nan)


def as_value(operand: Operand) -> Value:
    """A number or an array becomes a constant; a flat array is a column."""
    if isinstance(operand, Value):
        return operand
    entries = np.array(operand, dtype=float)
    if has_unknown(entries):
        raise ValueError("a constant of a step program is NaN")
    if entries.ndim < 2:
        entries = entries.reshape(-1, 1)
    symmetric = entries.size == 1 or np.array_equal(entries, entries.T)
    return Value("constant", (), entries, symmetric=symmetric)


def has_unknown(known: Array) -> bool:
    """Most values are scalars, for which NumPy is slow."""
    return math.isnan(known.item()) if known.size == 1 else bool(np.isnan(known).any())


def operation(
    op: str, args: Sequence[Value], known: Array, detail: Any = None, symmetric: bool = False
) -> Value:
    """A new value, or the constant that it comes to."""
    if not has_unknown(known):
        return as_value(known)
    return Value(op, tuple(args), known, detail, symmetric or known.shape == (1, 1))


def opaque(operand: Operand, alike: Sequence[Operand] | None = None) -> Value:
    """The same, with nothing known of it but what all that are `alike` have in common."""
    value = as_value(operand)
    if alike is None:
        return operation("opaque", (value,), unknown(*value.shape))
    others = [as_value(other) for other in alike]
    known = reduce(agreed, (other.known for other in others), value.known)
    return operation("opaque", (value,), known, None, all(x.symmetric for x in (value, *others)))


def elementwise(op: str, *operands: Operand) -> Value:
    args = [as_value(operand) for operand in operands]
    if all(arg.known.size == 1 for arg in args):
        known = _known_of_scalars(op, *(arg.known.tobytes() for arg in args))
    else:
        known = _known_after(op, np.broadcast_arrays(*(arg.known for arg in args)))
    same = _unchanged_argument(op, args)
    if same is not None and same.shape == known.shape:
        return same
    return operation(op, args, known, symmetric=all(arg.symmetric for arg in args))


@lru_cache(maxsize=4096)
def _known_of_scalars(op: str, *scalars: bytes) -> Array:
    known = _known_after(op, [np.frombuffer(scalar).reshape(1, 1) for scalar in scalars])
    known.flags.writeable = False
    return known


def _known_after(op: str, entries: Sequence[Array]) -> Array:
    with np.errstate(all="ignore"):
        known = np.array(ELEMENTWISE[op](*entries), dtype=float)
    known[np.isnan(entries).any(axis=0)] = np.nan
    if op in ("multiply", "and"):
        known[(entries[0] == 0) | (entries[1] == 0)] = 0
    elif op == "divide":
        known[entries[0] == 0] = 0
    elif op == "or":
        known[(entries[0] == 1) | (entries[1] == 1)] = 1
    elif op == "where":
        condition, a, b = entries
        known = np.where(np.isnan(condition), agreed(a, b), np.where(condition != 0, a, b))
    return known


def agreed(a: Array, b: Array) -> Array:
    """What is known of a value that is either a or b."""
    return np.where(a == b, a, np.nan)


def _unchanged_argument(op: str, args: Sequence[Value]) -> Value | None:
    if op == "where":
        condition = args[0].uniform
        return args[1] if condition == 1 else args[2] if condition == 0 else None
    if op == "not" and args[0].op == "not" and args[0].args[0].is_truth:
        return args[0].args[0]
    if op in ("and", "or", "less"):
        for other, truth in (args, args[::-1])[: 1 + (op != "less")]:
            if other.uniform == (op == "and") and truth.is_truth:
                return truth
    neutral = NEUTRAL.get(op)
    if neutral is None:
        return None
    if args[1].uniform == neutral:
        return args[0]
    return args[1] if op in ("add", "multiply") and args[0].uniform == neutral else None


def _matmul(a: Value, b: Value) -> Value:
    if a.shape[1] != b.shape[0]:
        raise ValueError(f"cannot multiply {a} by {b}")
    for factor, other in ((a, b), (b, a)):
        if np.array_equal(factor.known, np.eye(len(factor))):
            return other
    if a.op == "constant" and a.is_truth and (a.known.sum(axis=1) <= 1).all() and a.known.size:
        rows = np.arange(b.known.size).reshape(b.shape)[a.known.argmax(axis=1)]
        return gather([b], np.where(a.known.any(axis=1, keepdims=True), rows, -1))
    open_a, open_b = np.isnan(a.known) * 1.0, np.isnan(b.known) * 1.0
    varies = open_a @ (b.known != 0) + (a.known != 0) @ open_b > 0
    product = np.where(open_a, 0, a.known) @ np.where(open_b, 0, b.known)
    return operation("matmul", (a, b), np.where(varies, np.nan, product))


def gather(sources: Sequence[Value], places: ArrayLike, symmetric: bool = False) -> Value:
    """Every rearrangement: slices, blocks, diagonals and shifts.

    `places` indexes the sources' entries, laid end to end row by row; -1 gives zero.
    """
    index = np.asarray(places, dtype=np.intp)
    if (
        len(sources) == 1
        and index.shape == sources[0].shape
        and (index.ravel() == np.arange(index.size)).all()
    ):
        return sources[0]
    entries = np.concatenate([*(source.known.ravel() for source in sources), [0.0]])
    return operation("gather", sources, entries[index], index, symmetric)
