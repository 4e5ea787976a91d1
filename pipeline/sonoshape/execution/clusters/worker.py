"""The program of a local worker. It reads the scheduler's address from standard input, and ends when that closes."""

import asyncio
import logging
import os
import queue
import shutil
import sys
import threading
from pathlib import Path

CONFIG = {
    "distributed.worker.memory.pause": False,  # a paused worker that cannot spill would wait for ever
    "distributed.worker.profile.enabled": False,
    "distributed.worker.http.routes": [],
}


def follow_driver(addresses: queue.Queue[str], scratch: str) -> None:
    """The pipe closes even if the driver is killed. An orphan must not go on writing to a store that is resumed."""
    with open(0, closefd=False) as pipe:
        for line in pipe:
            addresses.put(line.strip())
    shutil.rmtree(scratch, ignore_errors=True)  # a killed driver cannot
    os._exit(0)


async def work(addresses: queue.Queue[str], scratch: str, workers: int) -> None:
    import dask.config
    from distributed import Worker
    from distributed.system import MEMORY_LIMIT

    from sonoshape.execution.clusters.tls import security_in

    dask.config.set(CONFIG)
    async with Worker(
        addresses.get(),  # the certificates are there by then
        security=security_in(Path(scratch)),
        protocol="tls://",
        host="127.0.0.1",
        nthreads=1,
        memory_limit=MEMORY_LIMIT // workers,
        local_directory=scratch,
        dashboard=False,
        dashboard_address="127.0.0.1:0",
        silence_logs=logging.WARNING,
    ) as worker:
        worker.http_server.stop()  # Dask always opens one, and it asks for no key
        await worker.finished()


def main() -> None:
    addresses: queue.Queue[str] = queue.Queue()
    workers, scratch = sys.argv[1:]
    threading.Thread(target=follow_driver, args=(addresses, scratch), daemon=True).start()
    asyncio.run(work(addresses, scratch, int(workers)))


if __name__ == "__main__":
    main()
