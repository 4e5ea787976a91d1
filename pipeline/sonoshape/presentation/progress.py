"""What a run or a sweep shows on standard error while it works."""

import sys
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING, Self

from sonoshape.presentation.console import tell
from sonoshape.presentation.units import counted, number

if TYPE_CHECKING:
    from sonoshape.execution.plan import Plan
    from sonoshape.execution.sweep import Row

LOG_SECONDS = 5  # between the lines of a bar that goes to a file


class Bar:
    """Redrawn in place in a terminal or a notebook. In a log it is a line now and then."""

    def __init__(self, layout: str, done: int, total: int) -> None:
        from tqdm import tqdm

        self.format_meter = tqdm.format_meter
        self.layout, self.started, self.logged = layout, time.monotonic(), -float("inf")
        self.unlogged = ""
        live = sys.stderr.isatty() or "ipykernel" in sys.modules
        self.live = tqdm(initial=done, total=total, bar_format=layout, leave=False) if live else None

    def show(self, done: int, total: int, note: str) -> None:
        if self.live is not None:
            self.live.n, self.live.total = done, total
            self.live.set_description_str(note)
            return
        now = time.monotonic()
        self.unlogged = self.format_meter(done, total, now - self.started, None, note, " #", bar_format=self.layout)
        if now - self.logged >= LOG_SECONDS:
            tell(self.unlogged)
            self.logged, self.unlogged = now, ""

    def close(self) -> None:
        if self.live is not None:
            self.live.close()
        elif self.unlogged:
            tell(self.unlogged)


class Progress:
    """Passes each warning on once, since a run repeats those of its input."""

    def __init__(self, warn: Callable[[str], None], visible: bool = True) -> None:
        self.warn, self.visible = warn, visible
        self.bar: Bar | None = None
        self.said: set[str] = set()
        self.listening = ExitStack()

    def __enter__(self) -> Self:
        if self.visible:
            from sonoshape.presentation.compiling import announced  # not at the top: it brings in numba

            self.listening.enter_context(announced(lambda text: self.above_bar(tell, text)))
        return self

    def __exit__(self, *_: object) -> None:
        self.listening.close()
        if self.bar:
            self.bar.close()

    def warned(self, text: str) -> None:
        if text not in self.said:
            self.said.add(text)
            self.above_bar(self.warn, text)

    def above_bar(self, write: Callable[[str], None], text: str) -> None:
        live = self.bar.live if self.bar else None
        if live is not None:
            live.clear()
        write(text)
        if live is not None:
            live.refresh()


class RunProgress(Progress):
    def planned(self, plan: "Plan") -> None:
        if self.visible and self.bar is None:
            tell(plan_text(plan))
            layout = "iteration {n} of at most {total} |{bar:24}| {elapsed} {desc}"
            self.bar = Bar(layout, plan.first_iteration - 1, plan.iterations)

    def iterated(self, iteration: int, limit: int, diagnostics: Mapping[str, float]) -> None:
        if self.bar:
            self.bar.show(iteration, limit, f"misfit {number(diagnostics['misfit'])}")


class SweepProgress(Progress):
    total = done = 0

    def planned(self, total: int, done_before: int) -> None:
        self.total, self.done = total, done_before
        if self.visible:
            tell(f"{counted(total, 'run')}, {done_before} of them already finished")
            self.bar = Bar("{n} of {total} runs |{bar:24}| {elapsed}", done_before, total)

    def ended(self, row: "Row") -> None:
        self.done += 1
        if row.state == "failed":
            self.warned(f"{row.name} failed: {row.error}")
        if self.bar:
            self.bar.show(self.done, self.total, "")


def plan_text(plan: "Plan") -> str:
    from sonoshape.execution.plan import amount  # not at the top: it brings in NumPy

    return (
        f"{plan.method}: {plan.members:,} members, {plan.nodes:,} nodes, {plan.data:,} real values of data; "
        f"about {amount(plan.memory)} of memory and {amount(plan.disk)} of disk; "
        f"can use {counted(plan.workers, 'worker')}"
    )
