"""The second step, for files: from what `data.file` holds to `Readings`, with the settings that it fills in."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from sonoshape.errors import InputError
from sonoshape.inputs.files import Context
from sonoshape.inputs.formats.cells import check_rows, is_workbook
from sonoshape.inputs.formats.choice import Content
from sonoshape.inputs.formats.headers import LENGTHS
from sonoshape.inputs.formats.matrices import Matrices
from sonoshape.inputs.formats.readers import read
from sonoshape.inputs.formats.setup import Setup
from sonoshape.inputs.formats.stored import Request, Stored, side_by_side
from sonoshape.inputs.formats.tables import Table
from sonoshape.inputs.readings import Readings, readings_from
from sonoshape.inputs.receivers import Receivers, given_receivers, receivers_of
from sonoshape.inputs.recordings.spectra import readings_of, readings_of_matrices
from sonoshape.inputs.scatterer_rules import refuse_without_emitters
from sonoshape.inputs.spectra import joined, needed
from sonoshape.settings import ESTIMATED_SPECTRA, Settings


def read_data(settings: Settings, context: Context) -> tuple[Readings, Settings]:
    files, given = context.files(settings.data.file or (), "data.file"), given_receivers(settings.receivers, context)
    content = content_of(files, given, settings, context)
    if isinstance(content, Table):
        return readings_from(content, settings, context)
    refuse_without_emitters(settings, f"{files[0]} is a recording")
    receivers = needed(given or own_receivers(content, settings), f"{files[0]} holds the sound of its receivers")
    content = replace(content, setup=setup_for(content, given, settings, context))
    if name := settings.recording.background:
        background = content_of(context.files(name, "recording.background"), given, settings, context)
        if isinstance(content, Stored) and isinstance(background, Stored):
            return readings_of([content, background], receivers, settings, context)
        if not (isinstance(content, Matrices) and isinstance(background, Matrices)):
            message = (
                "recording.background is another kind of file than data.file. Give two recordings, or two of matrices."
            )
            raise InputError(message, code="mixed-files", key="recording.background")
        content = content.less(background)
    if isinstance(content, Matrices):
        return readings_of_matrices(content, receivers, _with_convention(content, settings, context), context)
    takes = [files, *(context.files(name, "recording.repeats") for name in settings.recording.repeats or ())]
    if len(files) == 1:  # then each match of a pattern is a take, and not a channel
        takes = [[path] for path in dict.fromkeys(path for take in takes for path in take)]
    others = [content_of(take, given, settings, context) for take in takes[1:]]
    if len(stored := [take for take in others if isinstance(take, Stored)]) < len(others):
        raise InputError(
            "recording.repeats names spectra. Give recordings.", code="mixed-files", key="recording.repeats"
        )
    return readings_of([content, *stored], receivers, settings, context)


def content_of(files: list[Path], given: Receivers | None, settings: Settings, context: Context) -> Content:
    """Several files are put side by side, as channels. The number of receivers tells an array's axes apart."""
    if settings.data.sheet is not None and not is_workbook(files[0]):
        message = f"data.sheet is set, but {files[0]} is not an .xlsx workbook. Remove the key."
        raise InputError(message, code="needless-key", key="data.sheet")
    request = Request(
        settings.recording, len(given) if given and len(files) == 1 else None, context, settings.data.sheet
    )
    parts: list[Content] = []
    for path in files:
        parts.append(read(path, request))
        check_rows("data.file", sum(len(part.rows) for part in parts if isinstance(part, Table)), "rows")
    tables, stored = [p for p in parts if isinstance(p, Table)], [p for p in parts if isinstance(p, Stored)]
    if len(files) > max(len(tables), len(stored), 1):
        message = "data.file names files of several kinds. Give recordings, tables, or one file of cross-spectra."
        raise InputError(message, code="mixed-files", key="data.file")
    return joined(tables, files, given, settings) if tables else side_by_side(stored, context) if stored else parts[0]


def own_receivers(content: Stored | Matrices, settings: Settings) -> Receivers | None:
    return receivers_of(content.points, settings.receivers.unit) if content.points else None


def setup_for(
    content: Stored | Matrices, given: Receivers | None, settings: Settings, context: Context
) -> Setup | None:
    """A file places the sources among its own positions: in their unit, and not among other ones."""
    setup, points, unit = content.setup, content.points, settings.receivers.unit
    if setup is None or setup.bounds is None or points is None:
        return setup
    if given is None:
        return replace(setup, bounds=setup.bounds * LENGTHS[unit or "m"])
    ends = [np.array([each.min(0), each.max(0)]) for each in (given.positions, receivers_of(points, None).positions)]
    if np.abs(ends[0] - ends[1]).max() <= 0.1 * np.ptp(ends[1], axis=0).max():
        return setup
    message = f"{setup.source} says where the sources are, but that is not used, since [receivers] has other positions."
    context.warn(message, code="file-overruled", key="receivers.offset")
    return replace(setup, bounds=None)


def _with_convention(matrices: Matrices, settings: Settings, context: Context) -> Settings:
    """`data.time_convention` is meant for the matrices if the case names no curve that it could be meant for."""
    convention, spectrum = settings.recording.time_convention, settings.source.spectrum
    has_curves = isinstance(settings.receivers.calibration, str) or spectrum not in (None, "flat", *ESTIMATED_SPECTRA)
    if convention is None and "data.time_convention" in context.stated and not has_curves:
        convention = settings.data.time_convention
    if convention is None:
        context.guessed.add("recording.time_convention")
    return replace(settings, recording=replace(settings.recording, time_convention=convention or matrices.convention))
