"""Advancing runs here, in processes of our own, or on the user's executor.

Work goes out in slices of about a second, and each slice brings its run back. So progress, ``max_time`` and
Ctrl-C need nothing of an executor but ``submit``, and a worker that dies takes one run with it at most.
"""

import concurrent.futures
import os
import pickle
import signal
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import cloudpickle
import numpy as np

from control_kreiss.lti._threads import single_threaded
from control_kreiss.tuning import _checks as check
from control_kreiss.tuning._problem import Problem
from control_kreiss.tuning._search._record import OutOfTime
from control_kreiss.tuning._search._run import Run

_SLICE_SECONDS = 1.0
# How long to wait past the deadline for slices that are under way, before going on without them.
_GRACE_SECONDS = 0.5


@dataclass(frozen=True)
class Leg:
    """Runs go on until they end or have taken ``steps``. ``deadline`` is on the clock of time.time."""

    steps: int
    deadline: float

    def is_over(self, run: Run) -> bool:
        return run.status is not None or run.steps >= self.steps


def _advance(problem: Problem, run: Run, leg: Leg, seconds: float = _SLICE_SECONDS) -> Run:
    """One slice of the leg. An error, such as one in a user's function, ends this run only."""
    pause = time.time() + seconds
    try:
        with np.errstate(all="ignore"):  # far-out trial points overflow, and are then refused
            while not leg.is_over(run):
                run.step(problem, leg.deadline)
                if time.time() >= pause:
                    break
    except OutOfTime:
        run.status = "out of time"
    except Exception as error:
        run.fail(error)
    return run


_unpack = lru_cache(maxsize=1)(pickle.loads)


def _advance_remotely(packed_problem: bytes, run: Run, steps: int, seconds: float) -> Run:
    """The time left travels as a duration, because another machine has another clock."""
    with single_threaded():
        return _advance(_unpack(packed_problem), run, Leg(steps, time.time() + seconds))


def _ignore_interrupts() -> None:
    """Ctrl-C reaches the whole process group, and is for the parent to deal with."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


class Workers:
    """``workers`` is 1 for this process, a number of processes (−1: one a core), or an executor."""

    def __init__(self, workers: Any) -> None:
        self._executor, self._idle, self._all = None, list[Any](), list[Any]()
        if hasattr(workers, "get_executor"):  # a Dask client
            self._executor, self._count = workers.get_executor(pure=False), 1
        elif hasattr(workers, "submit"):
            self._executor, self._count = workers, 1
        elif isinstance(workers, int | np.integer):
            self._count = os.cpu_count() or 1 if workers == -1 else check.count(workers, "workers", 1)
        else:
            raise TypeError(
                f"workers must be a number of processes or an executor, not {type(workers).__name__}"
            )
        self._here = self._executor is None and self._count == 1

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *exception: object) -> None:
        for process in self._all:
            process.shutdown(wait=True, kill_workers=True)

    def advance(
        self, problem: Problem, runs: list[Run], chosen: Sequence[int], leg: Leg, enough: Callable[[], bool]
    ) -> None:
        """Take the chosen runs, in order, to the end of the leg, and keep ``runs`` up to date on the way.

        ``enough`` is called after every slice, and ends the leg early by returning True.
        """
        if not self._here and not runs[0].history:
            _advance(
                problem, runs[0], leg, 0
            )  # so that there is a controller, should no worker answer in time
        waiting = deque(index for index in chosen if not leg.is_over(runs[index]))
        if not self._here:
            self._share_out(cloudpickle.dumps(problem), runs, waiting, leg, enough)
            return
        while waiting and not enough():
            if leg.is_over(_advance(problem, runs[waiting[0]], leg)):
                waiting.popleft()

    def _share_out(
        self, packed: bytes, runs: list[Run], waiting: deque[int], leg: Leg, enough: Callable[[], bool]
    ) -> None:
        pending: dict[concurrent.futures.Future[Run], tuple[int, Any]] = {}
        try:
            while (waiting or pending) and time.time() < leg.deadline + _GRACE_SECONDS:
                stop = enough()
                if stop and (not pending or time.time() < leg.deadline):
                    break
                while waiting and not stop and (executor := self._free_executor()):
                    index = waiting.popleft()
                    pending[self._submit(executor, packed, runs[index], leg)] = index, executor
                done, _ = concurrent.futures.wait(pending, 0.1, concurrent.futures.FIRST_COMPLETED)
                for future in done:
                    index, executor = pending.pop(future)
                    runs[index] = self._collect(future, executor, runs[index])
                    if not leg.is_over(runs[index]):
                        waiting.append(index)
        finally:
            for future, (_, executor) in pending.items():
                future.cancel()
                self._release(executor)

    def _submit(self, executor: Any, packed: bytes, run: Run, leg: Leg) -> "concurrent.futures.Future[Run]":
        try:
            # A thread would otherwise go on changing the run that is kept here.
            return executor.submit(
                _advance_remotely, packed, run.snapshot(), leg.steps, leg.deadline - time.time()
            )
        except concurrent.futures.BrokenExecutor as error:
            future: concurrent.futures.Future[Run] = concurrent.futures.Future()
            future.set_exception(error)
            return future

    def _free_executor(self) -> Any:
        """The user's executor, or else a process of our own. Each of those is a pool by itself, since a pool
        breaks as a whole when one of its processes dies.
        """
        if self._executor is not None:
            return self._executor
        if not self._idle and len(self._all) < self._count:
            import loky

            self._all.append(loky.ProcessPoolExecutor(1, initializer=_ignore_interrupts))
            self._idle.append(self._all[-1])
        return self._idle.pop() if self._idle else None

    def _release(self, executor: Any) -> None:
        if executor in self._all:
            self._idle.append(executor)

    def _collect(self, future: "concurrent.futures.Future[Run]", executor: Any, before: Run) -> Run:
        try:
            run = future.result()
        except (Exception, concurrent.futures.CancelledError) as error:
            if executor in self._all:
                self._all.remove(executor)
                executor.shutdown(wait=False, kill_workers=True)
            elif isinstance(error, concurrent.futures.BrokenExecutor):
                # The user's pool fails all its work when one process dies, so the culprit is not yet known.
                self._executor, self._count = None, getattr(executor, "_max_workers", 1)
                return before
            before.fail(error)
            return before
        self._release(executor)
        return run
