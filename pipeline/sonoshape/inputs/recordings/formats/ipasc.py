"""Photoacoustic data in the IPASC format: (detector, sample, wavelength, frame), with positions in metres."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.inputs.files import natural_order
from sonoshape.inputs.recordings.formats import hdf5
from sonoshape.inputs.recordings.formats.choice import stored_array
from sonoshape.inputs.recordings.formats.shots import chosen_shot
from sonoshape.inputs.recordings.formats.stored import Clock, Points, Request, Stored

DATA, RATE, DETECTORS = "binary_time_series_data", "meta_data/ad_sampling_rate", "meta_data_device/detectors"


def read(path: Path, request: Request) -> Stored:
    with hdf5.opened(path, "an IPASC file") as file:
        whole, rates, places = hdf5.variable_of(path, file[DATA]), _numbers(file, RATE), _places(file)
    wavelengths, frames = (*whole.shape[2:], 1, 1)[:2]
    shot = chosen_shot(str(path), DATA, {"wavelength(s)": wavelengths, "frame(s)": frames}, request)
    one = replace(whole, shape=whole.shape[:2], get=lambda index: whole.get((*index, *shot)[: len(whole.shape)]))
    turned = len(places) in one.shape[1:] and len(places) != one.shape[0]  # against the standard
    layout = request.settings.layout or ("samples_by_channels" if turned else "channels_by_samples")
    stored = stored_array(str(path), DATA, one, replace(request, settings=replace(request.settings, layout=layout)))  # type: ignore[arg-type]
    points = Points(f"{path}: {DETECTORS}", np.array(places), "m") if len(places) == stored.channels else None
    return replace(stored, clock=Clock(rates[0] if len(rates) == 1 else None), points=points)


def _numbers(group: Any, name: str) -> list[float]:
    """A value that is not known is written as the text "None"."""
    known = name in group and group[name].dtype.kind in "iuf" and group[name].size <= 3
    return np.ravel(group[name][()]).astype(float).tolist() if known else []


def _places(file: Any) -> list[list[float]]:
    detectors = file.get(DETECTORS, {})
    places = [_numbers(detectors[name], "detector_position") for name in sorted(detectors, key=natural_order)]
    return places if all(len(place) == 3 for place in places) else []
