"""Writes one checkpoint at a time, in the background, while the next iteration computes."""

import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress

from sonoshape.arrays import Array
from sonoshape.errors import RunError
from sonoshape.execution.clusters import Connection
from sonoshape.execution.engine import Check, Engine, Handle, this_process
from sonoshape.execution.graph import Shared, saving_graph
from sonoshape.settings import Settings
from sonoshape.storage.checkpoints import Checkpoint, seal_checkpoint
from sonoshape.storage.diagnostics import diagnostics_group
from sonoshape.storage.writing import Writer

DIAGNOSTICS_SECONDS = 5.0  # between rewrites of the diagnostics group
GRACE_SECONDS = 5.0  # for workers to finish their chunks when the run is stopped: the same signal may have ended them


class Saver:
    def __init__(self, writer: Writer, engine: Engine, connection: Connection, settings: Settings) -> None:
        self._connection = connection
        self._writer, self._engine, self._settings = writer, engine, settings
        self._thread = ThreadPoolExecutor(1, "sonoshape-saver")
        self._pending: Future[None] | None = None
        self._give_up_at = float("inf")
        self._saved, self._previews = Checkpoint(), list[Array]()
        self._published: Checkpoint | None = None
        self._next_publication = 0.0

    def continue_from(self, checkpoint: Checkpoint, previews: Sequence[Array]) -> None:
        self._saved, self._previews = checkpoint, list(previews)

    def save(self, shared: Shared, blocks: list[Handle], checkpoint: Checkpoint, previews: list[Array]) -> None:
        """Call `flush` first. The lists become the saver's."""
        self._pending = self._thread.submit(self._write, shared, blocks, checkpoint, previews)

    def flush(self, check: Check) -> None:
        """Wait until the checkpoint is safe, or raise what befell it."""
        if self._pending is not None:
            while not wait([self._pending], 0.2).done:
                check()
            pending, self._pending = self._pending, None
            pending.result()

    def publish(self) -> None:
        """Bring the diagnostics group up to the last checkpoint."""
        if self._published is not self._saved and self._saved.iteration:
            started = time.monotonic()
            variables = diagnostics_group(self._saved.history, self._previews, self._settings.domain)
            self._writer.write_group("diagnostics", variables, {})
            self._published, now = self._saved, time.monotonic()
            self._next_publication = now + max(DIAGNOSTICS_SECONDS, 50 * (now - started))

    def note_workers(self) -> None:
        known = self._writer.progress.workers
        if new := self._engine.processes - {*known, this_process()}:
            self._writer.record(workers=(*known, *sorted(new)))

    def close(self) -> None:
        """Save what can still be saved. Whatever is ending the run has the better story, so nothing is raised."""
        self._give_up_at = time.monotonic() + GRACE_SECONDS if self._engine.can_lose_results else float("inf")
        self._thread.shutdown()
        self._writer.clear_scratch()
        with suppress(RunError):
            self.publish()

    def _write(self, shared: Shared, blocks: list[Handle], checkpoint: Checkpoint, previews: list[Array]) -> None:
        staged = self._writer.stage_checkpoint()
        job = saving_graph(shared, blocks, staged, self._engine.lanes)
        blocks.clear()  # each is freed as soon as it is written
        saving = self._engine.submit(*job, self._check)
        for index in range(self._saved.iteration, checkpoint.iteration):
            self._writer.write_preview(index + 1, previews[index])
        seal_checkpoint(staged, checkpoint, shared.blocks, self._engine.fetch(saving, self._check)[0])
        self.note_workers()
        self._writer.commit_checkpoint(staged, checkpoint.iteration, self._settings.checkpoint.keep)
        self._saved, self._previews = checkpoint, previews
        if time.monotonic() >= self._next_publication:
            self.publish()

    def _check(self) -> None:
        if self._connection.complaints:  # what an unfit worker computed must not be kept
            raise RunError(self._connection.complaints[0])
        if time.monotonic() > self._give_up_at:
            raise RunError("The checkpoint was given up.")
