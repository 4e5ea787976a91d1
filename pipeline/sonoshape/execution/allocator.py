"""Dask starts its workers with glibc's allocator set to return every freed array to the system at once.

Each new array then faults its pages in again, which can take half as long as the computing.
"""

import ctypes
import os
from contextlib import suppress
from functools import cache

DASKS_THRESHOLD = "65536"
TRIM_THRESHOLD, MMAP_THRESHOLD = -1, -3  # glibc's numbers for these settings


@cache
def reuse_freed_memory() -> None:
    """Set the limits that glibc would reach by itself. Any other setting than Dask's is the user's, and stays."""
    if os.environ.get("MALLOC_TRIM_THRESHOLD_") == DASKS_THRESHOLD:
        with suppress(OSError, AttributeError, TypeError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(MMAP_THRESHOLD, 2**25)
            mallopt(TRIM_THRESHOLD, 2**26)
