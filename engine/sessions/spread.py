"""Do one job for each of many files, on several cores where that is safe."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from otolab.storage.errors import FaultError

T = TypeVar("T")
R = TypeVar("R")
_MOST_WORKERS = 8
_FEWEST_JOBS = 8
_REUSED_BYTES = 16 << 20


def _start_worker() -> None:
    """It leaves Ctrl+C to its parent, and does not outlive it."""
    import multiprocessing

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    # Once it has freed a block this large, glibc keeps the memory of one job's arrays for the
    # next, which saves a twelfth of the time. See M_MMAP_THRESHOLD in mallopt(3).
    bytes(_REUSED_BYTES)


def in_order(job: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """`map(job, items)`. The job, the items and the results must survive pickling.

    Workers are forked, since a fresh Python would take longer to start than most folders take to
    judge. That is safe only on Linux, and in a process with one thread.
    """
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1
    if cores == 1 or len(items) < _FEWEST_JOBS or threading.active_count() > 1:
        yield from map(job, items)
        return
    import multiprocessing
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    from threadpoolctl import threadpool_limits

    if multiprocessing.current_process().daemon:  # such a process may not have children
        yield from map(job, items)
        return
    with threadpool_limits(1):
        first = job(items[0])  # what it imports and prepares, every worker inherits
        context = multiprocessing.get_context("fork")
        pool = ProcessPoolExecutor(min(cores, _MOST_WORKERS), context, _start_worker)
        try:
            rest = pool.map(job, items[1:])
            yield first
            yield from rest
        except BrokenProcessPool:
            raise FaultError(
                "A worker was stopped, perhaps for lack of memory. Name the files themselves, "
                "not their folder, to judge one at a time."
            ) from None
        finally:
            pool.shutdown(cancel_futures=True)
