"""What shows on standard error while a long recording is read."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sonoshape.presentation.progress import Bar


@contextmanager
def reading_bars(visible: bool = True) -> Iterator[Callable[[str, int, int], None] | None]:
    """The `progress` for `load_case`: a bar for each pass."""
    bars: list[Bar] = []

    def show(task: str, done: int, total: int) -> None:
        if not bars:
            bars.append(Bar(task + " {percentage:3.0f}% |{bar:24}| {elapsed}", done, total))
        bars[0].show(done, total, "")
        if done == total:
            bars.pop().close()

    try:
        yield show if visible else None
    finally:
        for bar in bars:
            bar.close()
