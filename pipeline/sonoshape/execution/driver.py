"""The run loop: from the newest intact checkpoint, or the prior, to the result."""

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import Finding, RunError
from sonoshape.execution import graph
from sonoshape.execution.clusters import Connection, Dropped, Stalled
from sonoshape.execution.engine import Engine, Handle
from sonoshape.execution.observer import Observer
from sonoshape.execution.operators import operator_for
from sonoshape.execution.saver import Saver
from sonoshape.execution.tasks import Report, Superseded, Written
from sonoshape.inference.method import Method, Stop
from sonoshape.settings import MethodSettings
from sonoshape.storage.checkpoints import Checkpoint, checkpoint_name, checkpoints_in, read_block, read_checkpoint
from sonoshape.storage.diagnostics import read_previews
from sonoshape.storage.groups import Damaged
from sonoshape.storage.layout import findings_attributes
from sonoshape.storage.writing import Writer
from sonoshape.verdict import ordered, verdict_of

LONGEST_LINEAGE = 50  # iterations that a scheduler must remember, before the blocks are read back from a checkpoint


class Driver:
    def __init__(self, method: Method, writer: Writer, connection: Connection, engine: Engine, observer: Observer):
        self._method, self._writer, self._engine, self._observer = method, writer, engine, observer
        self._settings, self._check = method.problem.settings, connection.check
        self._operator = operator_for(method, connection)
        self._shared = self._share()
        self._saver = Saver(writer, engine, connection, self._settings)
        self._now = Checkpoint()
        self._ensemble: list[Handle] = []  # the report, then the blocks
        self._ahead: list[Handle] = []  # the same of the next iteration, if that has been submitted
        self._previews: list[Array] = []
        self._announced = 0
        self._is_resuming = False  # until that is recorded
        self._setbacks: list[int] = []  # the newest checkpoint at each

    def run(self, resumed: bool) -> None:
        self._is_resuming = resumed
        try:
            while not self._attempt():
                pass
        finally:
            self._saver.close()
            self._ensemble, self._ahead = [], []
            self._engine.release(keep=[])
            del self._operator, self._shared  # a traceback may keep the driver alive for long

    def _attempt(self) -> bool:
        """Go on to the result, or return False once the graph must be rooted anew in the newest checkpoint."""
        try:
            self._restore()
            root = self._now.iteration
            if self._is_resuming:
                self._writer.record(resumed_from=(*self._writer.progress.resumed_from, root))
                self._is_resuming = False
            while (stop := stop_at(self._now, self._settings.method)) is None:
                saving = self._iterate()
                if saving and self._engine.can_lose_results and self._now.iteration - root >= LONGEST_LINEAGE:
                    self._saver.flush(self._check)
                    return False
            self._conclude(stop)
            return True
        except (Superseded, Damaged):
            self._recover(Dropped("A worker was lost."))
        except Stalled as stall:
            self._recover(stall)
            self._shared = self._share(stalled=self._shared.operator)
        return False

    def _recover(self, setback: Stalled) -> None:
        with suppress(Superseded, Damaged, Stalled):
            self._saver.flush(self._check)
        self._writer.clear_scratch()
        self._setbacks.append(newest := max(checkpoints_in(self._writer.store), default=0))
        if (count := self._setbacks.count(newest)) >= setback.tries:
            raise RunError(f"{setback} The run was set back {count} times with no new checkpoint.", code=setback.code)
        origin = f"the checkpoint of iteration {newest}" if newest else "the start"
        self._observer.warned(f"{setback} Going on from {origin}.")

    def _share(self, stalled: Sequence[Handle] = ()) -> graph.Shared:
        (handle,) = self._submit(graph.constant_graph(self._method))
        operator = self._operator.built(self._method, handle, self._engine, self._check, stalled)
        return graph.Shared(self._method, handle, operator)

    def _iterate(self) -> bool:
        """Return whether a checkpoint is being written."""
        started, iteration = time.monotonic(), self._now.iteration + 1
        self._ensemble, self._ahead = self._ahead or self._following(iteration), []
        self._saver.flush(self._check)
        if self._engine.can_lose_results and iteration < self._settings.method.iterations:
            self._ahead = self._following(iteration + 1)  # so that the workers never wait for the driver
        report: Report = self._engine.fetch(self._ensemble[:1], self._check)[0]
        diagnostics = {**report.diagnostics, "seconds": time.monotonic() - started}
        self._now = _advanced(self._now, report, diagnostics)
        self._previews.append(np.asarray(report.preview, np.float32))
        saving = iteration % self._settings.checkpoint.every == 0 or bool(stop_at(self._now, self._settings.method))
        if saving:
            self._saver.save(self._shared, self._ensemble[1:], self._now, [*self._previews])
        if iteration > self._announced:
            self._announced = iteration
            if replaced := int(diagnostics["replaced"]):
                self._observer.warned(f"Iteration {iteration}: {_replacements(replaced)}.")
            self._observer.iterated(iteration, self._settings.method.iterations, diagnostics)
        return saving

    def _following(self, iteration: int) -> list[Handle]:
        job = graph.iteration_graph(self._shared, self._ensemble[0], self._ensemble[1:], iteration)
        if iteration == self._now.iteration + 1:
            self._ensemble = []  # each block is freed as soon as it has been used
        return self._submit(job)

    def _conclude(self, stop: Stop) -> None:
        aside = self._writer.stage_group()
        job = graph.conclusion_graph(self._shared, self._ensemble[0], self._ensemble[1:], self._now.iteration, aside)
        self._ensemble, self._ahead = [], []
        concluding = self._submit(job)
        self._saver.flush(self._check)
        self._saver.publish()
        written: Written = self._engine.fetch(concluding, self._check)[0]
        self._saver.note_workers()
        outcome = written.outcome
        replaced = int(self._now.history["replaced"].sum()) + outcome.replaced
        findings = [*self._method.problem.findings, *outcome.findings]
        findings += [Finding("replaced-members", f"Over the run, {_replacements(replaced)}.")] if replaced else []
        attributes: dict[str, Any] = {
            "method": self._settings.method.name,
            "iterations": self._now.iteration,
            "stop_reason": stop.reason,
            "stop_message": stop.message,
            "misfit": self._now.history["misfit"][-1],
            **outcome.figures,
            "verdict": verdict_of(findings),
            **findings_attributes(ordered([*findings, *self._writer.progress.findings])),
        }
        self._writer.commit_group("result", written.folder, written.checksums, attributes)

    def _restore(self) -> None:
        store, self._ensemble, self._ahead = self._writer.store, [], []
        self._engine.release(keep=[self._shared.method])
        remaining = checkpoints_in(store)
        while remaining and not self._load(remaining.pop(), fallback=max(remaining, default=0)):
            pass
        if not self._ensemble:
            self._now, self._ensemble = Checkpoint(), self._submit(graph.prior_graph(self._shared, store))
        self._previews, damages = read_previews(store, self._now.iteration)
        if damages:
            self._warn(
                "lost-previews",
                f"The diagnostics lack {len(damages)} of their previews: {damages[0]}. The result is not affected.",
            )
        self._saver.continue_from(self._now, self._previews)

    def _load(self, iteration: int, fallback: int) -> bool:
        name = checkpoint_name(iteration)
        try:
            checkpoint = read_checkpoint(self._writer.store / name)
            self._ensemble = self._loaded(checkpoint)
        except Damaged as damage:
            remedy = (
                f"Going back to iteration {fallback}" if fallback else "None is left: starting again from the prior"
            )
            self._warn(
                "damaged-checkpoint",
                f"The checkpoint of iteration {iteration} is damaged and was skipped: {damage}. {remedy}.",
            )
            self._writer.discard(name)
            return False
        self._now = checkpoint
        return True

    def _loaded(self, checkpoint: Checkpoint) -> list[Handle]:
        store, count = self._writer.store, 1 + len(self._shared.blocks)
        try:
            handles = self._submit(graph.restore_graph(self._shared, store, checkpoint))
            self._engine.fetch(handles[count:], self._check)
        except Damaged as damage:
            # A second opinion before a checkpoint is thrown away: a worker may only have lost sight of the disk.
            for members in self._shared.blocks:
                read_block(store / checkpoint_name(checkpoint.iteration), members)
            raise RunError(f"To a worker, {damage}, but here it is intact. Check the workers' mounts.") from None
        return handles[:count]

    def _warn(self, code: str, text: str) -> None:
        self._writer.record(findings=(*self._writer.progress.findings, Finding(code, text)))
        self._observer.warned(text)

    def _submit(self, job: graph.Job) -> list[Handle]:
        return self._engine.submit(*job, self._check)


def stop_at(now: Checkpoint, settings: MethodSettings) -> Stop | None:
    """Why the run ends here, if it does."""
    if now.stop is not None and settings.stop != "never":
        return now.stop
    if now.iteration >= settings.iterations:
        return Stop("iterations", f"it reached the limit, method.iterations = {settings.iterations}")
    return None


def _advanced(now: Checkpoint, report: Report, diagnostics: dict[str, float]) -> Checkpoint:
    iteration = now.iteration + 1
    unknown = np.full(now.iteration, np.nan)  # a later version may keep figures that an earlier one did not
    history = {name: np.append(now.history.get(name, unknown), value) for name, value in diagnostics.items()}
    stop, when = (now.stop, now.stop_iteration) if now.stop else (report.stop, iteration)
    return Checkpoint(iteration, report.state, history, stop, when)


def _replacements(count: int) -> str:
    return (
        "1 member turned non-finite and was replaced"
        if count == 1
        else f"{count} members turned non-finite and were replaced"
    )
