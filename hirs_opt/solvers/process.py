"""Run a solver in a process of its own, where it can crash, print or be killed without harm.

The process starts with the first job, serves all later ones, and ends when its pipes close.
"""

import atexit
import math
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import cloudpickle

from hirs_opt.errors import SolverError
from hirs_opt.solvers import engines
from hirs_opt.solvers.outcome import LOCK, Clock

GRACE = 1.0
"""Seconds past the time limit at which a solver that has not stopped is killed."""

_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def _import_paths() -> list[str]:
    with suppress(FileNotFoundError):  # The working folder has been deleted.
        return [str(Path(entry).absolute()) for entry in sys.path]
    return list(filter(None, map(str, sys.path)))


class _Process:
    def __init__(self) -> None:
        self.log = tempfile.TemporaryFile()  # noqa: SIM115
        self.child: Any = subprocess.Popen(
            [sys.executable, "-P", engines.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self.log,
            cwd=tempfile.gettempdir(),  # Windows cannot delete a folder that a process is in.
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(_import_paths())},
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        self._greeted = False

    def ask(self, name: str, clock: Clock, job: dict[str, Any]) -> engines.Answer:
        answer: engines.Answer = {}
        watchdog = threading.Timer(clock.left + GRACE, self.kill)
        watchdog.daemon = True
        self.log.seek(0)
        self.log.truncate()
        try:
            self.child.stdin.write(pickle.dumps((name, clock.left, job)))
            self.child.stdin.flush()
            # Python's own start-up may have printed something.
            self._greeted = self._greeted or engines.GREETING in iter(self.child.stdout)
            while "status" not in answer:
                answer |= pickle.load(self.child.stdout)
                if answer.pop("started", False) and math.isfinite(clock.limit):
                    watchdog.start()
        except (EOFError, OSError, pickle.UnpicklingError):
            reason = self._last_words()
            answer |= {"status": "failed" if clock.left else "killed", "reason": reason}
        finally:
            watchdog.cancel()
            if watchdog.is_alive():
                watchdog.join()
        return answer

    def kill(self) -> int:
        self.child.kill()
        return self.child.wait()

    def _last_words(self) -> str:
        code = self.kill()
        self.log.seek(0)
        last = self.log.read().decode(errors="replace").strip().splitlines()[-1:]
        return ": ".join([f"its process ended with code {code}", *last])

    def release(self) -> None:
        for pipe in (self.child.stdin.raw, self.child.stdout.raw, self.log.raw):
            pipe.close()


_running: list[_Process] = []


def run(name: str, clock: Clock, **job: Any) -> engines.Answer:
    """The answer of the function `name` in `engines`, or what it had reported when it died.

    The status is then "killed" if time had run out, and otherwise "failed", with a "reason".
    """
    with LOCK:
        if _running and _running[0].child.poll() is not None:
            stop()
        if not _running:
            try:
                _running.append(_Process())
            except OSError as error:
                raise SolverError(f"The solver's process cannot start: {error}") from None
        try:
            return _running[0].ask(name, clock, job)
        except BaseException:  # Ctrl-C, above all.
            stop()
            raise


def call(task: Callable[[float], engines.Answer], clock: Clock) -> engines.Answer:
    """Run `task` on the seconds left: in the solver's process, unless it cannot be sent there."""
    try:
        pickled, folder = cloudpickle.dumps(task), str(Path.cwd())
    except Exception:  # A user's rule can hold anything.
        return task(clock.left)
    return run("call", clock, task=pickled, folder=folder, paths=_import_paths())


@atexit.register
def stop() -> None:
    while _running:
        process = _running.pop()
        process.kill()
        process.release()


def _disown() -> None:
    """A forked child starts its own process, and must not hold its parent's pipes or lock."""
    LOCK._at_fork_reinit()  # type: ignore[attr-defined]
    while _running:
        process = _running.pop()
        process.child.returncode = 0
        process.release()


with suppress(AttributeError):  # Windows does not fork.
    os.register_at_fork(after_in_child=_disown)
