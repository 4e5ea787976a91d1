"""A profile's job scripts, which dask-jobqueue writes."""

import inspect
import os
import re
import shlex
import shutil
import sys
import warnings
from pathlib import Path
from typing import Any

import dask.config
import psutil
from distributed import Scheduler, Security

from sonoshape.errors import InputError
from sonoshape.execution.clusters import tls
from sonoshape.execution.clusters.profile import EXAMPLE, Profile
from sonoshape.execution.clusters.queues import QUEUES


def option(profile: Profile, key: str) -> Any:
    """The profile must be applied, here and below."""
    return dask.config.get(f"jobqueue.{profile.queue}.{key}", None)


def path_option(profile: Profile, key: str) -> Path | None:
    text = option(profile, key)
    return Path(os.path.expandvars(text)).expanduser().absolute() if text else None


def job_for(
    profile: Profile, address: str, name: str, security: Security, logs: Path | None, preload: Path | None = None
) -> Any:
    # dask-jobqueue joins the arguments as they are, so paths are quoted here.
    arguments = list(option(profile, "worker-extra-args") or option(profile, "extra") or [])
    if not any("dashboard" in argument for argument in arguments):
        arguments += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    if security.require_encryption:
        arguments += ["--protocol", "tls"]
        for key, file in security.get_tls_config_for_role("worker").items():
            if file and key != "ciphers":
                arguments += [f"--tls-{key.replace('_', '-')}", shlex.quote(os.path.abspath(file))]
    for flag, role in (("--preload", "worker"), ("--preload-nanny", "nanny")) if preload else ():
        for module in (*dask.config.get(f"distributed.{role}.preload"), preload):  # the flag replaces the setting
            arguments += [flag, shlex.quote(str(module))]
    queue = QUEUES[str(profile.queue)]
    job = queue.job_type()(
        address,
        name=name,
        python=option(profile, "python") or shlex.quote(sys.executable),
        processes=option(profile, "processes") or 1,  # the threads of one process share one operator
        worker_extra_args=arguments,
        log_directory=logs and str(logs),
        local_directory=_one_word(option(profile, "local-directory")),
    )
    job.job_id_regexp = queue.job_id_pattern or job.job_id_regexp
    if logs and job.job_header:
        directive = rf"^(#\S+ -[eo] )({re.escape(str(logs))}.*)$"
        job.job_header = re.sub(directive, lambda line: line[1] + _one_word(line[2]), job.job_header, flags=re.M)
    if getattr(job, "use_stdin", False):  # LSF: this goes to a shell, with bsub's reason for a refusal thrown away
        job.submit_command = f"{{ {job.submit_command} 2>&1; }}"
    return job


def _one_word(path: Any) -> Any:
    """In double quotes if it needs any: the queues' directives take them, and a shell still expands $TMPDIR."""
    is_plain = not isinstance(path, str) or not re.search(r"[\s'#]", path) or path.startswith("'") or '"' in path
    return path if is_plain else f'"{path}"'


def scheduler_options(profile: Profile) -> dict[str, Any]:
    options = {key.replace("-", "_"): value for key, value in (option(profile, "scheduler-options") or {}).items()}
    if "host" not in options:
        options.setdefault("interface", option(profile, "interface"))
    if options.get("dashboard_address"):
        options.setdefault("dashboard", True)
    else:
        options.pop("dashboard_address", None)
    return options


def check_jobs(profile: Profile) -> None:
    where = f"{profile.source}: jobqueue.{profile.queue}"
    for key, example in (("cores", "4"), ("memory", "8GB")):
        if not option(profile, key):
            raise InputError(f"{where}.{key} is missing. Give what one job may use, such as `{key}: {example}`.")
    cores, processes = option(profile, "cores"), option(profile, "processes") or 1
    if type(cores) is not int or type(processes) is not int or not 1 <= processes <= cores:
        raise InputError(f"{where} has {cores!r} cores for {processes!r} processes. Give each a whole core or more.")
    if odd := re.search(r'["%\\\n]', str(path_option(profile, "log-directory") or "")):
        raise InputError(
            f"{where}.log-directory holds {odd[0]!r}, which a queue would not take as it is. Choose another folder.",
            code="bad-profile",
            key=f"jobqueue.{profile.queue}.log-directory",
        )
    _check_scheduler(scheduler_options(profile), where)
    if tls.is_configured() and dask.config.get("sonoshape.tls", True):
        tls.configured_security(tls.ROLES, profile.source)
    submit = shlex.split(QUEUES[str(profile.queue)].job_type().submit_command)[0]
    if shutil.which(submit) is None:
        raise InputError(
            f"{profile.source} submits jobs with {submit}, which is not on PATH. "
            "Run this on the cluster's login node, or choose the profile of the queue that is here."
        )
    try:
        no_logs = {f"jobqueue.{profile.queue}.log-directory": None}  # or the trial would make that folder
        with warnings.catch_warnings(action="ignore"), dask.config.set(no_logs):
            job_for(profile, "tcp://scheduler:8786", "trial", Security(require_encryption=False), None).job_script()
    except (ValueError, TypeError, OSError) as error:
        raise InputError(f"{where} gives no job script: {error}. {EXAMPLE}") from error


def _check_scheduler(options: dict[str, Any], where: str) -> None:
    for key in options:
        if key not in inspect.signature(Scheduler).parameters:
            raise InputError(f"{where}.scheduler-options.{key} is unknown. Use the arguments of distributed.Scheduler.")
    interfaces = list(psutil.net_if_addrs())
    if options.get("interface") not in (None, *interfaces):
        raise InputError(
            f"{where}: this machine has no interface {options['interface']}, only {', '.join(interfaces)}. "
            "If the nodes have it, name this machine's under scheduler-options, as `interface: NAME`."
        )
