"""The AIAA's benchmarks for microphone arrays: time series or cross-spectral matrices, stored either way round."""

from dataclasses import replace
from pathlib import Path

from sonoshape.errors import InputError
from sonoshape.inputs.formats import hdf5
from sonoshape.inputs.formats.choice import Content, content_in
from sonoshape.inputs.formats.matrices import Matrices
from sonoshape.inputs.formats.stored import Request
from sonoshape.inputs.formats.variable import Variables

DATA = "MicrophoneData/microphoneDataPa"
PARTS = ("CsmData/csmReal", "CsmData/csmImaginary", "CsmData/binCenterFrequenciesHz")


def read(path: Path, request: Request) -> Content:
    variables = hdf5.variables_in(path)
    if DATA not in variables:
        return _matrices(path, variables, request)
    settings = replace(request.settings, variable=request.settings.variable or DATA)  # a tachometer's may be longer
    return content_in(str(path), variables, replace(request, settings=settings))


def _matrices(path: Path, variables: Variables, request: Request) -> Matrices:
    held = {name.lower(): item for name, item in variables.items()}  # some programs write CsmReal
    if missing := [name for name in PARTS if name.lower() not in held]:
        raise _unusable(path, f"lacks {missing[0]}")
    said = str([held[key].texts for key in ("csmdata/spectrumtype", "csmdata/csmunits") if key in held]).lower()
    if "octave" in said:
        raise _unusable(path, "has them summed over bands, which blurs their phases")
    parts = {name: replace(held[name.lower()], unit="") for name in PARTS}
    others = {name: item for name, item in variables.items() if name.startswith(("MetaData", "MeasurementData"))}
    found = content_in(str(path), parts | others, request)
    if not isinstance(found, Matrices):
        raise _unusable(path, f"has parts of the shapes {[part.shape for part in parts.values()]}")
    # Acoular's reading: stored is conj(X_i) X_j, where X has the kernel exp(fftSign iwt). Others conjugate X_j.
    is_plus = "csmdata/fftsign" in held and held["csmdata/fftsign"].values(str(path)).tolist() == 1
    is_reversed = parts[PARTS[0]].shape[-1] != len(found.frequencies)
    found = replace(found, convention="exp(+iwt)" if is_plus != is_reversed else "exp(-iwt)")
    return found if "psd" in said or "hz" in said else found.per_hertz()


def _unusable(path: Path, fault: str) -> InputError:
    return InputError(
        f"{path} is an AIAA file of cross-spectral matrices, but {fault}. Give one of narrow lines that follows the "
        "benchmarks' definition, or the file of time series.",
        code="unread-format",
    )
