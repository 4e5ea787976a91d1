"""Saying why the first run after installing is slow."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event

NOTICE = "Compiling numerical code. It is kept, so later runs start sooner."


class Notice(event.Listener):
    said = False  # in this process

    def __init__(self, tell: Callable[[str], None]) -> None:
        self.tell = tell

    def on_start(self, _: event.Event) -> None:
        if not Notice.said:
            Notice.said = True
            self.tell(NOTICE)

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def announced(tell: Callable[[str], None]) -> Iterator[None]:
    """The event fires when numba compiles, and not when it loads from its cache."""
    with event.install_listener("numba:compile", Notice(tell)):
        yield
