"""What `--cluster` names: a scheduler's address, or a profile, which is a file of Dask's configuration."""

import difflib
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import dask.config
import yaml

from sonoshape.errors import InputError
from sonoshape.execution.clusters.connection import seconds_of
from sonoshape.execution.clusters.queues import QUEUES

ADDRESS = re.compile(r"((tcp|tls|ws|wss|ucx|ucxx)://)?(\[[0-9a-fA-F:.]+\]|[\w.-]+):(?P<port>\d{1,5})/?")
OWN_KEYS = ("jobs", "tls", "worker-deadline")
MAX_BYTES = 1_000_000
EXAMPLE = """A profile looks like this:
jobqueue:
  slurm:
    cores: 4
    memory: 8GB
    walltime: '02:00:00'"""


@dataclass(frozen=True)
class Profile:
    source: str  # the file or address, for messages
    address: str | None = None  # of a running scheduler; otherwise there is a queue
    queue: str | None = None
    config: Mapping[str, Any] = field(default_factory=dict)

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Lay the profile over Dask's configuration."""
        import distributed  # noqa: F401 - importing it adds its defaults, which must come first

        if self.queue is not None:
            QUEUES[self.queue].job_type()
        with dask.config.set(dict(_leaves(self.config))):
            yield


def profile_of(cluster: str | Path) -> Profile:
    """Read and check it, without starting anything."""
    try:
        return _checked(str(cluster))
    except InputError as error:
        error.code = "bad-profile" if error.code == InputError.code else error.code
        raise


def _checked(text: str) -> Profile:
    if "://" in text or (ADDRESS.fullmatch(text) and not Path(text).exists()):
        profile = Profile(text, address=_address(text, "cluster"))
    else:
        profile = _profile_in(_read(Path(text).expanduser()), text)
    with profile.applied():
        _check_own_keys(profile)
        if profile.queue is not None:
            from sonoshape.execution.clusters.jobs import check_jobs

            check_jobs(profile)
        elif str(profile.address).startswith(("tls://", "wss://")):
            from sonoshape.execution.clusters.tls import configured_security

            configured_security(("client",), profile.source)
    return profile


def _address(text: object, source: str) -> str:
    match = ADDRESS.fullmatch(str(text))
    if match is None or not 0 < int(match["port"]) < 65536:
        raise InputError(f"{source}: {text!r} is no scheduler's address. Write tcp://HOST:PORT or tls://HOST:PORT.")
    return str(text).rstrip("/")


def _read(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is too large for a cluster profile. {EXAMPLE}")
        content = yaml.safe_load(path.read_bytes())
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. A cluster is a profile's YAML file, or an address such as tcp://HOST:8786."
        ) from error
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML. Correct it here:\n{error}") from error
    return _section(content, "the file", str(path))


def _profile_in(content: dict[str, Any], source: str) -> Profile:
    if content.get("type") == "Scheduler":  # what `dask scheduler --scheduler-file` and dask-mpi write
        return Profile(source, address=_address(content.get("address"), source))
    for key in content:
        if near := difflib.get_close_matches(key, {"sonoshape", "distributed", "jobqueue"} - {key}, 1, 0.8):
            raise InputError(f"{source}: unknown key {key}. Did you mean {near[0]}?")
    address = content.pop("scheduler-address", None)
    queues = _section(content.get("jobqueue") or {}, "jobqueue", source)
    _require_known(queues, QUEUES, "jobqueue", source)
    if len(queues) + (address is not None) != 1:
        found = ", ".join([*queues, *(["scheduler-address"] if address else [])]) or "neither"
        raise InputError(
            f"{source}: a profile needs either one queue under jobqueue ({', '.join(QUEUES)}) or a scheduler-address. "
            f"It has {found}. {EXAMPLE}"
        )
    if address is not None:
        return Profile(source, address=_address(address, source), config=content)
    ((queue, options),) = queues.items()
    content["jobqueue"] = {queue: _queue_options(queue, options, source)}
    return Profile(source, queue=queue, config=content)


def _queue_options(queue: str, options: object, source: str) -> dict[str, Any]:
    where = f"jobqueue.{queue}"
    given = _section(options, where, source)
    QUEUES[queue].job_type()
    known = dask.config.merge(*dask.config.defaults)["jobqueue"][queue]
    _require_known(given, known, where, source)
    for key, value in given.items():
        if isinstance(known[key], list) and not (isinstance(value, list) and all(isinstance(v, str) for v in value)):
            raise InputError(f'{source}: {where}.{key} is {value!r}. Give a list of texts, such as ["a", "b"].')
    _section(given.get("scheduler-options") or {}, f"{where}.scheduler-options", source)
    if isinstance(given.get("walltime"), int) and given["walltime"] >= 60:
        raise InputError(
            f"{source}: {where}.walltime was read as the number {given['walltime']}, which is what YAML makes of "
            'hours and minutes without quotes. Put it in quotes, such as "12:00:00".'
        )
    return given


def _check_own_keys(profile: Profile) -> None:
    source = profile.source
    own = _section(dask.config.get("sonoshape", None) or {}, "sonoshape", source)
    _require_known(own, OWN_KEYS, "sonoshape", source)
    if "worker-deadline" in own:
        seconds_of(own["worker-deadline"], source)
    if type(own.get("jobs", 1)) is not int or own.get("jobs", 1) < 1:
        raise InputError(f"{source}: sonoshape.jobs is {own['jobs']!r}. Give a whole number from 1.")
    if not isinstance(own.get("tls", True), bool):
        raise InputError(f"{source}: sonoshape.tls is {own['tls']!r}. Give true or false.")


def _section(content: object, where: str, source: str) -> dict[str, Any]:
    if not isinstance(content, dict):
        raise InputError(f"{source}: {where} must hold lines of `key: value`. {EXAMPLE}")
    return {str(key).replace("_", "-"): value for key, value in content.items()}  # Dask takes either spelling


def _require_known(given: Collection[str], known: Collection[str], where: str, source: str) -> None:
    for key in given:
        if key not in known:
            near = difflib.get_close_matches(key, list(known), 1)
            advice = f"Did you mean {near[0]}?" if near else f"The keys are {', '.join(known)}."
            raise InputError(f"{source}: unknown key {where}.{key}. {advice}", key=f"{where}.{key}")


def _leaves(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", value
