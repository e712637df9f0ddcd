"""Shares work among processes or a Dask cluster, and does it in this process if they fail."""

from __future__ import annotations

import signal
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, wait
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any, TypeVar

from .._util.checks import count
from .._util.extras import need
from ..errors import InputError, InputWarning

Task = TypeVar("Task")
Result = TypeVar("Result")

# The most tasks submitted at a time: enough to fill a cluster, but with bounded memory.
_IN_FLIGHT = 256
# A cluster has failed once it has had no scheduler, or no workers, for this many seconds.
_PATIENCE_S = 10.0
# Python allows no larger process pool on Windows.
_MOST_ON_WINDOWS = 61


def share_out(
    executor: Executor, work: Callable[[Task], list[Result]], tasks: Iterator[Task]
) -> Iterator[Result]:
    """Yield the results of all tasks in order. If the executor fails, do the rest here."""
    pending: deque[tuple[Task, Future[list[Result]] | None]] = deque()
    failed = False
    try:
        while True:
            for task in islice(tasks, _IN_FLIGHT - len(pending)):
                pending.append((task, None if failed else _submit(executor, work, task)))
            if not pending:
                return
            task, future = pending.popleft()
            results = None
            if future and (future.done() or not failed):
                try:
                    results = _result(executor, future)
                except Exception as error:  # A bad file gives a result, so the executor failed.
                    if not failed:
                        message = f"the executor failed ({error!r}); doing its remaining work here"
                        warnings.warn(message, InputWarning, stacklevel=2)
                    failed = True
            yield from work(task) if results is None else results
    finally:
        for future in filter(None, (future for _, future in pending)):
            future.cancel()


def _submit(executor: Executor, work: Callable[[Task], Result], task: Task) -> Future[Result]:
    try:
        return executor.submit(work, task)
    except Exception as error:  # A pool that has lost a worker, or a closed client, takes no more.
        failed: Future[Result] = Future()
        failed.set_exception(error)
        return failed


def _result(executor: Executor, future: Future[Result]) -> Result:
    """Wait for a result. Watch a Dask cluster meanwhile, since its futures would wait for ever."""
    client, last_healthy = getattr(executor, "_client", None), time.monotonic()
    while client and not future.cancelled() and not wait([future], _PATIENCE_S / 10).done:
        if not (trouble := _trouble(client)):
            last_healthy = time.monotonic()
        elif time.monotonic() - last_healthy > _PATIENCE_S:
            raise TimeoutError(f"the Dask scheduler {trouble}")
    return future.result()


def _trouble(client: Any) -> str | None:
    """Return what is wrong with a Dask client's scheduler, or None if it can do work."""
    with suppress(Exception):
        if client.status == "running":
            workers = client.sync(client.scheduler.ncores, callback_timeout=_PATIENCE_S)
            return None if workers else "has no workers"
    return "is lost"


@contextmanager
def processes(jobs: int) -> Iterator[Executor | None]:
    """Yield a pool of `jobs` processes, or None if `jobs` is 1."""
    if count("jobs", jobs) == 1:
        yield None
        return
    from concurrent.futures import ProcessPoolExecutor

    jobs = min(jobs, _MOST_ON_WINDOWS) if sys.platform == "win32" else jobs
    pool = ProcessPoolExecutor(jobs, initializer=_ignore_interrupts)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _ignore_interrupts() -> None:
    """Make a worker ignore Ctrl-C and Ctrl-Break, which only the main process should handle."""
    for name in ("SIGINT", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    """Yield an executor for the Dask cluster whose scheduler is at `address`."""
    import logging

    distributed = need("distributed", "dask", "a scheduler")
    # Silence Dask's tracebacks for a lost scheduler, which `share_out` reports in one line.
    for name in ("distributed", "distributed.client", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_PATIENCE_S)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler {address}: cannot connect ({error})") from None
    try:
        yield client.get_executor(pure=False)
    finally:
        with suppress(Exception):
            client.close(timeout=2)
