"""What a scatterer's model cannot honour among the settings."""

from collections.abc import Iterator

from sonoshape.capabilities import METHODS
from sonoshape.errors import InputError
from sonoshape.settings import Settings, media_in

RIGID = ("rigid", "hard", "sound-hard", "neumann")


def not_for_a_scatterer(key: str, complaint: str) -> InputError:
    return InputError(f"{key} {complaint}", code="not-for-a-scatterer", key=key)


def check_scatterer(settings: Settings) -> None:
    if settings.scatterer.kind is not None:
        for key, complaint in (*_of_the_model(settings), *_of_the_values(settings)):
            raise not_for_a_scatterer(key, complaint)


def refuse_without_emitters(settings: Settings, cause: str) -> None:
    if settings.scatterer.kind is not None:
        raise InputError(
            f"[scatterer] is set, but {cause}. A scatterer needs spectra with the columns emitter_x and emitter_y. "
            "For a source of sound, remove [scatterer].",
            code="no-emitters",
            key="scatterer.kind",
        )


def _of_the_model(settings: Settings) -> Iterator[tuple[str, str]]:
    kernel, method, source = settings.medium.kernel, settings.method.name, settings.source
    if kernel != "hankel":
        yield "medium.kernel", f'= "{kernel}" cannot go with a scatterer, which is two-dimensional. Use "hankel".'
    if not METHODS[method].scatterers:
        yield (
            "method.name",
            f'= "{method}" needs data that are linear in the shape, unlike a scatterer\'s. Use "tempered".',
        )
    if source.amplitude not in ("auto", "uniform"):
        advice = "For several contrasts, list them in source.values, with source.value_ranges."
        yield "source.amplitude", f'= "{source.amplitude}" is for sources: a scatterer has no amplitude. {advice}'
    if source.coherence == "independent":
        yield "source.coherence", '= "independent" is for sources: a scatterer follows its emitter. Remove the key.'
    if settings.receivers.aperture is not None:
        yield "receivers.aperture", "cannot go with a scatterer, whose emitters and receivers are points. Remove it."
    for name in ("position_tolerance", "pose_tolerance"):
        if getattr(settings.receivers, name):
            yield f"receivers.{name}", "cannot go with a scatterer, whose places are taken as exact. Remove it."
    for key in media_in(settings):
        yield key, "cannot go with a scatterer, whose solvers know a uniform medium at rest alone. Remove it."


def _of_the_values(settings: Settings) -> Iterator[tuple[str, str]]:
    values, ranges = settings.source.values, settings.source.value_ranges
    background = (
        "must begin with 0 for a scatterer: the background is the medium. Give its speed in medium.sound_speed."
    )
    if values[0] != 0:
        yield "source.values", background
    if settings.scatterer.kind == "soft":
        if len(values) > 2:
            yield "source.values", "has more than two values, but a soft obstacle has no contrast. Use [0.0, 1.0]."
        if ranges is not None:
            yield "source.value_ranges", "is set, but a soft obstacle has no contrast to estimate. Remove the key."
        return
    if ranges and any(ranges[0]):
        yield "source.value_ranges", background.replace("with 0", "with [0, 0]")
    for key, lowest in (("source.values", min(values)), ("source.value_ranges", min(ranges or [(0, 0)])[0])):
        if lowest <= -1:
            yield key, f"holds {lowest:g}, but a contrast is (c0 / c)^2 - 1, which is above -1 for any sound speed c."
