"""A plain NumPy reading of a step program: slow, and independent of every pass and target."""

from functools import reduce
from types import SimpleNamespace

import numpy as np

from codegen.program.program import Status, needed_for
from codegen.program.values import ELEMENTWISE
from modelspec.numeric import lambdify


def factor(matrix, floor):
    a = np.tril(matrix)
    L, weights = np.eye(len(a)), np.zeros((len(a), 1))
    for j in range(len(a)):
        pivot = a[j, j] if a[j, j] > floor[j, 0] else floor[j, 0]
        weights[j] = 1 / pivot if pivot > 0 else 0
        L[j + 1 :, j] = a[j + 1 :, j] * weights[j]
        a[j + 1 :, j + 1 :] -= np.outer(L[j + 1 :, j], a[j + 1 :, j])
    return L, weights


def substitute(T, B, order):
    X = B.copy()
    for position, row in enumerate(order):
        earlier = list(order[:position])
        X[row] -= T[row, earlier] @ X[earlier]
    return X


class Interpreter:
    def __init__(self, program):
        self.program = program
        self.order = needed_for(program.results)
        self.memory = {memory.name: memory.initial for memory in program.memories}
        self.parameters = np.array([float(p.value) for p in program.model.parameters])
        self.functions, self.bodies, self.in_loop = {}, {}, set()
        for value in self.order:
            if value.op == "equations":
                groups = [*value.detail.symbols, [p.symbol for p in program.model.parameters]]
                entries = [entry for matrix in value.detail.matrices for entry in matrix]
                self.functions[value] = lambdify(groups, entries)
            elif value.op == "repeat":
                inside = set(value.detail.carried)
                for member in needed_for(value.args[len(inside) :]):
                    if inside.intersection(member.args):
                        inside.add(member)
                body = inside - set(value.detail.carried) - self.in_loop  # of inner loops
                self.in_loop |= inside
                self.bodies[value] = sorted(body, key=lambda member: member.serial)
        self.order = [value for value in self.order if value not in self.in_loop]

    def step(self, u, y):
        program = self.program
        self.inputs = {"u": np.array(u, float)[:, None], "y": np.array(y, float)[:, None]}
        found = {}
        with np.errstate(all="ignore"):
            self._run(self.order, found)
        self.memory = {memory.name: found[memory.write] for memory in program.memories}
        flags = zip(program.model.faults, found[program.candidates][:, 0], strict=True)
        return SimpleNamespace(
            status=Status(int(found[program.status].item())).name.lower(),
            candidates=tuple(fault.name for fault, flag in flags if flag),
            likeliest=[*(f.name for f in program.model.faults), None][
                int(found[program.likeliest].item())
            ],
            **{report.name: found[report.value][:, 0] for report in program.reports},
        )

    def _run(self, values, found):
        for value in values:
            result = self._compute(value, [found.get(arg) for arg in value.args], found)
            if value.known.size:
                result = np.where(np.isnan(value.known), result, value.known)
            found[value] = result

    def _compute(self, value, args, found):
        if value.op in ELEMENTWISE:
            return ELEMENTWISE[value.op](*args)
        match value.op:
            case "constant":
                return value.known
            case "epsilon":
                return np.finfo(float).eps
            case "input":
                return self.inputs[value.detail]
            case "memory":
                return self.memory[value.detail]
            case "opaque":
                return args[0]
            case "transpose":
                return args[0].T
            case "matmul":
                return args[0] @ args[1]
            case "gather":
                return np.concatenate([*(arg.ravel() for arg in args), [0.0]])[value.detail]
            case "symmetric":
                return np.where(np.tri(len(value), dtype=bool), args[0], args[0].T)
            case "reduce":
                return reduce(ELEMENTWISE[value.detail], args[0].ravel())
            case "factor":
                return factor(*args)
            case "forward":
                return substitute(args[0], args[1], range(len(value)))
            case "backward":
                return substitute(args[0].T, args[1], range(len(value))[::-1])
            case "result":
                return args[0][value.detail]
            case "when":
                half = len(args) // 2
                return args[1 : half + 1] if args[0].item() else args[half + 1 :]
            case "repeat":
                size = len(value.detail.carried)
                carried = args[:size]
                for _ in range(value.detail.count):
                    found.update(zip(value.detail.carried, carried, strict=True))
                    self._run(self.bodies[value], found)
                    carried = [found[arg] for arg in value.args[size:]]
                return carried
            case "equations":
                flat = iter(self.functions[value](*(arg[:, 0] for arg in args), self.parameters))
                return [
                    np.array([next(flat) for _ in range(len(matrix))], float).reshape(matrix.shape)
                    for matrix in value.detail.matrices
                ]
        raise NotImplementedError(value.op)
