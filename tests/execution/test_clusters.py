import gc
import itertools
import os
import socket
import ssl
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import dask.config
import psutil
import pytest
from cluster_support import PATIENCE, is_alive, listening, running, until
from distributed import Client, LocalCluster

from sonoshape.errors import InputError, NumericsFailed, RunError
from sonoshape.execution.cluster_engine import ClusterEngine
from sonoshape.execution.clusters import Demand, Placement, connect
from sonoshape.execution.clusters.inspection import inspected
from sonoshape.execution.clusters.tls import write_certificates
from sonoshape.execution.engine import Graph

LOOPBACK = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}, "dashboard_address": None}


@pytest.fixture
def client():
    """Of a cluster that has no workers yet."""
    with (
        LocalCluster(n_workers=0, processes=False, protocol="tcp://", threads_per_worker=1, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_workers_that_would_idle_are_not_started_or_are_told_of(client, tmp_path):
    told = []
    with connect(Placement(workers=3), tmp_path / "run.zarr", Demand(1, told.append)) as connection:
        assert len(connection.client.nthreads()) == 1
    client.cluster.scale(2)
    for threads in (2, 1):
        with connect(Placement(2, client), tmp_path / "run.zarr", Demand(threads, told.append)):
            pass
    assert len(told) == 2 and "1 of the 3 workers" in told[0] and "has 2 threads" in told[1]


def failure_of(connection):
    try:
        connection.check()
    except RunError as error:
        return str(error)


def test_in_process_never_imports_distributed(tmp_path):
    program = """
import sys
from sonoshape.execution.clusters import Placement, connect
with connect(Placement(), "run.zarr") as connection:
    connection.check()
    print(connection.client, "distributed" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True) == "None False\n"


def test_local_workers_are_private_single_threaded_replaced_and_stopped(tmp_path, monkeypatch, capfd):
    def blas_threads():
        import numpy  # noqa: F401
        import threadpoolctl

        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    monkeypatch.setenv("DASK_TEMPORARY_DIRECTORY", str(tmp_path))
    with connect(Placement(workers=2), tmp_path / "run.zarr") as connection:
        client = connection.client
        assert list(client.nthreads().values()) == [1, 1]
        assert list(client.run(blas_threads).values()) == [{1}, {1}]
        workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        assert [listening(process) for process in (psutil.Process(), *workers)] == [{"127.0.0.1"}] * 3

        before = set(client.nthreads())
        workers[0].kill()
        until(lambda: set(client.nthreads()) - before)
        workers += [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        assert len({process.pid for process in workers}) == 3
        connection.check()
    assert not any(map(is_alive, workers))
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())


def greeting(port, context):
    """The first byte of Dask's handshake, which it sends unasked to whoever gets in."""
    with suppress(ssl.SSLError, ConnectionError), socket.create_connection(("127.0.0.1", port), PATIENCE) as plain:
        if context is None:
            plain.sendall(b"GET /health HTTP/1.0\r\n\r\n")
            return plain.recv(1).strip(b"\x15")  # that is TLS's alert
        with context.wrap_socket(plain) as encrypted:
            return encrypted.recv(1)
    return b""


def test_no_port_of_a_local_cluster_admits_a_client_without_its_key(tmp_path):
    def ports(process):
        return {each.laddr.port for each in process.net_connections() if each.status == psutil.CONN_LISTEN}

    keyless, stranger = contexts = [ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT) for _ in range(2)]
    for context in contexts:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    stranger.load_cert_chain(write_certificates(tmp_path)[1])
    before = ports(psutil.Process())
    with connect(Placement(workers=1), tmp_path / "run.zarr") as connection:
        client = connection.client
        (worker,) = client.run(os.getpid).values()
        opened = ports(psutil.Process()) - before | ports(psutil.Process(worker))
        assert len(opened) == 2
        for port in opened:
            assert greeting(port, client.security.get_connection_args("client")["ssl_context"])
            assert [greeting(port, context) for context in (None, keyless, stranger)] == [b""] * 3
        key = Path(client.security.tls_client_key)
        assert (key.stat().st_mode | key.parent.stat().st_mode) & 0o077 == 0
        assert client.submit(abs, -2).result() == 2
    assert not key.exists()


def test_a_busy_worker_ends_with_a_killed_driver_whose_script_has_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text("""
import os, time
from sonoshape.execution.clusters import Placement, connect
with connect(Placement(workers=1), "run.zarr") as connection:
    pid = connection.client.submit(os.getpid).result()
    busy = connection.client.submit(time.sleep, 1000)
    print(pid, flush=True)
    busy.result()
""")
    with running([sys.executable, "script.py"], cwd=tmp_path, stdout=subprocess.PIPE) as driver:
        worker = psutil.Process(int(driver.stdout.readline()))
        driver.kill()
    assert until(lambda: not is_alive(worker), 30)


def test_local_workers_that_cannot_start_give_their_output(tmp_path, monkeypatch):
    (tmp_path / "distributed.py").write_text("raise ImportError('a broken installation')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(RunError, match="(?s)did not start.*a broken installation"), connect(Placement(1), tmp_path):
        pass


@pytest.mark.parametrize("by_address", [False, True])
def test_a_cluster_of_the_users_is_left_as_it_was(client, tmp_path, by_address):
    client.cluster.scale(1)
    scheduler = client.cluster.scheduler
    plugins = [*scheduler.plugins, *scheduler.worker_plugins]
    cluster = client.scheduler.address if by_address else client
    with connect(Placement(workers=1, cluster=cluster), tmp_path / "run.zarr") as connection:
        connection.check()
        assert connection.threads == 1
    assert client.submit(abs, -2).result() == 2
    assert [*scheduler.plugins, *scheduler.worker_plugins] == plugins
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("workers", [0, 1])
def test_a_fetch_that_is_given_up_or_fails_leaves_no_stray_traceback(client, caplog, workers):
    def give_up():
        if not workers and next(checks):
            raise ValueError

    client.cluster.scale(workers)
    engine, graph, checks = ClusterEngine(client), Graph(), itertools.count()
    failing = graph.add(int, "no number")
    handles = engine.submit(graph, [graph.add(abs, failing) for _ in range(5)], lambda: None)
    if workers:
        until(lambda: all(map(engine.failed, handles)))
    with pytest.raises(NumericsFailed if workers else ValueError):
        engine.fetch(handles, give_up)
    engine.release(keep=[])
    until(lambda: not client.cluster.scheduler.tasks)
    client.close()
    gc.collect()  # asyncio complains when it finalises a task
    assert [record.getMessage() for record in caplog.records if record.name == "asyncio"] == []


def test_no_worker_within_the_deadline(client, tmp_path):
    with dask.config.set({"sonoshape.worker-deadline": "0.2s"}):
        with connect(Placement(cluster=client), tmp_path / "run.zarr") as connection:
            message = until(lambda: failure_of(connection))
        assert "no worker for 0.2 s" in message and client.scheduler.address in message
        with pytest.raises(RunError, match="0 of the 2 workers"), connect(Placement(2, client), tmp_path / "run.zarr"):
            pass


def test_a_scheduler_that_goes_away_is_noticed(client, tmp_path):
    with connect(Placement(cluster=client.scheduler.address), tmp_path / "run.zarr") as connection:
        client.close()
        client.cluster.close()
        assert "scheduler was lost" in until(lambda: failure_of(connection))


def test_a_scheduler_that_is_not_there(tmp_path):
    with socket.socket() as unused, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(RunError, match=f"No Dask scheduler answered at {address}"):  # noqa: SIM117
            with connect(Placement(cluster=address), tmp_path / "run.zarr"):
                pass


def test_a_worker_that_cannot_see_the_store_is_refused(client, tmp_path, monkeypatch):
    monkeypatch.setattr("sonoshape.execution.clusters.inspection.PATIENCE_SECONDS", 0)
    client.cluster.scale(1)
    client.wait_for_workers(1)
    with pytest.raises(RunError, match=f"cannot see {tmp_path}"), inspected(client, tmp_path / "unshared/marker"):
        pass


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"__init__.py": "", "version.py": "__version__ = '0.0.1'"}, "runs sonoshape 0.0.1"),
        ({"__init__.py": "raise ImportError"}, "has no sonoshape"),
    ],
)
def test_a_late_joiner_of_another_version_is_refused_before_its_first_result(client, tmp_path, files, words):
    (tmp_path / "sonoshape").mkdir()
    for name, text in files.items():
        (tmp_path / "sonoshape" / name).write_text(text)
    command = [sys.executable, "-m", "distributed.cli.dask_worker", client.scheduler.address, "--no-nanny"]
    command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with connect(Placement(cluster=client), tmp_path / "run.zarr") as connection:  # noqa: SIM117
        with subprocess.Popen(command, env={**os.environ, "PYTHONPATH": str(tmp_path)}) as worker:
            try:
                client.submit(abs, -1).result(timeout=PATIENCE)
                assert words in failure_of(connection)
                with pytest.raises(RunError, match=words), connect(Placement(cluster=client), tmp_path / "b.zarr"):
                    pass
            finally:
                worker.kill()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"workers": 0}, "whole number"),
        ({"workers": 1.5}, "whole number"),
        ({"workers": 10**6}, "cannot fit"),
        ({"cluster": "absent.yaml"}, "absent.yaml: No such file"),
        ({"cluster": "tcp://127.0.0.1"}, "no scheduler's address"),
        ({"cluster": "tcp://127.0.0.1:99999"}, "no scheduler's address"),
        ({"cluster": "tls://127.0.0.1:8786"}, "TLS needs distributed.comm.tls.ca-file"),
        ({"cluster": 3}, "distributed.Client"),
    ],
)
def test_a_bad_placement_is_refused_when_it_is_made(arguments, words):
    with pytest.raises(InputError, match=words):
        Placement(**arguments)
