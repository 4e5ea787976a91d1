"""One BLAS thread for each task: no oversubscribed cores, and the same bits on any number of them."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_users = 0
_before: list[int] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's in most libraries, so only the last thread to leave may lift it."""
    global _users, _before
    with _lock:
        if _users == 0:
            _before = [library.num_threads for library in _libraries()]
        _users += 1
        for library in _libraries():  # by every thread, since under OpenMP the limit is the thread's own
            _set_threads(library, 1)
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                for library, threads in zip(_libraries(), _before, strict=True):
                    _set_threads(library, threads)


def _set_threads(library: Any, threads: int) -> None:
    """From 3.8, threadpoolctl heeds only the thread that called it first. Here the lock does the taking of turns."""
    if library.num_threads != threads:
        disown = getattr(library, "clear_controlling_thread", lambda force: None)
        disown(force=True)
        library.set_num_threads(threads)
        disown(force=True)


@cache
def _libraries() -> list[Any]:
    """Looked up once, because the search takes milliseconds."""
    import scipy.linalg  # noqa: F401 (SciPy has a BLAS of its own, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers
