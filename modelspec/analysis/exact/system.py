"""The structure of dx/dt = A x + E d, y = C x + G d (or of x(k+1) = A x + E d).

Everything follows from asking what motion keeps y at zero. Each output is an equation in x and d.
If it holds an unknown input, it is solved for that input. If not, it is solved for a state, and
its derivative is a further equation. The inputs so solved count the normal rank; the states left
free span the motion that no output shows, and its modes are the invariant zeros.
"""

from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property

from modelspec.analysis.exact.elimination import (
    Echelon,
    Row,
    combination,
    floating,
    pivot_columns,
    rank,
    rational_matrix,
    sparse_rows,
)
from modelspec.analysis.exact.numbers import ONE, Arithmetic
from modelspec.analysis.exact.unobservable import unobservable_dynamics
from modelspec.numeric import Array


@dataclass(frozen=True)
class System:
    """The rows of [A E] and of [C G]: the columns from n on are the unknown inputs'."""

    arithmetic: Arithmetic
    dynamics: list[Row]
    outputs: list[Row]

    @property
    def order(self) -> int:
        return len(self.dynamics)

    def in_floating_point(self) -> Array:
        """[A E; C G], with only the independent inputs."""
        columns = [*range(self.order), *self.independent_inputs]
        return floating(self.dynamics + self.outputs, columns)

    def _inputs(self, row: Row) -> Row:
        n = self.order
        return {column: entry for column, entry in row.items() if column >= n}

    @cached_property
    def independent_inputs(self) -> list[int]:
        """The columns of a basis of [E; G]."""
        return pivot_columns(self.arithmetic, map(self._inputs, self.outputs + self.dynamics))

    @cached_property
    def prompt_rank(self) -> int:
        """rank [G 0; CE G] − rank G, which is rank(CE) where G = 0.

        It counts the unknown inputs that the outputs and their first derivatives determine.
        """
        n = self.order
        E = [self._inputs(row) for row in self.dynamics]
        G = [self._inputs(row) for row in self.outputs]
        rates = []
        for row, direct in zip(self.outputs, G, strict=True):
            C_row = {column: entry for column, entry in row.items() if column < n}
            of_input_rates = {-1 - column: entry for column, entry in direct.items()}
            rates.append(combination(self.arithmetic, C_row, E) | of_input_rates)
        return rank(self.arithmetic, G + rates) - rank(self.arithmetic, G)

    @cached_property
    def _solved_for_inputs(self) -> tuple[Echelon, deque[Row]]:
        """The equations, taken only until the normal rank is known, and those still to take."""
        echelon, pending = Echelon(self.arithmetic), deque(self._lean(self.outputs))
        unsolved = len(self.independent_inputs)
        while pending and unsolved:
            unsolved -= self._take(echelon, pending)
        return echelon, pending

    def _lean(self, rows: list[Row]) -> list[Row]:
        """Dependent inputs add no motion; without them, "all solved" can be told early."""
        kept = {*range(self.order), *self.independent_inputs}
        return [{j: entry for j, entry in row.items() if j in kept} for row in rows]

    @cached_property
    def _lean_dynamics(self) -> list[Row]:
        return self._lean(self.dynamics)

    def _take(self, echelon: Echelon, pending: deque[Row]) -> bool:
        """Solve the next equation, and tell whether that was for an input."""
        row = echelon.reduced(pending.popleft())
        if inputs := self._inputs(row):
            echelon.solve(row, inputs)
        elif row:
            pivot = echelon.solve(row, row)
            derivative = {pivot: -ONE} | echelon.solved[pivot]
            pending.append(combination(self.arithmetic, derivative, self._lean_dynamics))
        return bool(inputs)

    @property
    def normal_rank(self) -> int:
        """The rank of the transfer matrix C (sI − A)⁻¹ E + G at almost every s."""
        if self.prompt_rank == min(len(self.independent_inputs), len(self.outputs)):
            return self.prompt_rank
        return sum(column >= self.order for column in self._solved_for_inputs[0].solved)

    @cached_property
    def hidden_dynamics(self) -> list[Row]:
        """The matrix of the motion that keeps y at zero, with any input left free set to zero.

        Where the normal rank is that of [E; G], its eigenvalues are the invariant zeros.
        """
        started, pending = self._solved_for_inputs
        if pending and (quickly := self._rational_hidden_dynamics()) is not None:
            return quickly
        echelon, pending = Echelon(self.arithmetic, started.solved), deque(pending)
        while pending:
            self._take(echelon, pending)
        free = [state for state in range(self.order) if state not in echelon.solved]
        index = {state: position for position, state in enumerate(free)}
        rows = (echelon.reduced(self._lean_dynamics[state]) for state in free)
        return [{index[j]: entry for j, entry in row.items() if j in index} for row in rows]

    def _rational_hidden_dynamics(self) -> list[Row] | None:
        """With every input solved, what is left is a question of observability."""
        echelon, pending = self._solved_for_inputs
        n = self.order
        feedback = Echelon(self.arithmetic, {j: r for j, r in echelon.solved.items() if j >= n})
        constraints = [{j: -ONE} | row for j, row in echelon.solved.items() if j < n]
        C = rational_matrix(constraints + [feedback.reduced(row) for row in pending], n)
        if C is None:
            return None
        A = rational_matrix([feedback.reduced(row) for row in self._lean_dynamics], n)
        hidden = None if A is None else unobservable_dynamics(A, C)
        return None if hidden is None else sparse_rows(hidden)

    def with_constant_input(self, discrete: bool) -> "System":
        """The same with the first unknown input made a state that never changes."""
        return replace(self, dynamics=[*self.dynamics, {self.order: ONE} if discrete else {}])
