"""Names for operators, so that runs can share one."""

import hashlib
from collections.abc import Sequence

from sonoshape.arrays import Array


def digest(named: object, arrays: Sequence[Array | None]) -> str:
    found = hashlib.sha256(repr(named).encode())
    for array in arrays:
        found.update(b"none" if array is None else repr(array.shape).encode() + array.tobytes())
    return found.hexdigest()[:32]
