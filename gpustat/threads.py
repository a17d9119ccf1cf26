"""Two rules for the threads that share a job.

A user's Python runs one call at a time, since it may keep state, such as a work array. And once a job has
ended, as after Ctrl-C, its threads start nothing more.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

MOST_WAIT_SECONDS = 1.0  # for a user's call that is under way when its job ends

_users_turn = threading.RLock()
_in_users_code = ContextVar("in_users_code", default=False)
_job_has_ended: ContextVar[threading.Event | None] = ContextVar("job_has_ended", default=None)


class JobEnded(BaseException):
    """Ends a thread whose work nobody waits for. No `except Exception` of a user's can catch it."""


def stop_if_job_has_ended() -> None:
    ended = _job_has_ended.get()
    if ended is not None and ended.is_set():
        raise JobEnded


@contextmanager
def users_turn() -> Iterator[None]:
    """Holds every other thread out of users' code. Copy what that code returns before leaving."""
    with _users_turn:
        stop_if_job_has_ended()
        token = _in_users_code.set(True)
        try:
            yield
        finally:
            _in_users_code.reset(token)


def is_in_users_code() -> bool:
    """Whether a user's function has called us. A job must then use no other thread, which would never get
    its turn.
    """
    return _in_users_code.get()


@contextmanager
def stopping_threads_on_exit() -> Iterator[None]:
    """Surrounds a job. Its threads inherit the context, and so learn when it has ended."""
    ended = threading.Event()
    token = _job_has_ended.set(ended)
    try:
        yield
    except BaseException:
        ended.set()
        if _users_turn.acquire(timeout=MOST_WAIT_SECONDS):
            _users_turn.release()
        raise
    finally:
        _job_has_ended.reset(token)
