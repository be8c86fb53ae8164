"""Small step programs for the tests of the targets: by hand, and at random."""

from functools import cache
from itertools import count

import numpy as np
import sympy as sp

from codegen.program import operations as ops
from codegen.program.builder import Builder
from codegen.program.control import repeat, when
from codegen.program.equations import evaluate
from codegen.program.values import as_value, function, gather, opaque, section
from modelspec import functions, lookups
from modelspec.model import Fault, Input, Model, Output, Parameter, State
from modelspec.reading import loads
from symfdi.simulation import simulate


def blank_model(inputs=2, outputs=3):
    def signals(kind, stem, count, **fields):
        labels = [f"{stem}{k}" for k in range(count)]
        return tuple(kind(name=x, symbol=sp.Symbol(x, real=True), **fields) for x in labels)

    return Model(
        name="blank",
        sample_time=sp.S.One,
        states=signals(State, "x", 1, equation=sp.S.Zero),
        outputs=signals(Output, "y", outputs, equation=sp.S.Zero),
        inputs=signals(Input, "u", inputs),
        faults=signals(Fault, "f", 2),
        parameters=signals(Parameter, "p", 2, value=sp.Rational(3, 4)),
    )


def flattened(value):
    return gather([value], np.arange(value.known.size)[:, None])


def finished(builder, results, status=0, candidates=(0, 0)):
    """Each result is a report; the first is `state`."""
    names = ["state", "residuals", "levels", *(f"more{k}" for k in range(len(results)))]
    for name, value in zip(names, [*results, np.zeros(0), np.zeros(0)], strict=False):
        entries = flattened(as_value(value))
        builder.report(name, "a result", [f"e{k}" for k in range(len(entries))], entries)
    return builder.finish("test", status, candidates)


class RandomProgram:
    """Every operation, nested at random. Values stay bounded, so that rounding does not grow."""

    def __init__(self, seed, largest=6):
        self.rng, self.largest = np.random.default_rng(seed), largest
        self.builder = builder = Builder(blank_model())
        self.pool, self.numbers, self.looping = [builder.u, builder.y], count(), 0
        n = self.size()
        memories = [
            builder.memory("a.first", self.rng.normal(size=(n, n))),
            builder.memory("a.second", self.rng.normal(size=(n, n))),
            builder.memory("b.P", np.eye(n), symmetric=True),
            builder.memory("ring", np.zeros(self.size() + 1)),
        ]
        self.pool += memories
        results = []
        for k in range(4):
            with section(f"part {k}"):
                results.append(self.value(self.size(), self.size(), 3).named("part"))
        builder.store(memories[0], memories[1])
        builder.store(memories[1], self.bounded(memories[0].T + self.value(n, n, 2)))
        builder.store(memories[2], self.bounded(self.value(n, n, 2)))
        builder.store(memories[3], ops.stack([builder.y[0], memories[3][:-1]]))
        flags = self.truth(2, 1, 1)
        self.program = finished(
            builder, [*results, memories[0], memories[3]], ops.total(flags), flags
        )

    def size(self):
        return int(self.rng.integers(1, self.largest + 1))

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def bounded(self, x):
        return x / (1 + abs(x))

    def constant(self, rows, columns):
        dense = self.rng.normal(size=(rows, columns))
        sparse = dense * (self.rng.random((rows, columns)) < 0.3)
        return as_value(self.pick([dense, sparse, np.eye(rows, columns), np.sign(sparse)]))

    def leaf(self, rows, columns):
        """A value of that shape from those made so far, or parts of them."""
        fitting = [x for x in self.pool if len(x) >= rows and x.shape[1] >= columns]
        if fitting and self.rng.random() < 0.7:
            x = self.pick(fitting)
            return x[len(x) - rows :, :columns]
        sources = [self.pick(self.pool), self.pick(self.pool)]
        places = self.rng.integers(
            sum(source.known.size for source in sources), size=(rows, columns)
        )
        return gather(sources, np.where(self.rng.random(places.shape) < 0.2, -1, places))

    def truth(self, rows, columns, depth):
        a = self.value(rows, columns, depth) < self.rng.normal(0, 0.3)
        b = self.value(rows, 1, 0) >= self.rng.normal(0, 0.3)
        return self.pick([a, ~a, a & b, a | ~b, a & ops.finite(self.leaf(1, columns))])

    def value(self, rows, columns, depth):
        if depth == 0:
            return self.leaf(rows, columns)
        makers = [self.arithmetic, self.product, self.product, self.choice, self.solution]
        makers += [self.blocks, self.reduction, self.branch, self.loop, self.equations]
        makers += [self.calls, self.calls]
        made = self.pick(makers)(rows, columns, depth - 1)
        self.pool.append(made)
        return made

    def operand(self, rows, columns, depth):
        if self.rng.random() < 0.3:
            return self.constant(rows, columns)
        if self.rng.random() < 0.3:
            return self.value(columns, rows, depth).T
        return self.value(rows, columns, depth)

    def arithmetic(self, rows, columns, depth):
        a = self.value(rows, columns, depth)
        b = self.operand(self.pick([rows, rows, 1]), self.pick([columns, columns, 1]), depth)
        root, decay = ops.sqrt(1 + abs(a)), ops.exp(-ops.square(a))
        choices = [a + b, b - a, -a * b, b / root, decay - b, ops.clip(a, b, 1), a + ops.epsilon()]
        return self.pick(choices)

    def product(self, rows, columns, depth):
        inner = self.size()
        product = self.operand(rows, inner, depth) @ self.operand(inner, columns, depth)
        product = product * (1 / inner)
        return ops.symmetric(product) if rows == columns and self.pick([0, 1]) else product

    def choice(self, rows, columns, depth):
        truth = self.truth(rows, columns, depth)
        chosen = ops.where(truth, self.operand(rows, columns, depth), self.pick([0, 1, 0.5]))
        return self.pick([chosen, truth, truth / (1 + truth) - truth])

    def solution(self, rows, columns, depth):
        root = self.bounded(self.operand(rows, self.size(), depth))
        extra = ops.where(self.truth(rows, 1, 0), 1, self.pick([2, np.inf]))
        matrix = root @ root.T + ops.diagonal_matrix(extra)
        return ops.solve_spd(matrix, self.operand(rows, columns, depth), self.pick([0, 0.1, 2.5]))

    def blocks(self, rows, columns, depth):
        top, left = self.rng.integers(rows + 1), self.rng.integers(columns + 1)
        heights, widths = ([x for x in (k, n - k) if x] for k, n in ((top, rows), (left, columns)))
        return ops.block([[self.operand(h, w, depth) for w in widths] for h in heights])

    def reduction(self, rows, columns, depth):
        x, truths = self.value(self.size(), self.size(), depth), self.truth(self.size(), 2, 0)
        choices = [ops.total(x) / x.known.size, ops.largest(x), ops.every(truths), ops.some(truths)]
        return self.pick(choices) + self.operand(rows, columns, 0)

    def branch(self, rows, columns, depth):
        sides = [[self.operand(rows, columns, depth), self.operand(1, 1, 0)] for _ in range(2)]
        chosen, other = when(self.truth(1, 1, 0), *sides)
        return self.pick([chosen, chosen + other])

    def loop(self, rows, columns, depth):
        outer, seed = list(self.pool), self.rng.integers(2**32)

        def body(a, b):  # it is called several times, and must do the same each time
            self.rng, self.pool = np.random.default_rng(seed), [*outer, a, b, a, b]
            return self.bounded(b + self.value(rows, columns, depth)), a

        start = [self.operand(rows, columns, 0) for _ in range(2)]
        self.looping += 1
        results = repeat(int(self.rng.integers(2, 4)), body, start)
        self.looping -= 1
        self.pool = outer
        return self.pick(results)

    def calls(self, rows, columns, depth):
        """One function, used twice with other arguments, settings and memories."""
        outer, looping, results = list(self.pool), self.looping, []
        seed, gains = self.rng.integers(2**32), self.rng.normal(size=(2, rows, 1)).round()
        for gain, given in zip(gains, [self.leaf(rows, columns) for _ in gains], strict=True):
            given, flag = opaque(given), opaque(self.builder.u[0] > gain[0])
            self.rng, self.pool = np.random.default_rng(seed), [*outer, given, given]
            with function("part", "A part.", label := f"use{next(self.numbers)}"):
                found = ops.where(
                    flag, opaque(gain, gains) * given, self.value(rows, columns, depth)
                )
                if not looping:
                    last = self.builder.memory(f"{label}.last", gain * np.ones(columns))
                    self.builder.store(last, self.bounded(last + found))
                    found = found - last
                results.append((found, found < 0))
        self.pool = outer
        return results[0][0] + ops.where(results[1][1], results[1][0][0, 0], 0.5)

    def equations(self, rows, columns, depth):
        a, b = sp.symbols("a b", real=True)
        p, q = (parameter.symbol for parameter in self.builder.model.parameters)
        table = sp.Tuple(-1, 0, 2), sp.Tuple(1, 3, 2)
        choices = [
            sp.S.Zero,
            p * q,
            sp.exp(p) / q,
            a * p / q - b,
            sp.sin(a * b),
            sp.atan2(a, 3 + b**2),
        ]
        choices += [(1 + a**2) ** -q, functions.Maximum(a, b), lookups.Interp(a, *table)]
        choices += [functions.Where(functions.Less(a, p), b, q), (2 + b**2) ** sp.Rational(-3, 2)]
        matrix = sp.Matrix(rows, columns, lambda *_: self.pick(choices))
        return evaluate([matrix], {(a, b): self.value(2, 1, depth)})[0]


COOLER = """
name = "cooler"
sample_time = 0.5
[parameters]
k = 0.2
gain = { value = 2, unit = "K/s", description = "of the heater" }
[inputs]
heat = { range = [0, 1], nominal = 0.5 }
[states]
core = { initial = 3, range = [0.5, 20], unit = "K" }
shell = { initial = 2, range = [0.5, 20], unit = "K" }
[faults]
bias = { sensor = "outer" }
weak = { actuator = "heat" }
[dynamics]
core = "gain*heat - k*(core - shell)"
shell = "k*(core - shell) - 0.1*shell*sqrt(shell)"
[outputs]
inner = { equation = "core", noise = 0.01 }
outer = { equation = "shell", noise = 0.01 }
[scenarios.bias]
duration = 100
faults = { bias = "0.5*step(t - 60)" }
"""


@cache
def cooler():
    """A small nonlinear plant with a bank. It is one object, so it is designed once."""
    return loads(COOLER)


@cache
def cooler_log():
    log = simulate(cooler(), "bias")
    return log.inputs, log.outputs
