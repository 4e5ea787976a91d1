"""SIGTERM and Ctrl-C, as one exception."""

import _thread
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from sonoshape.execution.clusters.queues import is_jobqueues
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
    try:
        with _signals_raising() if in_main else nullcontext():
            yield
    except KeyboardInterrupt:
        raise Interrupted(store) from None


@contextmanager
def _signals_raising() -> Iterator[None]:
    """Python drops an exception that is raised while a finaliser runs, so such a signal is delivered again."""

    def dropped(unraisable: Any) -> None:
        if isinstance(unraisable.exc_value, KeyboardInterrupt):
            _thread.start_new_thread(_signal_again, ())  # a Thread takes locks, which the finaliser's caller may hold
        else:
            hook(unraisable)

    hook, sys.unraisablehook = sys.unraisablehook, dropped
    numbers = [signal.SIGTERM]
    if is_jobqueues(signal.getsignal(signal.SIGINT)):  # the caller imported it, and Ctrl-C would exit with status 0
        numbers.append(signal.SIGINT)
    handlers = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        sys.unraisablehook = hook


def _signal_again() -> None:
    time.sleep(0.01)  # for the finaliser to end
    _thread.interrupt_main(signal.SIGTERM)  # does nothing once the default handler is back
