"""How numbers, text and scalar operations are written in C."""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from codegen.program.lowering.scalars import LIBM, TRUTH_ARGUMENTS
from codegen.targets.names import Identifiers, one_line
from codegen.targets.printer import ARITHMETIC, WIDTH, Binding, Spelling, Text, indented

PrecisionName = Literal["double", "single"]

_KEYWORDS = """
    alignas alignof and asm auto bool break case char const constexpr continue default do double
    else enum extern false float for goto if inline int long not nullptr or register restrict return
    short signed sizeof static static_assert struct switch thread_local true typedef typeof union
    unsigned void volatile while
"""
_PREDEFINED = "errno i386 linux math_errhandling mips signgam sun unix size_t isfinite"
_OURS = "i j advance usual keeps_nan observer results real work memory prepared turn memcpy memset"
_LOOKS_LIKE_A_MACRO = re.compile(r"[A-Z]{3,}|M_[A-Z12]\w*|[A-Z]{2,}\d*_[A-Z]\w*|SNAN\w*")
STRICT_ARITHMETIC = """
#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "This observer relies on NaN and infinity. Compile it without -ffast-math or -Ofast."
#endif
#if defined(__clang__) && (__clang_major__ >= 11)
#pragma clang diagnostic ignored "-Wignored-pragmas"
#pragma clang diagnostic ignored "-Wunknown-pragmas"
#pragma float_control(precise, on)
#pragma STDC FP_CONTRACT OFF
#endif
"""


@dataclass(frozen=True)
class Precision:
    name: PrecisionName
    real: str
    suffix: str  # of literals and of libm's functions
    dtype: type[np.floating]

    @property
    def epsilon(self) -> float:
        return float(np.finfo(self.dtype).eps)

    def can_hold(self, number: float) -> bool:
        limits = np.finfo(self.dtype)
        within = float(limits.tiny) <= abs(number) <= float(limits.max)
        return within or number == 0 or not np.isfinite(number) or self.name == "double"

    def number(self, number: float) -> str:
        """A constant beyond the range takes its nearest end, so that a floor stays positive."""
        if not np.isfinite(number):
            nan, infinity = ("NAN", "INFINITY") if self.suffix else ("(double)NAN", "HUGE_VAL")
            return nan if np.isnan(number) else infinity if number > 0 else f"-{infinity}"
        if not self.can_hold(number):
            limits = np.finfo(self.dtype)
            number = np.sign(number) * np.clip(abs(number), float(limits.tiny), float(limits.max))
        return f"{self.dtype(number)!s}{self.suffix}"


PRECISIONS = {
    "double": Precision("double", "double", "", np.float64),
    "single": Precision("single", "float", "f", np.float32),
}


def spellings(precision: Precision) -> dict[str, Spelling]:
    """Comparisons and choices are bracketed within each other, whatever C's precedence allows."""
    f, comparison, tight = precision.suffix, Binding.COMPARISON, (Binding.UNARY,) * 2
    return (
        ARITHMETIC
        | {op: Spelling(f"{op}{f}({{0}})") for op in (*LIBM, "sqrt")}
        | {op: Spelling(f"{op}{f}({{0}}, {{1}})") for op in ("pow", "atan2")}
        | {op: Spelling(f"{op}({{0}}, {{1}})") for op in ("minimum", "maximum")}
        | {
            "abs": Spelling(f"fabs{f}({{0}})"),
            "sign": Spelling("sign({0})"),
            "finite": Spelling(f"fabs{f}({{0}}) < {precision.number(np.inf)}", comparison),
            "nonzero": Spelling(f"{{0}} != {precision.number(0.0)}", comparison, (Binding.SUM,)),
            "and": Spelling("{0} && {1}", Binding.LOGIC, tight),
            "or": Spelling("{0} || {1}", Binding.LOGIC, tight),
            "not": Spelling("!{0}", Binding.UNARY, (Binding.ATOM,)),
            "where": Spelling(
                "{0} ? {1} : {2}", Binding.CHOICE, (Binding.UNARY, Binding.SUM, Binding.SUM)
            ),
        }
    )


def converted(
    spellings: Mapping[str, Spelling], op: str, operands: Sequence[Text], truths: Sequence[bool]
) -> list[Text]:
    """The operands as the truths or numbers that the operation takes."""
    wanted = TRUTH_ARGUMENTS.get(op, 0)
    return [
        as_real(text)
        if truth and k >= wanted
        else spellings["nonzero"].of([text])
        if not truth and k < wanted
        else text
        for k, (text, truth) in enumerate(zip(operands, truths, strict=True))
    ]


def as_real(truth: Text) -> Text:
    return Text(f"(real){truth.within(Binding.ATOM)}", Binding.UNARY)


class LocalNames(Identifiers):
    """Clear of keywords, of what the code calls, and of any macro that a C library may define."""

    def __init__(self, prefix: str, functions: Iterable[str] = ()) -> None:
        libm = [name + suffix for name in (*LIBM, "sqrt", "fabs") for suffix in ("", "f")]
        words = f"{_KEYWORDS} {_PREDEFINED} {_OURS}".split()
        super().__init__([*words, *libm, *functions], True)
        self._prefix = prefix

    def tidied(self, wish: str) -> str:
        name = super().tidied(wish)
        clashes = name.startswith(("kernel_", "table_", f"{self._prefix}_"))
        return f"{name}_" if clashes or _LOOKS_LIKE_A_MACRO.fullmatch(name) else name


def comment_text(text: str) -> str:
    """With nothing that ends or opens a comment, joins lines or is a trigraph."""
    margin = " " * (len(text) - len(text.lstrip(" ")))
    safe = text[len(margin) :] if text.isprintable() else one_line(text)
    safe = re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", safe)
    return margin + (f"{safe}." if safe.endswith("\\") else safe)


def block_comment(lines: Iterable[str]) -> list[str]:
    wrapped = [
        part
        for line in lines
        for part in textwrap.wrap(line, WIDTH - 4, subsequent_indent=" " * 6) or [""]
    ]
    return ["/*", *(f" * {comment_text(line)}".rstrip() for line in wrapped), " */"]


def comment(text: str) -> str:
    return f"/* {comment_text(text)} */"


def prose_comment(text: str) -> list[str]:
    return [comment(text)] if len(text) < WIDTH - 6 else block_comment([text])


def string(text: str) -> str:
    plain = {byte for byte in range(32, 127) if chr(byte) not in '"\\?'}
    return '"' + "".join(chr(b) if b in plain else f"\\{b:03o}" for b in text.encode()) + '"'


def listing(declaration: str, items: Iterable[str]) -> list[str]:
    """C has no empty arrays, so one of no items holds a zero."""
    text = ", ".join(items) or "0"
    if len(line := f"{declaration} {{{text}}};") <= WIDTH:
        return [line]
    return [f"{declaration} {{", *indented(_wrapped(text, WIDTH - 8)), "};"]


def fitted(lines: Iterable[str]) -> list[str]:
    """Long statements, broken at spaces."""
    result = []
    for line in lines:
        if len(line) <= WIDTH or '"' in line or line.startswith("#"):
            result.append(line)
        else:
            margin = line[: len(line) - len(line.lstrip())]
            first, *rest = _wrapped(line.lstrip(), WIDTH - len(margin) - 4)
            result += [margin + part for part in (first, *indented(rest))]
    return result


def _wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, max(width, 40), break_long_words=False, break_on_hyphens=False)


def from_offset(array: str, offset: int) -> str:
    return f"&{array}[{offset}]" if offset else array


def copied(target: str, source: str, count: int) -> str:
    return f"memcpy({target}, {source}, {count}u * sizeof(real));"


def braced(head: str, body: Sequence[str]) -> list[str]:
    return [f"{head} {{", *indented(body), "}"]


def function(signature: str, body: Sequence[str]) -> list[str]:
    return [signature, "{", *indented(body), "}", ""]


def loop(index: str, stop: int | str, body: Sequence[str], start: int | str = 0) -> list[str]:
    return braced(f"for (int {index} = {start}; {index} < {stop}; {index}++)", body)
