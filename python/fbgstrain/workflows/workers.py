"""Work shared among processes or a Dask cluster, and done here when they fail."""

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

# Enough tasks in flight to fill a cluster, and few enough that memory stays flat.
_IN_FLIGHT = 256
# How long a cluster may be without its scheduler, or without workers.
_PATIENCE_S = 10.0
_MOST_ON_WINDOWS = 61


def share_out(
    executor: Executor, work: Callable[[Task], list[Result]], tasks: Iterator[Task]
) -> Iterator[Result]:
    """The results of each task, in order."""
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
                except Exception as error:  # Bad files come back as results, so this is not theirs.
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
    """Dask's futures wait for ever for a scheduler or a worker that never comes."""
    client, well = getattr(executor, "_client", None), time.monotonic()
    while client and not future.cancelled() and not wait([future], _PATIENCE_S / 10).done:
        if not (trouble := _trouble(client)):
            well = time.monotonic()
        elif time.monotonic() - well > _PATIENCE_S:
            raise TimeoutError(f"the Dask scheduler {trouble}")
    return future.result()


def _trouble(client: Any) -> str | None:
    with suppress(Exception):
        if client.status == "running":
            workers = client.sync(client.scheduler.ncores, callback_timeout=_PATIENCE_S)
            return None if workers else "has no workers"
    return "is lost"


@contextmanager
def processes(jobs: int) -> Iterator[Executor | None]:
    """A pool of so many, or None for one."""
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
    """Ctrl-C and Ctrl-Break reach every process; only the first should act on them."""
    for name in ("SIGINT", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    """The Dask cluster whose scheduler is at `address`."""
    import logging

    distributed = need("distributed", "dask", "a scheduler")
    # Its client logs a lost scheduler with a traceback, and `share_out` says so in a line.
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
