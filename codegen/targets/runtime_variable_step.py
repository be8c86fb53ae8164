"""What a generated module gains with a variable step."""

import numpy as np
from numpy.typing import ArrayLike

from codegen.targets.runtime import BaseObserver, Result, Run


class VariableStepObserver(BaseObserver):
    """`elapsed` is the time since the last sample in seconds; by default the sample time.

    After more than four sample times, the status is `invalid` until the state is found again.
    """

    def step(self, u: ArrayLike | None, y: ArrayLike, elapsed: float | None = None) -> Result:
        seconds = self._elapsed(elapsed, 1).tolist()
        return self._result(self._sample(u, self.inputs, "u") + seconds, y)

    def run(self, U: ArrayLike | None, Y: ArrayLike, elapsed: ArrayLike | None = None) -> Run:
        U, Y = self._tables(U, Y)
        run = Run(len(Y), self.faults, self.labels)
        self._fill(run, np.column_stack([U, self._elapsed(elapsed, len(Y))]), Y)
        return run

    def _elapsed(self, given: ArrayLike | None, rows: int) -> np.ndarray:
        seconds = self._numbers(self.sample_time if given is None else given, "elapsed").ravel()
        if len(seconds) not in (1, rows):
            raise self._error(f"elapsed has {len(seconds)} values; give one for each sample")
        return np.broadcast_to(seconds, rows)
