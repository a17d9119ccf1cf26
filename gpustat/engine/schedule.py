"""Keep every thread, or a GPU, busy with pieces of work, and give their results in order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextvars import copy_context
from typing import TypeAlias, TypeVar

T = TypeVar("T")
Start: TypeAlias = Callable[[], Callable[[], T]]  # begins a piece, and returns what finishes it


def in_order(starts: Iterable[Start[T]], threads: int) -> Iterator[T]:
    """Runs the pieces on a pool of threads, and yields their results in order.

    Only a few are queued at a time, so that memory stays flat and Ctrl-C is prompt.
    """
    if threads == 1:
        yield from map(_whole, starts)
        return
    from concurrent.futures import Future, ThreadPoolExecutor

    pool = ThreadPoolExecutor(threads, thread_name_prefix="gpustat")
    queued: deque[Future[T]] = deque()
    try:
        for start in starts:
            queued.append(pool.submit(copy_context().run, _whole, start))  # so that the job hears its notes
            if len(queued) > 4 * threads:
                yield queued.popleft().result()
        while queued:
            yield queued.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _whole(start: Start[T]) -> T:
    finish = start()
    return finish()


def one_ahead(starts: Iterable[Start[T]]) -> Iterator[T]:
    """Runs the pieces on a GPU, and yields their results in order.

    While the GPU simulates one piece, the host uses the result of the last and prepares the next.
    """
    finish: Callable[[], T] | None = None
    for start in starts:
        results = [finish()] if finish else []
        finish = start()
        yield from results
    if finish:
        yield finish()
