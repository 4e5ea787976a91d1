"""Names for operators, so that runs can share one."""

import hashlib
from collections.abc import Sequence

from sonoshape.arrays import Array
from sonoshape.problem import Problem


def transfer_key(problem: Problem, named: object, arrays: Sequence[Array | None]) -> str:
    """Of all that links a shape to the data, and of these."""
    settings, data = problem.settings, problem.measurement
    stated = (
        settings.domain,
        settings.medium,
        settings.source.dipole,
        settings.source.plane,
        settings.receivers.aperture,
    )
    found = hashlib.sha256(repr((named, stated, settings.scatterer)).encode())
    layout = data.frequencies, data.places, data.normals, data.frequency_index, data.receiver_index, data.emitter_index
    for array in (*layout, problem.operator, *(vars(problem.paths).values() if problem.paths else ()), *arrays):
        found.update(b"none" if array is None else repr(array.shape).encode() + array.tobytes())
    return found.hexdigest()[:32]
