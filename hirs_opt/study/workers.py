"""Solve points in this process, on new processes, or on a user's executor or Dask client."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from typing import Any

import cloudpickle

from hirs_opt.errors import InputError, shown
from hirs_opt.study.points import Points
from hirs_opt.study.rows import Row, Study, failure, versions

Keep = Callable[[int, Row], None]
"""Takes a finished point's index and row."""

_AHEAD = 4096
"""Points handed to a user's executor at a time: enough for a large cluster, and bounded."""


_LOST = "The connection to the Dask scheduler was lost. Connect again, and resume the sweep."


class _Cluster:
    """A Dask client as an executor, which can tell a lost scheduler from a failed worker."""

    def __init__(self, client: Any) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        self._connection = client.scheduler_comm

    def is_lost(self) -> bool:
        """Even if the client has since reconnected, its tasks are gone."""
        return (
            self._client.status != "running" or self._client.scheduler_comm is not self._connection
        )

    def submit(self, *task: Any) -> Future[Row]:
        if self.is_lost():  # Dask would hold the task while it waits for the scheduler's return.
            raise BrokenExecutor(_LOST)
        return self._executor.submit(*task)


def as_executor(executor: Any) -> Any:
    """A `concurrent.futures` view of `executor`."""
    if hasattr(executor, "get_executor"):
        return _Cluster(executor)
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise InputError(
            f"executor is {shown(executor)}. Give a concurrent.futures executor or a Dask client."
        )
    return executor


def solve_points(
    study: Study, points: Points, indices: Sequence[int], keep: Keep, jobs: int, executor: Any
) -> None:
    """Call `keep` once for each of `indices`, as its row is finished."""
    if executor is None and jobs == 1:
        for index in indices:
            keep(index, study.row(points.at(index)))
        return

    parcel = _packed(study)
    waiting, suspects = deque(indices), deque[int]()

    def drain(pool: Any, queue: deque[int], ahead: int, lose: Callable[..., None]) -> None:
        _drain(
            lambda i: pool.submit(_work, parcel, points.at(i)), queue, ahead, keep, lose, is_lost
        )

    def is_lost() -> bool:
        return isinstance(executor, _Cluster) and executor.is_lost()

    def fail(index: int, reason: str) -> None:
        keep(index, failure("failed", _LOST if is_lost() else reason))

    def give_up(index: int, error: BaseException) -> None:
        cause = " ".join(str(error).split())[:200]
        fail(index, f"The worker failed. {type(error).__name__}: {cause}")

    if executor is not None:
        drain(executor, waiting, _AHEAD, give_up)
        for index in waiting:
            fail(index, "The executor broke before this point. Use a new one.")
        return

    # A death takes down every point in flight. Run alone, only the guilty one fails again.
    while waiting or suspects:
        with _processes(1 if suspects else min(jobs, len(waiting))) as pool:
            if suspects:
                drain(pool, suspects, 1, give_up)
            else:
                drain(pool, waiting, 2 * jobs, lambda index, _: suspects.append(index))


def _drain(
    submit: Callable[[int], Future[Row]],
    queue: deque[int],
    ahead: int,
    keep: Keep,
    lose: Callable[[int, BaseException], None],
    is_lost: Callable[[], bool],
) -> None:
    """Work through `queue` until it is empty or the executor breaks."""
    running: dict[Future[Row], int] = {}
    broken = False
    try:
        while running or (queue and not broken):
            while queue and not broken and len(running) < ahead:
                index = queue.popleft()
                try:
                    running[submit(index)] = index
                except Exception as error:
                    broken = True
                    lose(index, error)
            done = wait(running, timeout=1, return_when=FIRST_COMPLETED).done
            if not done and is_lost():  # Dask never ends a future whose row was on its way.
                broken = True
                while running:
                    lose(running.popitem()[1], BrokenExecutor())
            for future in done:
                index = running.pop(future)
                try:
                    row = future.result()
                except Exception as error:
                    broken |= isinstance(error, BrokenExecutor)
                    lose(index, error)
                else:
                    keep(index, row)
    finally:
        for future in running:
            future.cancel()


def _packed(study: Study) -> bytes:
    """cloudpickle carries lambdas and notebook functions, whichever pickler the executor has."""
    try:
        return cloudpickle.dumps((study, versions()))
    except Exception as error:
        raise InputError(
            f"customize cannot be sent to a worker: {error}. Make it self-contained, or use jobs=1."
        ) from None


def _work(parcel: bytes, point: dict[str, Any]) -> Row:
    study, wanted = cloudpickle.loads(parcel)
    for name, version in versions().items():
        if version != wanted[name]:  # The table could not say which version made this row.
            return failure("failed", f"The worker has {name} {version}. Install {wanted[name]}.")
    return study.row(point)


@contextmanager
def _processes(jobs: int) -> Iterator[Any]:
    """New interpreters, since a fork can hang in HiGHS. loky's do not run the user's script."""
    import loky

    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    pool = loky.ProcessPoolExecutor(
        jobs, initializer=_start_worker, initargs=(os.getpid(),), env=one_thread
    )
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the sweep's own process, and do not outlive it if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Pyomo makes a lock on import, which under loky's method is reported as leaked after a kill.
    multiprocessing.set_start_method(None, force=True)
    sys.stdout = sys.stderr  # What a user's function prints must not break --json.
    if os.name == "posix":  # On Windows a launcher stands between the two.
        threading.Thread(target=watch, daemon=True).start()
