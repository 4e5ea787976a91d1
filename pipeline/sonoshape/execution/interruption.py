"""SIGTERM and Ctrl-C, as one exception."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sonoshape.storage.layout import format_of
from sonoshape.storage.reading import resume_command


class Interrupted(KeyboardInterrupt):
    """The run was told to stop, and its store is clean."""

    def __init__(self, store: Path) -> None:
        super().__init__(store)
        self.store = store

    def __str__(self) -> str:
        if format_of(Path(self.store)) is None:
            return "Interrupted."
        return f"Interrupted. To continue: {resume_command(self.store)}"


@contextmanager
def interruptible(store: Path) -> Iterator[None]:
    """An exception at any moment is safe, because the store survives even a SIGKILL at any moment."""
    in_main = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler) if in_main else None
    try:
        yield
    except KeyboardInterrupt:
        raise Interrupted(store) from None
    finally:
        if in_main:
            signal.signal(signal.SIGTERM, signal.SIG_DFL if previous is None else previous)
