"""The text of the generated header and source file."""

import re
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from codegen.program.lowering.costs import Costs
from codegen.program.lowering.lowered import Lowered, lower
from codegen.program.lowering.schedule import LITERALS
from codegen.program.program import Program, Status
from codegen.targets.c import dialect
from codegen.targets.c.dialect import Precision, block_comment, comment, function, listing, string
from codegen.targets.c.functions import FunctionPrinter
from codegen.targets.c.helpers import helpers_for
from codegen.targets.c.printer import COSTS, input_text
from codegen.targets.c.stack import stack_bytes
from codegen.targets.c.unit import CCode
from codegen.targets.description import MARK, fingerprint, summary
from codegen.targets.names import Identifiers
from codegen.targets.printer import indented
from codegen.targets.runtime import to_layout
from modelspec.model import Model, names

_LIBRARY_TYPES = re.compile(
    r"size|ssize|double|float|wchar|wint|ptrdiff|l{0,2}div|fpos|clock|clockid|timer|mode|pid|uid|gid"
    r"|id|key|dev|off|ino|register|pthread|sigset|stack|error|u?int(_\w+|\d+|ptr|max)"
)
_DECLARATIONS = """
/* Make an observer ready for its first sample, with the spec's parameters. */
void {p}_init({p}_t *observer);

/* Forget every sample, and keep the parameters. */
void {p}_reset({p}_t *observer);

/* Call this after changing observer->parameters. The estimate carries on. */
void {p}_apply_parameters({p}_t *observer);

/*
 * Call this once per sample. y is measured now, and u is applied until the next sample; both are
 * in the order above. NAN in y is a missing measurement. u may be NULL if there are no inputs.
 * It returns the status, and leaves the other results in the observer.{variable}
 */
int {p}_step({p}_t *observer, const double *u, const double *y{elapsed});
{single}
/* "healthy" and so on, and the faults' names in UTF-8. Any other number gives "". */
const char *{p}_status_name(int status);
const char *{p}_fault_name(int fault);
"""
_SINGLE_STEP = """
/* The same for samples in float, with no double arithmetic at all. */
int {p}_stepf({p}_t *observer, const float *u, const float *y{elapsed});
"""
_VARIABLE_STEP = """
 * elapsed is the time since the last sample in seconds. After more than four sample times, the
 * status is invalid until the state is found again."""
_WIDE_DOUBLE = """
#if defined(DBL_MANT_DIG) && (DBL_MANT_DIG < 53)
#error "This compiler's double is too narrow. Generate the observer with --precision single."
#endif"""
_INLINED = """/* It is compiled twice. In a usual sample, nothing is missing or starting. */
#ifdef __GNUC__
__attribute__((always_inline))
#endif"""
_TRIAL = """
/* Some options, such as clang's -fno-honor-nans, drop the tests for NaN and set no macro. */
static bool keeps_nan(void)
{{
    volatile real hidden = {nan};
    const real missing = hidden;
    hidden = {infinity};
    const real endless = hidden;
    return !(fabs{f}(missing) < {infinity}) && !(fabs{f}(endless) < {infinity})
        && !(missing < {zero}) && !(missing >= {zero}) && (missing != {zero});
}}
"""


@dataclass(frozen=True)
class CFiles:
    prefix: str
    precision: Precision
    lowered: Lowered
    header: str
    source: str
    struct: np.dtype  # the layout of the observer

    @property
    def stack_bytes(self) -> int:
        return stack_bytes(self.lowered, np.dtype(self.precision.dtype).itemsize)

    @property
    def warnings(self) -> tuple[str, ...]:
        program = self.lowered.program
        schedules = [routine.schedule for routine in self.lowered.step.with_callees()]
        numbers = [node.detail for x in schedules for node in x.live if node.op in LITERALS]
        numbers += [memory.initial for memory in program.memories]
        numbers += [float(parameter.value) for parameter in program.parameters]
        distinct = np.unique(np.concatenate([[0.0], *map(np.ravel, numbers)]))
        beyond = [number for number in distinct.tolist() if not self.precision.can_hold(number)]
        if not beyond:
            return ()
        return (
            f"{len(beyond)} constants, such as {beyond[0]:.3g}, lie beyond the range of single "
            "precision and were moved into it. Run the self-test; if it fails, write the spec in "
            "units nearer to 1 or use double precision.",
        )


def check_prefix(model: Model) -> None:
    if _LIBRARY_TYPES.fullmatch(model.name):
        raise model.source.error(
            ("name",),
            f"{model.name}_t is a type of the C library, so it cannot be the observer's",
            f'Write name = "{model.name}_plant".',
        )


def c_files(program: Program, precision: Precision, prefix: str, costs: Costs = COSTS) -> CFiles:
    lowered = lower(program, costs, precision.epsilon)
    code = CCode(lowered, precision, prefix)
    members = _members(code)
    struct = np.dtype([(name, kind, (max(n, 1),)) for name, kind, n, _ in members], align=True)
    header = "\n".join(dialect.fitted(_header(code, prefix, members))) + "\n"
    source = "\n".join(dialect.fitted(_source(code, prefix)))
    return CFiles(prefix, precision, lowered, header, source, struct)


_Member = tuple[str, type[np.generic], int, str]


def _members(code: CCode) -> list[_Member]:
    program, real = code.lowered.program, code.precision.dtype
    return [
        *(
            (report.name, real, len(report.labels), report.description)
            for report in program.reports
        ),
        ("status", np.intc, 1, "what the last step returned"),
        (
            "candidates",
            np.ubyte,
            len(program.candidates),
            "1 for each fault that is still possible",
        ),
        ("likeliest", np.intc, 1, "during an alarm, the fault that fits best; else -1"),
        ("parameters", real, len(program.parameters), "see apply_parameters"),
        (
            "memory",
            real,
            sum(form.size for _, form in code.lowered.memories),
            "all that is remembered: copy it to save or restore",
        ),
        ("is_sound", np.intc, 1, "0 if the compiler's options broke NaN: every status is invalid"),
        ("prepared", real, code.prepared_size, "private"),
        ("work", real, code.work_size, "private"),
    ]


def _header(code: CCode, p: str, members: list[_Member]) -> list[str]:
    program, precision = code.lowered.program, code.precision
    model = program.model
    counted = {"INPUT": model.inputs, "OUTPUT": model.outputs, "STATE": model.states}
    listed = {kind: names(signals) for kind, signals in counted.items()}
    listed |= {"FAULT": program.faults, "PARAMETER": names(program.parameters)}
    listed |= {"RESIDUAL": program.reports[1].labels, "LEVEL": program.reports[2].labels}
    lines = [
        *block_comment([*summary(program), "", f"Precision    {precision.name}"]),
        f"#ifndef {p}_H",
        f"#define {p}_H",
        "",
        *_if_cplusplus('extern "C" {'),
        f"typedef {precision.real} {p}_real_t;",
        "",
        f"#define {p}_SAMPLE_TIME {float(model.sample_time)!r} /* seconds */",
        f'#define {p}_FINGERPRINT "{fingerprint(program)}" /* of the design */',
        *(f"#define {p}_N_{kind}S {len(labels)}" for kind, labels in listed.items()),
        "",
        *listing("enum", (f"{p}_{status.name}" for status in Status)),
        "",
        "/* Positions in u, y and the observer's arrays. */",
    ]
    for kind, labels in listed.items():
        if labels:
            constants = Identifiers(ascii_only=True)
            lines += listing("enum", (f"{p}_{constants.new(f'{kind}_{x}')}" for x in labels))
    types = {precision.dtype: f"{p}_real_t", np.intc: "int", np.ubyte: "unsigned char"}
    struct = [
        f"{types[kind]} {name}{f'[{max(size, 1)}]' * (kind != np.intc)}; {comment(text)}"
        for name, kind, size, text in members
    ]
    single = _SINGLE_STEP.format(p=p, elapsed=_elapsed(model, "float "))
    declarations = _DECLARATIONS.format(
        p=p,
        single=single * (precision.name == "single"),
        elapsed=_elapsed(model, "double "),
        variable=_VARIABLE_STEP * model.variable_step,
    )
    return [
        *lines,
        "",
        "/* All the memory of one observer. It holds no pointers, so it can be copied. */",
        "typedef struct {",
        *indented(struct),
        f"}} {p}_t;",
        *declarations.split("\n"),
        *_if_cplusplus("}"),
        "#endif",
    ]


def _elapsed(model: Model, kind: str = "") -> str:
    """The last argument of a variable step."""
    return f", {kind}elapsed" * model.variable_step


def _if_cplusplus(line: str) -> list[str]:
    return ["#ifdef __cplusplus", line, "#endif", ""]


def _source(code: CCode, p: str) -> list[str]:
    program, observer = code.lowered.program, f"{p}_t *observer"
    prepare = ["observer->is_sound = keeps_nan() ? 1 : 0;", *FunctionPrinter(code, None).prepare()]
    functions = [
        *(line for x in code.lowered.functions for line in FunctionPrinter(code, x).definition(x)),
        *function(f"void {p}_init({observer})", _init(code, p)),
        *function(f"void {p}_reset({observer})", _reset(code, p)),
        *function(f"void {p}_apply_parameters({observer})", prepare),
        *_steps(code, p),
        *_name_lookup(p, "status", [status.name.lower() for status in Status]),
        *_name_lookup(p, "fault", list(program.faults)),
    ]
    kernels, precision = code.kernels.lines, code.precision
    nan, infinity, zero = map(precision.number, (np.nan, np.inf, 0.0))
    trial = _TRIAL.format(nan=nan, infinity=infinity, zero=zero, f=precision.suffix)
    return [
        f"/* {MARK}. Do not edit. {p}.h describes the observer. */",
        f'#include "{p}.h"',
        "",
        "#include <float.h>",
        "#include <math.h>",
        "#include <stdbool.h>",
        "#include <string.h>",
        *(_WIDE_DOUBLE * (precision.name == "double") + dialect.STRICT_ARITHMETIC).split("\n"),
        f"typedef {p}_real_t real;",
        *trial.split("\n"),
        *code.tables,
        *[""] * bool(code.tables),
        *helpers_for("\n".join(line for line in kernels + functions if "/*" not in line)),
        *kernels,
        *functions,
    ]


def _init(code: CCode, p: str) -> list[str]:
    number = code.precision.number
    return [
        "memset(observer, 0, sizeof *observer);",
        *(
            f"observer->parameters[{k}] = {number(float(parameter.value))}; "
            + comment(parameter.name)
            for k, parameter in enumerate(code.lowered.program.parameters)
        ),
        f"{p}_apply_parameters(observer);",
        f"{p}_reset(observer);",
    ]


def _reset(code: CCode, p: str) -> list[str]:
    program, number = code.lowered.program, code.precision.number
    cleared = ["memory", "candidates", *(report.name for report in program.reports)]
    lines = [f"memset(observer->{name}, 0, sizeof observer->{name});" for name in cleared]
    lines += [f"observer->status = {p}_HEALTHY;", "observer->likeliest = -1;"]
    if program.reports[0].labels == names(program.model.states):
        firsts = enumerate(float(state.initial) for state in program.model.states)
        lines += [f"observer->state[{k}] = {number(first)};" for k, first in firsts if first]
    starts = accumulate((form.size for _, form in code.lowered.memories), initial=0)
    for (memory, form), start in zip(code.lowered.memories, starts, strict=False):
        first = np.ravel(to_layout(form.layout, memory.initial))
        lines.append(comment(f"memory[{start}] on: {memory.name}"))
        if np.count_nonzero(first) > max(8, np.sqrt(first.size)):
            table = code.table(first)
            lines.append(f"memcpy(observer->memory + {start}, {table}, sizeof {table});")
        else:
            lines += [
                f"observer->memory[{start + k}] = {number(first[k])};" for k in first.nonzero()[0]
            ]
    return lines


def _steps(code: CCode, p: str) -> list[str]:
    program, precision = code.lowered.program, code.precision
    model, live = program.model, code.lowered.step.schedule.live
    read = {input_text(program, node).partition("[")[0] for node in live if node.op == "input"}
    step, lines = code.lowered.step, []
    is_flat = code.lowered.is_flat
    usual = {
        x: truth for x, truth in code.lowered.usual.items() if is_flat and x in step.schedule.home
    }
    arguments = ["u", "y", *["elapsed"] * model.variable_step]
    body = [f"(void){name};" for name in arguments if name not in read]
    body += FunctionPrinter(code, step).step(usual)
    if usual:
        head = f"static inline int advance({p}_t *observer, const real *u, const real *y"
        head += _elapsed(model, "real ") + ", bool usual)"
        lines = [*_INLINED.split("\n"), *function(head, body)]
        body = [f"const bool usual = {FunctionPrinter(code, step).is_usual(usual)};"]
        call = f"advance(observer, u, y{_elapsed(model)}"
        body.append(f"return usual ? {call}, true) : {call}, false);")
    signature = "int {}_step{}({}_t *observer, const {real} *u, const {real} *y"
    signature += _elapsed(model, "{real} ") + ")"
    lines += function(signature.format(p, precision.suffix, p, real=precision.real), body)
    if precision.name == "double":
        return lines
    sizes = {"u": len(program.u), "y": len(program.y)}
    body = [f"float {name}_single[{max(size, 1)}] = {{0}};" for name, size in sizes.items()]
    for name, size in sizes.items():
        narrowing = dialect.loop("k", size, [f"{name}_single[k] = (float){name}[k];"])
        body += narrowing if size else [f"(void){name};"]
    body.append(f"return {p}_stepf(observer, u_single, y_single{_elapsed(model, '(float)')});")
    return lines + function(signature.format(p, "", p, real="double"), body)


def _name_lookup(p: str, kind: str, words: list[str]) -> list[str]:
    """Rows of letters and not pointers, which some linkers would put in writable memory."""
    width = max((len(word.encode()) for word in words), default=0) + 1
    body = [
        f"static const char names[][{width}] = {{",
        *indented([f"{string(word)}," for word in (*words, "")]),
        "};",
        f"return names[(({kind} >= 0) && ({kind} <= {len(words)})) ? {kind} : {len(words)}];",
    ]
    return function(f"const char *{p}_{kind}_name(int {kind})", body)
