"""Sharing tasks among this machine's cores or a Dask cluster. Results come in the tasks' order."""

import pickle
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, wait
from functools import lru_cache
from typing import Any

from modelspec.errors import InputError
from symfdi.common.arguments import require_count
from symfdi.common.release import release

_START_UP = 1.5  # seconds until a new process has imported what it needs
_CONNECTING, _WAITING_FOR_A_WORKER, _WORKER_RESTART = 10, 60, 15  # seconds
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OPENBLAS", "OMP", "MKL")}
_SAME_RELEASE = "Install the same release of symfdi and of Python on the scheduler and the workers."
_ONE_AT_A_TIME = threading.Lock()  # SciPy's solvers and the exact arithmetic keep global state


class Workers:
    """`count` processes, or the cluster at `scheduler`; by default all cores, once that pays.

    Use it in a `with` block. The processes never import `__main__`, so a script needs no guard.
    """

    def __init__(self, count: int | None = None, scheduler: str | None = None) -> None:
        if count is not None and scheduler is not None:
            raise InputError("a cluster has its own workers", "Give workers or a scheduler.")
        self._count = None if count is None else require_count("the number of workers", count, 1)
        self.scheduler = scheduler
        self._client: Any = None
        self._pool: Any = None

    def __enter__(self) -> "Workers":
        if self.scheduler is not None:
            self._client = _connected(self.scheduler)
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(kill_workers=failure is not None)
        if self._client:
            self._client.close()
        self._pool = self._client = None

    def map(
        self,
        function: Callable[[Any, Any], Any],
        shared: Any,
        tasks: Iterable[Any],
        costs: Sequence[float],
        set_up: float,
        pace: float | None = None,
    ) -> Iterator[Any]:
        """`function(shared, task)` for each task, which is made only shortly before its turn.

        A new process needs `set_up` seconds for `shared`. The tasks' `costs` are in any unit, and
        `pace` is a first guess of the seconds that one unit takes.
        """
        if self._client:
            threads = sum(self._client.nthreads().values())
            yield from self._on_cluster(function, shared, tasks, max(threads, 1))
            return
        waiting, left, spent, done = iter(tasks), float(sum(costs)), 0.0, 0.0
        for index, cost in enumerate(costs):
            pace = spent / done if done else pace
            if (count := self._worth(len(costs) - index, left * (pace or 0), set_up)) > 1:
                yield from self._on_cores(function, shared, waiting, count)
                return
            started = time.perf_counter()
            result = function(shared, next(waiting))
            spent, done, left = spent + time.perf_counter() - started, done + cost, left - cost
            yield result

    def _worth(self, tasks: int, seconds: float, set_up: float) -> int:
        """How many processes to start for tasks that would take this long here."""
        if self._count is None and seconds < 2.5 * (_START_UP + set_up):
            return 1
        from loky import cpu_count

        return min(self._count or cpu_count(), tasks)

    def _on_cores(self, function: Callable, shared: Any, tasks: Iterable, count: int) -> Iterator:
        from loky import ProcessPoolExecutor

        self._pool = ProcessPoolExecutor(count, env=_ONE_THREAD, initializer=_leave_ctrl_c)
        try:
            for future in _submitted(self._pool, function, shared, tasks, count):
                yield future.result()
        except BrokenExecutor:
            raise InputError(
                "a worker process ended unexpectedly, perhaps for lack of memory",
                "Ask for fewer workers.",
            ) from None

    def _on_cluster(self, function: Callable, shared: Any, tasks: Iterable, count: int) -> Iterator:
        from distributed import KilledWorker

        executor = self._client.get_executor(pure=False)
        try:
            yield from map(self._awaited, _submitted(executor, function, shared, tasks, count))
        except (KilledWorker, CancelledError, OSError, ImportError, RuntimeError) as error:
            raise InputError(
                f"the cluster failed ({_first_line(error)})", _SAME_RELEASE, str(self.scheduler)
            ) from None

    def _awaited(self, future: Future) -> Any:
        """A scheduler keeps its tasks for workers that may never come."""
        last_seen = time.monotonic()
        while not wait([future], timeout=1).done:
            if self._client.nthreads():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > _WORKER_RESTART:
                cure = f"Start one with: dask worker {self.scheduler} --nthreads 1"
                raise InputError("the cluster has lost its last worker", cure, str(self.scheduler))
        return future.result()


def _submitted(
    executor: Executor, function: Callable, shared: Any, tasks: Iterable, workers: int
) -> Iterator[Future]:
    """In the tasks' order, with a few for each worker under way."""
    packed, ours = pickle.dumps(shared), release()
    pending: deque[Future] = deque()
    for task in tasks:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # a log, sent on purpose
            pending.append(executor.submit(_call, ours, function, packed, task))
        if len(pending) >= 3 * workers:
            yield pending.popleft()
    yield from pending


def _call(senders: str, function: Callable, packed: bytes, task: Any) -> Any:
    if "unknown" not in (own := release(), senders) and own != senders:
        raise InputError(f"a worker has symfdi {own}, and this is {senders}", _SAME_RELEASE)
    with _ONE_AT_A_TIME:
        return function(_unpacked(packed), task)


@lru_cache(maxsize=2)
def _unpacked(packed: bytes) -> Any:
    """The same object for every task, because designs and compiled code are cached by identity."""
    return pickle.loads(packed)


def _leave_ctrl_c() -> None:
    """To the parent, which then ends its workers."""
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _connected(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        cure = "Install it with: pip install 'dask[distributed]'"
        raise InputError("a cluster needs Dask, which is not installed", cure) from None
    cure = "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
    if not (isinstance(address, str) and address.strip()):  # Dask would start a cluster of its own
        raise InputError(f"{address!r} is not the address of a scheduler", cure)
    try:
        client = Client(address, timeout=_CONNECTING, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"cannot reach a scheduler ({_first_line(error)})", cure, address
        ) from None
    try:
        client.wait_for_workers(1, timeout=_WAITING_FOR_A_WORKER)
    except TimeoutError:
        client.close()
        cure = f"Start one with: dask worker {address} --nthreads 1"
        raise InputError("the cluster has no workers", cure, address) from None
    return client


def _first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0] or type(error).__name__
