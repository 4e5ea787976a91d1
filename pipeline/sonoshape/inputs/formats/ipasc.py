"""Photoacoustic data in the IPASC format: (detector, sample, wavelength, frame), with positions in metres."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from sonoshape.errors import InputError
from sonoshape.inputs.files import natural_order
from sonoshape.inputs.formats import hdf5
from sonoshape.inputs.formats.positions import Points
from sonoshape.inputs.formats.samples import stored_in
from sonoshape.inputs.formats.shots import chosen_shot
from sonoshape.inputs.formats.stored import Request, Stored

DATA, DETECTORS = "binary_time_series_data", "meta_data_device/detectors"


def read(path: Path, request: Request) -> Stored:
    variables = hdf5.variables_in(path)
    if (whole := variables.get(DATA)) is None:
        raise InputError(f"{path} is an IPASC file, but its {DATA} is no array of numbers.", code="no-recording")
    names = sorted((n for n in variables if n.startswith(DETECTORS) and n.endswith("_position")), key=natural_order)
    places = [variables[name].values(str(path)).ravel() for name in names]  # "None" stands for what is not known
    wavelengths, frames = (*whole.shape[2:], 1, 1)[:2]
    shot = chosen_shot(str(path), DATA, {"wavelength(s)": wavelengths, "frame(s)": frames}, request)
    one = replace(whole, shape=whole.shape[:2], get=lambda index: whole.get((*index, *shot)[: len(whole.shape)]))
    turned = len(places) in one.shape[1:] and len(places) != one.shape[0]  # against the standard
    layout = request.settings.layout or ("samples_by_channels" if turned else "channels_by_samples")
    request = replace(request, settings=replace(request.settings, layout=layout))  # type: ignore[arg-type]
    stored = stored_in(str(path), variables | {DATA: one}, [DATA], request)
    is_placed = len(places) == len(stored.channels) and all(len(place) == 3 for place in places)
    return replace(stored, points=Points(f"{path}: {DETECTORS}", np.array(places), "m") if is_placed else None)
