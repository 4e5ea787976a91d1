"""Keeps one TLS connection's failure from being raised on another.

OpenSSL keeps a queue of errors for each thread, and Python does not clear it before a read or a write (CPython issue
148594). With OpenSSL 3.6, a write to a peer that has left stays in the queue, and the next read that has to wait raises
BrokenPipeError, on whichever connection. All of Dask's connections share a thread.

This file is also a Dask preload for workers, which may lack sonoshape. So it imports only the standard library.
"""

import ssl
from contextlib import suppress
from typing import Any

_IDLE_CONTEXT = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


def clear_errors() -> None:
    """The ssl module has no call for this, but it clears the queue whenever it refuses a list of ciphers."""
    with suppress(ssl.SSLError):
        _IDLE_CONTEXT.set_ciphers("!ALL")


class ClearingSocket(ssl.SSLSocket):
    """The other ways to receive and send call these."""

    def do_handshake(self, *arguments: Any, **options: Any) -> None:
        clear_errors()
        super().do_handshake(*arguments, **options)

    def read(self, *arguments: Any, **options: Any) -> Any:
        clear_errors()
        return super().read(*arguments, **options)

    def send(self, *arguments: Any, **options: Any) -> int:
        clear_errors()
        return super().send(*arguments, **options)


def dask_setup(server: object) -> None:
    """Dask calls this as a scheduler, a nanny or a worker starts."""
    ssl.SSLContext.sslsocket_class = ClearingSocket
