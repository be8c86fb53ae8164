"""The observer as its user meets it, on every backend. A generated module contains this text."""

import numpy as np
from numpy.typing import ArrayLike

STATUSES = ("healthy", "detected", "isolated", "unknown", "invalid")
SAVE_FORMAT = 2


class _Reports:
    """Each report is an attribute; `labels[name]` names its entries."""

    __slots__ = ("_values", "labels")
    _values: tuple
    labels: dict[str, tuple[str, ...]]

    def __getattr__(self, name: str) -> np.ndarray:
        if name.startswith("_") or name == "labels" or name not in self.labels:
            raise AttributeError(f"this observer reports no {name!r}")
        return self._shaped(self._values[list(self.labels).index(name)])

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.labels]

    def _shaped(self, values: np.ndarray) -> np.ndarray:
        return values


class Result(_Reports):
    """One sample's diagnosis, with `state`, `residuals`, `levels` and the other reports.

    `status` is one of `STATUSES`, and `candidates` names the faults that are still possible.
    During an alarm, `likeliest` is the fault that fits best; else it is None.
    """

    __slots__ = ("candidates", "likeliest", "status")

    def __init__(
        self, status: str, candidates: tuple, likeliest: str | None, labels: dict, values: tuple
    ) -> None:
        self.status = status
        self.candidates = candidates
        self.likeliest = likeliest
        self.labels = labels
        self._values = values

    def _shaped(self, values: np.ndarray) -> np.ndarray:
        return np.array(values, dtype=float).ravel()

    def __repr__(self) -> str:
        return f"Result(status={self.status!r}, candidates={self.candidates}, state={self.state})"


class Run(_Reports):
    """Many samples' diagnoses. Every report has a row for each sample.

    `codes` indexes `STATUSES`, and `candidates[k, i]` is true where `faults[i]` is possible.
    `likeliest_codes` indexes `faults`, and is -1 outside an alarm.
    """

    __slots__ = ("candidates", "codes", "faults", "likeliest_codes")

    def __init__(
        self, rows: int, faults: tuple[str, ...], labels: dict[str, tuple[str, ...]]
    ) -> None:
        self.faults = faults
        self.labels = labels
        self.codes = np.empty(rows, dtype=np.int8)
        self.candidates = np.empty((rows, len(faults)), dtype=bool)
        self.likeliest_codes = np.empty(rows, dtype=np.intc)
        self._values = tuple(np.empty((rows, len(names))) for names in labels.values())

    @property
    def status(self) -> np.ndarray:
        """The codes as words."""
        return np.array(STATUSES, dtype=object)[self.codes]

    @property
    def likeliest(self) -> np.ndarray:
        """The name of the fault that fits best, or None."""
        return np.array([*self.faults, None], dtype=object)[self.likeliest_codes]

    def __len__(self) -> int:
        return len(self.codes)


class BaseObserver:
    """Call `step` once per sample, or `run` on many.

    Parameters that the design does not depend on can be set as `Observer(parameters={"A": 2.0})`
    or as `Observer(A=2.0)`.
    """

    name: str
    scheme: str
    fingerprint: str  # of the design; comments, descriptions and scenarios do not enter it
    sample_time: float
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    faults: tuple[str, ...]
    labels: dict[str, tuple[str, ...]]
    defaults: dict[str, float]
    frozen: tuple[str, ...]
    _firsts: list  # of the memories: a number, an array, or a layout and an array
    _widened: dict  # the rows that format 1 had, of the memories that have more now
    _memory: list
    _error: type[ValueError] = ValueError

    def __init__(self, /, parameters: dict[str, float] | None = None, **named: float) -> None:
        self._memories: dict[str, tuple[str, np.ndarray]] = {}
        for owner, firsts in self._firsts:
            for name, first in firsts.items():
                kept = ("entries", np.array([[first]])) if isinstance(first, float) else first
                self._memories[owner + name] = kept if isinstance(kept, tuple) else ("array", kept)
        self._parameters = dict(self.defaults)
        for name, value in {**(parameters or {}), **named}.items():
            self._parameters[name] = self._checked_parameter(name, value)
        self._start()
        self.reset()

    @property
    def parameters(self) -> dict[str, float]:
        """A copy of the values in use. To change one, make a new observer and `restore` it."""
        return dict(self._parameters)

    def reset(self) -> None:
        """Forget every sample, and start again from the first estimate."""
        self._remember([first for _, first in self._memories.values()])

    def step(self, u: ArrayLike | None, y: ArrayLike) -> Result:
        """Take y, measured now, and u, applied until the next sample. NaN in y is missing."""
        return self._result(self._sample(u, self.inputs, "u"), y)

    def _result(self, u: list[float], y: ArrayLike) -> Result:
        code, flags, best, values = self._step(u, self._sample(y, self.outputs, "y"))
        candidates: tuple[str, ...] = ()
        if any(flags):
            candidates = tuple(name for name, on in zip(self.faults, flags, strict=True) if on)
        likeliest = self.faults[int(best)] if best >= 0 else None
        return Result(STATUSES[int(code)], candidates, likeliest, self.labels, values)

    def run(self, U: ArrayLike | None, Y: ArrayLike) -> Run:
        """Step through the rows of U and Y, carrying on from the last sample."""
        U, Y = self._tables(U, Y)
        run = Run(len(Y), self.faults, self.labels)
        self._fill(run, U, Y)
        return run

    def _tables(self, U: ArrayLike | None, Y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        Y, U = self._rows(Y, self.outputs, "Y"), self._rows(U, self.inputs, "U")
        if not self.inputs:
            U = np.empty((len(Y), 0))
        if len(U) != len(Y):
            raise self._error(f"U has {len(U)} rows and Y has {len(Y)}; give a row for each sample")
        return U, Y

    def save(self) -> dict:
        """All that the observer remembers, in a form that JSON can hold."""
        memories = {
            name: [[x if np.isfinite(x) else str(x) for x in row] for row in matrix.tolist()]
            for name, matrix in zip(self._memories, self._recall(), strict=True)
        }
        design = {"plant": self.name, "scheme": self.scheme, "fingerprint": self.fingerprint}
        return {"format": SAVE_FORMAT, **design, "memories": memories}

    def restore(self, saved: dict) -> None:
        """Carry on from what `save` gave. A memory that an earlier release lacked starts afresh."""
        if not (isinstance(saved, dict) and isinstance(saved.get("memories"), dict)):
            raise self._error("this is not an observer's state; pass the dict that save() returned")
        if saved.get("format") not in (1, SAVE_FORMAT):
            raise self._error(
                f"the state has format {saved.get('format')!r} and this observer reads formats "
                f"up to {SAVE_FORMAT}; generate it again with the release that saved the state"
            )
        if saved.get("fingerprint") != self.fingerprint:
            raise self._error(
                f"the state is of another design ({saved.get('plant')!r}, {saved.get('scheme')!r})"
                f" than this one ({self.name!r}, {self.scheme!r}): the model or the observer's "
                "options differ; start afresh instead"
            )
        matrices = {
            name: self._saved(saved, name, first) for name, (_, first) in self._memories.items()
        }
        if saved["format"] == 1:
            self._migrate(saved, matrices)
        self._remember(list(matrices.values()))

    def _saved(self, saved: dict, name: str, first: np.ndarray) -> np.ndarray:
        if name not in saved["memories"]:
            return first.copy()
        matrix = self._numbers(saved["memories"][name], f"the saved {name}").copy()
        if saved["format"] == 1 and matrix.shape != first.shape:
            if matrix.shape == (len(rows := self._widened.get(name, ())), 1):
                return np.eye(len(first))[:, rows] @ matrix
            if name.endswith((".last_jump", ".last_change")):  # margins, renewed in two samples
                return first.copy()
        if matrix.shape != first.shape:
            raise self._error(f"the saved {name} is damaged: its shape is not {first.shape}")
        return matrix

    def _migrate(self, saved: dict, now: dict[str, np.ndarray]) -> None:
        """Format 1 kept each fault's size apart, and linear filters in coordinates that differed
        from one machine to another. Those filters find the state again from the next samples.
        """
        if "detection.track.z" in now:
            for name, (_, first) in self._memories.items():
                if not name.startswith(
                    ("decision.", "last_u", "detection.hiding", "detection.blind")
                ):
                    now[name] = first.copy()
            now["detection.track.shaken"][:] = 1
        if "steady.held_back" not in now or not now["decision.alarm"].any():
            return
        now["decision.failed"] = now["decision.excluded"]
        for k, fault in enumerate(self.faults):
            size, noise, jump = (
                self._saved(saved, f"presence.{fault}.{part}", np.zeros((1, 1))).item()
                for part in ("size", "noise", "net")
            )
            size = jump if 0 < abs(jump) < 5 * noise else size
            if not size or now["decision.excluded"][k, 0]:
                continue
            now[f"steady.{fault}.size"][:] = now[f"sizes.{fault}.peak"][:] = size
            now[f"steady.{fault}.deviation"][:] = min(noise or np.inf, abs(size) / 8)
            now[f"steady.{fault}.changes"][:] = now[f"sizes.{fault}.sign"][:] = 1
            now[f"steady.{fault}.score"][:] = 32  # as for a size that stands out by 8 deviations
            if (member := now.get(f"without_{fault}.x")) is not None:  # the fault has not moved it
                n = len(self.labels["state"])
                now[f"steady.{fault}.error"][:n] = member[:n] - now["detection.x"][:n]

    def _checked_parameter(self, name: str, value: float) -> float:
        if name in self.frozen:
            raise self._error(
                f"the design is made for one value of {name!r}, so it cannot be set at run time; "
                "change it in the spec and generate the observer again"
            )
        if name not in self.defaults:
            known = ", ".join(self.defaults) or "none"
            raise self._error(f"there is no parameter {name!r}; those that can be set: {known}")
        number = self._numbers(value, f"the parameter {name!r}")
        if number.ndim or not np.isfinite(number):
            raise self._error(f"the parameter {name!r} must be one finite number, not {value!r}")
        return float(number)

    def _numbers(self, values: object, what: str) -> np.ndarray:
        try:
            if isinstance(values, np.ma.MaskedArray):
                return np.ma.filled(values.astype(float), np.nan)
            return np.array(values, dtype=float, order="C", copy=None)
        except (TypeError, ValueError, OverflowError) as error:
            raise self._error(f"{what} must hold only numbers ({error})") from None

    def _sample(self, values: ArrayLike | None, names: tuple[str, ...], what: str) -> list[float]:
        if type(values) is not np.ndarray or values.dtype != float or values.ndim != 1:
            values = self._numbers(() if values is None else values, what).ravel()
        if len(values) != len(names):
            expected = f"{len(names)} ({', '.join(names)})" if names else "none"
            raise self._error(f"{what} has {len(values)} values, and {self.name} takes {expected}")
        return values.tolist()

    def _rows(self, values: ArrayLike | None, names: tuple[str, ...], what: str) -> np.ndarray:
        rows = self._numbers(() if values is None else values, what)
        if rows.shape == (0,) or (rows.ndim == 1 and len(names) == 1):
            return rows.reshape(len(rows), len(names))
        if rows.ndim != 2 or rows.shape[1] != len(names):
            raise self._error(
                f"{what} has shape {rows.shape}; give a row for each sample with "
                f"{len(names)} columns ({', '.join(names)})"
            )
        return rows

    @staticmethod
    def _prepare(*parameters: float) -> tuple:
        raise NotImplementedError

    @staticmethod
    def _advance(prepared: tuple, memory: list, u: list[float], y: list[float]) -> tuple:
        raise NotImplementedError

    def _start(self) -> None:
        self._prepared = self._prepare(*self._parameters.values())

    def _step(self, u: list[float], y: list[float]) -> tuple:
        code, flags, best, values, self._memory = self._advance(self._prepared, self._memory, u, y)
        return code, flags, best, values

    def _fill(self, run: Run, U: np.ndarray, Y: np.ndarray) -> None:
        for start in range(0, len(Y), 1024):
            part = slice(start, start + 1024)
            codes, flags, best, values = zip(
                *map(self._step, U[part].tolist(), Y[part].tolist()), strict=True
            )
            run.codes[part], run.candidates[part] = codes, flags
            run.likeliest_codes[part] = best
            for report, rows in zip(run._values, zip(*values, strict=True), strict=True):
                report[part] = np.reshape(rows, report[part].shape)

    def _remember(self, matrices: list[np.ndarray]) -> None:
        layouts = [layout for layout, _ in self._memories.values()]
        self._memory = list(map(to_layout, layouts, matrices))

    def _recall(self) -> list[np.ndarray]:
        kept = zip(self._memories.values(), self._memory, strict=True)
        return [from_layout(layout, values, first.shape) for (layout, first), values in kept]


def to_layout(layout: str, matrix: np.ndarray) -> np.ndarray | list[float]:
    """A memory is kept as an "array", as its "entries", or as those of its lower "triangle"."""
    if layout == "array":
        return matrix.copy()
    return (
        matrix[np.tri(len(matrix), dtype=bool)] if layout == "triangle" else matrix.ravel()
    ).tolist()


def from_layout(layout: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    if layout != "triangle":
        return np.array(values, dtype=float).reshape(shape)
    matrix, lower = np.empty(shape), np.tril_indices(shape[0])
    matrix[lower] = matrix.T[lower] = values
    return matrix
