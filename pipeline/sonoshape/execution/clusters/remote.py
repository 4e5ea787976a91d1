"""A cluster that someone else started: a scheduler's address, or a client."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dask.config
from distributed import Client
from distributed.utils import silence_logging_cmgr

from sonoshape.errors import InputError, RunError
from sonoshape.execution.clusters.connection import DEADLINE_ADVICE, Connection, worker_deadline
from sonoshape.execution.clusters.inspection import inspect_scheduler, inspected
from sonoshape.execution.clusters.profile import Profile
from sonoshape.execution.clusters.shared import marker_for
from sonoshape.execution.clusters.tls import configured_security


def require_client(cluster: object) -> None:
    if not isinstance(cluster, Client):
        raise InputError(
            f"cluster is a {type(cluster).__name__}. Give a scheduler's address, a profile's path, or a "
            "distributed.Client: for a Dask cluster object, that is cluster.get_client()."
        )
    if cluster.asynchronous or cluster.status != "running":
        raise InputError("The Dask client is closed or asynchronous. Give an open one, made with asynchronous=False.")


@contextmanager
def borrowed_cluster(client: Client, workers: int | None, store: Path) -> Iterator[Connection]:
    inspect_scheduler(client)
    if workers is not None:
        _await_workers(client, workers)
    with marker_for(store) as marker, inspected(client, marker) as connection:
        yield connection


@contextmanager
def running_cluster(profile: Profile, workers: int | None, store: Path) -> Iterator[Connection]:
    with (
        profile.applied(),
        silence_logging_cmgr(logging.CRITICAL),
        _client_of(profile) as client,
        borrowed_cluster(client, workers, store) as connection,
    ):
        yield connection


def _client_of(profile: Profile) -> Client:
    address = str(profile.address)
    encrypted = address.startswith(("tls://", "wss://"))
    security = configured_security(("client",), profile.source) if encrypted else None
    try:
        return Client(address, security=security, set_as_default=False)
    except (OSError, RuntimeError) as error:
        timeout = dask.config.get("distributed.comm.timeouts.connect")
        advice = "that its certificate and ours have the same authority" if encrypted else "whether it needs tls://"
        raise RunError(
            f"No Dask scheduler answered at {address} (limit {timeout}): {error.__cause__ or error}\n"
            f"Check that it runs, that this machine can reach it, and {advice}.",
            code="no-scheduler",
        ) from error


def _await_workers(client: Client, count: int) -> None:
    deadline = worker_deadline()
    give_up = time.monotonic() + deadline
    while (present := len(client.nthreads())) < count:
        if time.monotonic() > give_up:
            raise RunError(
                f"After {deadline:g} s, {client.scheduler.address} has {present} of the {count} workers asked for. "
                f"Start more, or ask for fewer. {DEADLINE_ADVICE}",
                code="no-workers",
            )
        time.sleep(0.2)
