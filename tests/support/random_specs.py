"""Seeded specs that draw on the whole expression language, with awkward names and text."""

import json
import random

from modelspec.reading.library import FUNCTIONS

SCHEMES = ("auto", "uieko", "uio", "parity", "detection_filter", "high_gain", "adaptive", "eso")
_LINEAR_SCHEMES = ("uio", "parity", "detection_filter", "high_gain")
_NAMES = """
    E I S N Q beta gamma lambda θ Θ 水位 double int float static np numpy math self None def class
    for if y0 y1 j0 x u y state status step sin exp errno NULL NAN inf nan _ __x _Bool t e
    observer result work plant_t main a0_0 x0 X0 range len abs min
""".split()  # noqa: SIM905
_TEXTS = (
    *('"', "'", '"""', "'''", "*/", "/*", "//", "\\", "\\N{", "\\u12", "??/", "??=", "%s", "{x}"),
    *("\n", "\r\n", "\t", "\x0c", "\x1b[2J", "\u2028", "\u202e", "\n#error no\n", "[/b]", "$^$"),
    *("=1+1", "a,b;c", "°C", "import os", "coding: ascii", "<b>", "long " * 30),
)


def quoted(text):
    return json.dumps(text, ensure_ascii=False)


class _Drawing:
    def __init__(self, seed, scheme):
        self.random = draw = random.Random(seed)
        self.scheme = scheme or draw.choice(SCHEMES)
        self.linear = draw.random() < (0.8 if self.scheme in _LINEAR_SCHEMES else 0.15)
        self.discrete = draw.random() < 0.35
        self.period = draw.choice([0.001, 0.1, 1, 60])
        names = draw.sample(_NAMES, len(_NAMES))

        def take(*counts):
            return [names.pop() for _ in range(draw.choice(counts))]

        self.states, self.inputs, self.parameters = take(1, 2, 2, 3), take(0, 1, 2), take(0, 1, 2)
        self.disturbances, self.faults = take(0, 0, 1), take(0, 1, 2, 3)
        self.definitions = take(0, 0, 1)
        self.outputs = take(*(len(self.states) + more for more in (0, 0, 1)))
        if len(self.outputs) > 1 and draw.random() < 0.2:
            self.outputs.pop()
        self.time = "time" if "t" not in names else "t"

    def text(self):
        return "".join(self.random.choices(_TEXTS, k=self.random.randint(0, 3)))

    def number(self):
        return self.random.choice(["0.5", "1", "2", "0.3", "1.5", "0.7234567", "(1/3)", "1e-2"])

    def constant(self):
        return self.random.choice([self.number(), *self.parameters])

    def expression(self, variables, depth=2):
        draw = self.random
        if self.linear:
            return f"{self.constant()}*{draw.choice(variables)}"
        if not depth:
            return draw.choice([*variables, *variables, *variables, self.constant()])
        a, b, c = (self.expression(variables, draw.randrange(depth)) for _ in range(3))
        kind = draw.choice([*FUNCTIONS, *"+-*/^^"])
        if kind == "^":
            return f"({a})^{draw.choice([self.constant(), self.constant(), '-1', '3', f'({b})'])}"
        if kind in "+-*/":
            return f"({a} {kind} {b})"
        if kind == "where":
            condition = f"{a} {draw.choice(['<', '<=', '>', '>=', '==', '!='])} {self.constant()}"
            more = draw.choice(["", "", f" and {b} > 0", f" or {c} < 0.4"])
            return f"where({condition}{more}, {b}, {c})"
        table = f"{a}, [0, 0.5, 0.8, 2], [0, {self.constant()}, 0.4, 1]"
        arguments = {"interp": table, "interp_slope": table, "clip": f"{a}, 0.2, {self.number()}"}
        arguments |= dict.fromkeys(["atan2", "min", "max"], f"{a}, {b}")
        return f"{kind}({arguments.get(kind, a)})"

    def signal(self, name, **keys):
        keys |= {"description": self.text(), "unit": self.text()}
        entries = (f"{key} = {quoted(value)}" for key, value in keys.items() if value is not None)
        return f"{quoted(name)} = {{ {', '.join(entries)} }}"

    def perhaps(self, value):
        """The adaptive scheme needs every range."""
        return value if self.scheme == "adaptive" or self.random.random() < 0.7 else None

    def spec(self):
        draw, known = self.random, self.states + self.inputs
        definitions = {name: self.expression(known) for name in self.definitions}
        terms = known + self.definitions
        rates = {x: f"0.5 - {x} + 0.3*{self.expression(terms)}" for x in self.states}
        outputs = {
            y: (self.states[index:] or [self.expression(self.states)])[0]
            + draw.choice(["", "", f" + 0.1*{self.expression(terms, 1)}"])
            for index, y in enumerate(self.outputs)
        }
        targets = [("sensor", y) for y in self.outputs] + [("actuator", u) for u in self.inputs]
        targets += [("parameter", p) for p in self.parameters] + [None] * 2
        acting = {fault: draw.choice(targets) for fault in self.faults}
        for name in self.disturbances + [fault for fault in self.faults if not acting[fault]]:
            equations = draw.choice([rates, rates, rates, outputs])
            gain = "1" if self.linear or draw.random() < 0.5 else self.expression(known, 1)
            equations[draw.choice(list(equations))] += f" + {name}*{gain}"
        if self.discrete:
            dynamics = {x: f"{x} + 0.1*({rate})" for x, rate in rates.items()}
        else:
            dynamics = {x: f"({rate})/{10 * self.period}" for x, rate in rates.items()}
        return "\n".join([*self.head(), *self.tables(acting, definitions, dynamics, outputs)])

    def head(self):
        yield f'name = "plant"\ndescription = {quoted(self.text())}\nsample_time = {self.period}'
        if self.discrete:
            yield 'time = "discrete"'
        elif self.random.random() < 0.3:
            yield f'integrator = "{self.random.choice(["euler", "rk4"])}"'

    def tables(self, acting, definitions, dynamics, outputs):
        draw, signal, perhaps = self.random, self.signal, self.perhaps
        yield "[parameters]"
        for name in self.parameters:
            doubt = draw.choice([None, None, 0.05])
            yield signal(name, value=draw.choice([0.4, 0.7234567, 1.5, 2]), uncertainty=doubt)
        yield "[inputs]"
        for name in self.inputs:
            yield signal(name, nominal=draw.choice([0, 0.3, 0.5]), range=perhaps([0, 1]))
        yield "[states]"
        for name in self.states:
            initial, noise = draw.choice([0, 0.4, 0.5, 0.5, 0.7]), draw.choice([None, 1e-4])
            yield signal(name, initial=initial, range=perhaps([0, 2]), noise=noise)
        yield "[disturbances]"
        yield from (signal(name, range=perhaps([-0.1, 0.1])) for name in self.disturbances)
        yield "[faults]"
        for name, target in acting.items():
            keys = dict([target] if target else [], group=draw.choice([None, None, self.text()]))
            yield signal(name, range=perhaps([0, 0.5]), **keys)
        for title, equations in (("definitions", definitions), ("dynamics", dynamics)):
            yield f"[{title}]"
            yield from (f"{quoted(name)} = {quoted(text)}" for name, text in equations.items())
        yield "[outputs]"
        for name, equation in outputs.items():
            yield signal(name, equation=equation, noise=perhaps(1e-3))
        yield f'[observers.{quoted("main" + self.text())}]\nscheme = "{self.scheme}"'
        yield f"[scenarios.main]\nduration = {60 * self.period:g}"
        for name in self.inputs:
            yield f'inputs.{quoted(name)} = "0.4 + 0.2*sin({self.time}/{8 * self.period})"'
        for name in self.faults[:1]:
            yield f'faults.{quoted(name)} = "0.3*step({self.time} - {30 * self.period})"'


def random_spec(seed, scheme=None):
    """Well formed, though an equation may be undefined or the scheme may not suit the plant."""
    return _Drawing(seed, scheme).spec()
