"""From `--workers` and `--cluster` to an open connection. `distributed` is imported only when there are workers."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING

from sonoshape.errors import InputError, RunError
from sonoshape.execution.clusters.connection import Connection
from sonoshape.execution.clusters.demand import UNLIMITED, Demand

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Placement:
    """Checked when it is made, so that a bad profile is refused before any work."""

    workers: int | None = None  # local processes; with a profile, jobs; with a running scheduler, how many to await
    cluster: "str | Path | Client | None" = None  # a scheduler's address, a profile, or a client

    def __post_init__(self) -> None:
        workers, cluster = self.workers, self.cluster
        if workers is not None and (isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1):
            raise InputError(
                f"workers is {workers!r}. Give a whole number from 1, or leave it out to run in-process.", key="workers"
            )
        if isinstance(cluster, str | Path):
            from sonoshape.execution.clusters.profile import profile_of

            profile_of(cluster)
        elif cluster is not None:
            from sonoshape.execution.clusters.remote import require_client

            require_client(cluster)
        elif workers is not None:
            from sonoshape.execution.clusters.local import require_room

            require_room(workers)


@contextmanager
def connect(placement: Placement | Connection, store: Path, demand: Demand = UNLIMITED) -> Iterator[Connection]:
    """Start what the placement names, and stop it afterwards. What was already running is left running.

    `store` is the run's store or the sweep's folder, which the workers must see. It need not exist yet.
    """
    if isinstance(placement, Connection):
        yield placement
        return
    with _open(placement, Path(store).absolute(), demand) as connection:
        try:
            yield connection
        except Exception as error:
            # An unfit worker makes tasks fail in obscure ways: name the cause instead.
            if connection.complaints and str(error) != connection.complaints[0]:
                raise RunError(connection.complaints[0], code="unfit-worker") from error
            raise


def _open(placement: Placement, store: Path, demand: Demand) -> AbstractContextManager[Connection]:
    workers, cluster = placement.workers, placement.cluster
    if cluster is None:
        if workers is None:
            return _in_process()
        from sonoshape.execution.clusters.local import local_cluster

        return local_cluster(demand.granted(int(workers), "workers"))

    from sonoshape.execution.clusters import profile, remote

    if not isinstance(cluster, str | Path):
        return _measured(remote.borrowed_cluster(cluster, workers, store), demand)
    chosen = profile.profile_of(cluster)
    if chosen.address is not None:
        return _measured(remote.running_cluster(chosen, workers, store), demand)
    from sonoshape.execution.clusters.batch import batch_cluster

    return batch_cluster(chosen, workers, store, demand)


@contextmanager
def _measured(opening: AbstractContextManager[Connection], demand: Demand) -> Iterator[Connection]:
    with opening as connection:
        assert connection.client is not None
        demand.offered(sum(connection.client.nthreads().values()))
        yield connection


@contextmanager
def _in_process() -> Iterator[Connection]:
    yield Connection()
