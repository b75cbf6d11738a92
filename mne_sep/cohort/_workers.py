"""Spread recordings over cores or a cluster, so that a lost worker costs only its own."""

import contextlib
import logging
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor
from typing import Any

from .._extras import require
from .._log import logger, progress
from ..result import is_full_disk
from ._inputs import Entry
from ._job import run

#: How long to wait for a scheduler or for a first worker, and for lost workers to return, in s.
_PATIENCE, _RETURN = 10.0, 30.0
_POLL = 0.1
_KILLED = {"error": "Its worker was killed, perhaps for lack of memory; run again with fewer jobs."}
LOST: dict = {"error": "The Dask scheduler or all its workers were lost; run again to finish."}

Results = Generator[tuple[int, dict], None, None]


def _numbered(index: int, entry: Entry, *args: Any) -> tuple[int, dict]:
    return index, run(entry, *args)


def _on_cores(entries: list[Entry], jobs: int, *args: Any) -> Results:
    """Run with joblib, where one killed worker takes the others with it."""
    joblib = require("joblib", "Parallel work")
    waiting, width = dict(enumerate(entries)), max(joblib.effective_n_jobs(jobs), 2)
    alone: list[int] = []
    while waiting:
        batch = [alone.pop(0)] if alone else list(waiting)
        try:
            pool = joblib.Parallel(width, return_as="generator_unordered", batch_size=1)
            tasks = (joblib.delayed(_numbered)(index, waiting[index], *args) for index in batch)
            for index, result in pool(tasks):
                del waiting[index]
                yield index, result
        except BrokenExecutor:
            if len(batch) == 1:
                del waiting[batch[0]]
                yield batch[0], _KILLED
            else:  # those that were running are tried one by one, to find the cause
                alone = list(waiting)[:width]


def on_any_core(function: Callable, calls: list[tuple], jobs: int, label: str) -> list:
    """Make some quick calls, in this process if there is one job or a worker is killed."""
    if jobs != 1:
        joblib = require("joblib", "Parallel work")
        with contextlib.suppress(BrokenExecutor):
            tasks = (joblib.delayed(function)(*call) for call in progress(calls, label))
            return joblib.Parallel(jobs)(tasks)
    return [function(*call) for call in progress(calls, label)]


def _has_workers(client: Any) -> bool:
    try:
        return client.status == "running" and bool(client.nthreads())
    except (OSError, AttributeError):  # the connection closed meanwhile
        return False


@contextlib.contextmanager
def _without_tracebacks() -> Iterator[None]:
    """Keep Dask from logging the loss of a connection, which gets a sentence of ours."""
    logs = [logging.getLogger(name) for name in ("distributed", "distributed.client")]
    levels = [log.level for log in logs]
    for log in () if logger.isEnabledFor(logging.DEBUG) else logs:
        log.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for log, level in zip(logs, levels, strict=True):
            log.setLevel(level)


def _on_cluster(address: str, entries: list[Entry], *args: Any) -> Results:
    """Run on a Dask cluster, which hands a lost worker's task to another."""
    distributed = require("distributed", "A Dask cluster")
    try:
        client = distributed.Client(address, timeout=_PATIENCE, set_as_default=False)
    except OSError as error:
        raise OSError(f"No Dask scheduler answers at {address}; check the address.") from error
    with _without_tracebacks(), client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError:
            raise OSError(f"The Dask cluster at {address} has no workers; start one.") from None
        futures = [client.submit(run, entry, *args, pure=False) for entry in entries]
        waiting = dict(enumerate(futures))
        seen = time.monotonic()
        while waiting and time.monotonic() - seen < _RETURN:
            time.sleep(_POLL)
            for index in [i for i, future in waiting.items() if future.done()]:
                try:
                    result = waiting.pop(index).result(timeout=_RETURN)
                except distributed.KilledWorker:  # it brought down several workers
                    result = _KILLED
                except Exception as error:
                    if is_full_disk(error):  # run() catches all its others
                        raise
                    result = LOST
                yield index, result
            if _has_workers(client):
                seen = time.monotonic()
        yield from ((index, LOST) for index in waiting)


def results_of(entries: list[Entry], jobs: int, scheduler: str | None, *args: Any) -> Results:
    """Give each recording's number and result, as it comes."""
    if scheduler is not None:
        return _on_cluster(scheduler, entries, *args)
    if jobs == 1:
        return (_numbered(index, entry, *args) for index, entry in enumerate(entries))
    return _on_cores(entries, jobs, *args)
