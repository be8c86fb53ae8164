"""A program that checks the generated C against reference vectors, on the user's own hardware."""

import numpy as np

from codegen.targets.c.dialect import STRICT_ARITHMETIC, fitted, listing
from codegen.targets.c.files import CFiles
from codegen.targets.description import MARK
from codegen.targets.python.in_memory import python_class
from modelspec.numeric import Array

# A state's tolerance, as a fraction of its largest size; and by how many samples rounding may
# move a change of the diagnosis.
_ALLOWANCES = {"double": (1e-7, 0), "single": (2e-3, 2)}

_PROGRAM = """\
/*
 * {mark}. Do not edit.
 *
 * A self-test of {p}.c. The expected results are those of the Python target in double precision.
 *
 *     cc -std=c99 -O2 {p}.c {p}_self_test.c -lm -o self_test && ./self_test
 *
 * In firmware, define {p}_NO_MAIN and call {p}_self_test(), which needs no stdio.
 */
#include "{p}.h"

#include <math.h>
{strict}
#define SAMPLES {samples}
#define SLACK {slack} /* samples by which rounding may move a change of the diagnosis */

{tables}

static int is_diagnosed_as(const {p}_t *observer, int sample)
{{
    int same = sample >= 0 && sample < SAMPLES && observer->status == statuses[sample];
    for (int fault = 0; same && fault < {p}_N_FAULTS; fault++) {{
        same = observer->candidates[fault] == candidates[sample * {p}_N_FAULTS + fault];
    }}
    return same;
}}

/* 0 if every result is as expected; else the number of the first sample that is not, from 1. */
int {p}_self_test({p}_t *observer);

int {p}_self_test({p}_t *observer)
{{
    {p}_init(observer);
    for (int sample = 0; sample < SAMPLES; sample++) {{
        int agrees = 0;
        {p}_step{f}(observer, inputs + sample * {p}_N_INPUTS,
                    outputs + sample * {p}_N_OUTPUTS{elapsed});
        for (int near = sample - SLACK; near <= sample + SLACK; near++) {{
            agrees = agrees || is_diagnosed_as(observer, near);
        }}
        for (int k = 0; k < {states}; k++) {{
            const {p}_real_t expected = states[sample * {states} + k];
            const {p}_real_t error = fabs{f}(observer->state[k] - expected);
            agrees = agrees && (isnan(expected) || error <= tolerances[k]);
        }}
        if (!agrees) {{
            return sample + 1;
        }}
    }}
    return 0;
}}

#ifndef {p}_NO_MAIN
#include <stdio.h>

int main(void)
{{
    static {p}_t observer;
    const int failed = {p}_self_test(&observer);
    if (failed) {{
        printf("{p}: self-test FAILED at sample %d of %d\\n", failed, SAMPLES);
    }} else {{
        printf("{p}: self-test passed (%d samples)\\n", SAMPLES);
    }}
    return failed != 0;
}}
#endif
"""


def self_test_text(files: CFiles, U: Array, Y: Array) -> str:
    precision, p = files.precision, files.prefix
    U, Y = (samples.astype(precision.dtype).astype(float) for samples in (U, Y))
    program, timing = files.lowered.program, {}
    if program.model.variable_step:
        steps = float(program.model.sample_time) * (1 + 0.01 * np.sin(np.arange(len(Y))))
        timing["elapsed"] = steps.astype(precision.dtype).astype(float)
    expected = python_class(program, epsilon=precision.epsilon)().run(U, Y, **timing)
    fraction, slack = _ALLOWANCES[precision.name]
    tolerances = fraction * np.abs(expected.state).max(axis=0)
    if precision.name == "single":  # with a sensor missing, a state may be all but undetermined
        expected.state[np.isnan(Y).any(axis=1)] = np.nan
    numbers = {"inputs": U, "outputs": Y, "states": expected.state, "tolerances": tolerances}
    tables = []
    for name, array in (numbers | timing).items():
        tables += listing(f"static const {p}_real_t {name}[] =", map(precision.number, array.flat))
    for name, array in {"statuses": expected.codes, "candidates": expected.candidates}.items():
        tables += listing(
            f"static const unsigned char {name}[] =", (str(int(x)) for x in array.flat)
        )
    text = _PROGRAM.format(
        mark=MARK,
        strict=STRICT_ARITHMETIC,
        p=p,
        f=precision.suffix,
        samples=len(Y),
        states=expected.state.shape[1],
        slack=slack,
        elapsed=", elapsed[sample]" * bool(timing),
        tables="\n".join(tables),
    )
    return "\n".join(fitted(text.split("\n")))
