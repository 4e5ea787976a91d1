"""Time series of the AIAA's benchmarks for microphone arrays. Files hold their arrays either way round."""

from pathlib import Path

from sonoshape.errors import InputError
from sonoshape.inputs.recordings.formats import hdf5
from sonoshape.inputs.recordings.formats.choice import stored_in
from sonoshape.inputs.recordings.formats.stored import Request, Stored

DATA, POSITIONS = "MicrophoneData/microphoneDataPa", "MetaData/ArrayAttributes/microphonePositionsM"


def read(path: Path, request: Request) -> Stored:
    variables = hdf5.variables_in(path)
    if request.settings.variable is None:
        if DATA not in variables:
            raise InputError(
                f"{path} is an AIAA file of cross-spectral matrices, and holds no time series. Give it alone.",
                code="unread-format",
            )
        # A tachometer's channel has a rate and a length of its own.
        variables = {name: item for name, item in variables.items() if name.startswith(("MicrophoneData/", POSITIONS))}
    return stored_in(str(path), variables, request)
