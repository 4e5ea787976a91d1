"""One connection's error must not be raised on another."""

import _ssl
import ctypes
import errno
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from sonoshape.execution.clusters.tls import fresh_security


@pytest.fixture
def connected(tmp_path):
    """Makes pairs of sockets, as a scheduler's and a client's."""
    security = fresh_security(tmp_path)

    def pair():
        ours, theirs = socket.socketpair()
        client = thread.submit(security.get_connection_args("client")["ssl_context"].wrap_socket, theirs)
        server = security.get_listen_args("scheduler")["ssl_context"].wrap_socket(ours, server_side=True)
        return stack.enter_context(server), stack.enter_context(client.result())

    with ThreadPoolExecutor(1) as thread, ExitStack() as stack:
        yield pair


def assert_it_waits_and_then_reads(reader, writer):
    reader.setblocking(False)
    with pytest.raises(ssl.SSLWantReadError):
        reader.recv_into(bytearray(1))
    writer.send(b"x")
    assert reader.recv(1) == b"x"


def test_a_write_to_a_peer_that_left_spares_the_other_connections(connected):
    (abandoned, leaver), healthy = connected(), connected()
    leaver.close()
    with pytest.raises(OSError):
        abandoned.send(b"x")
    assert_it_waits_and_then_reads(*healthy)


@pytest.mark.parametrize("side", [1, -1])
def test_the_error_that_openssl_3_6_leaves_is_cleared_on_any_version(connected, side):
    library, healthy = ctypes.CDLL(getattr(_ssl, "__file__", None)), connected()
    if not hasattr(library, "ERR_new"):
        pytest.skip("needs the symbols of OpenSSL 3")
    library.ERR_new()
    library.ERR_set_error(2, errno.EPIPE, None)  # 2 is ERR_LIB_SYS
    assert_it_waits_and_then_reads(*healthy[::side])
