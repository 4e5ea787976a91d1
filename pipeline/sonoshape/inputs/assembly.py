"""The third step, for files and arrays alike: from readings to a checked `Problem`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.capabilities import METHODS
from sonoshape.errors import InputError
from sonoshape.geometry.domains import domain_of
from sonoshape.inputs.calibration import calibrated, calibration_gains
from sonoshape.inputs.curves import read_spectrum
from sonoshape.inputs.files import Context
from sonoshape.inputs.geometry import IN_PLANE, check_apertures, check_receivers, check_scale
from sonoshape.inputs.incident import incident_scale
from sonoshape.inputs.kernel import Kernel, paths_of
from sonoshape.inputs.noise import with_covariance, with_noise
from sonoshape.inputs.readings import Readings, measurement_of
from sonoshape.inputs.receivers import Receivers, moved
from sonoshape.inputs.rivals import settled
from sonoshape.inputs.rules import check_sectors
from sonoshape.inputs.scatterer_rules import check_scatterer, not_for_a_scatterer
from sonoshape.problem import Measurement, Problem
from sonoshape.provenance import input_files
from sonoshape.settings import AIR, ESTIMATED_SPECTRA, ScattererSettings, Settings


def settled_problem(
    read: Callable[[Settings, Context], tuple[Readings, Settings]],
    settings: Settings,
    context: Context,
    kernel: Kernel | None = None,
    covariance: Array | None = None,
) -> Problem:
    """`read` is called again where the data speak against a guess."""
    if kernel is not None:
        context = replace(context, stated=context.stated | {"kernel"})
    return settled(lambda *case: _problem_of(*read(*case), case[1], kernel, covariance), settings, context)


def _problem_of(
    readings: Readings, settings: Settings, context: Context, kernel: Kernel | None, covariance: Array | None
) -> Problem:
    if readings.emitters is not None:
        settings = replace(settings, scatterer=ScattererSettings(settings.scatterer.kind or "penetrable"))
        check_scatterer(settings)
        if kernel is not None:
            cause = "whose solvers know free space in two dimensions alone"
            raise not_for_a_scatterer("kernel", f"of your own cannot go with a scatterer, {cause}. Leave it out.")
    if settings.source.coherence == "independent" and readings.cross_spectra is None:
        raise InputError(
            f'source.coherence = "independent" needs cross-spectra, which {readings.source} does not give. '
            "Give a recording of a steady sound or its cross-spectral matrices, or remove the key.",
            code="no-cross-spectra",
            key="source.coherence",
        )
    check_sectors(settings, readings.cross_spectra is not None)
    emitters = readings.emitters and _placed(readings.emitters, settings)
    readings = replace(readings, receivers=_placed(readings.receivers, settings), emitters=emitters)
    _, readings, _ = measurement_of(readings)
    gains = calibration_gains(readings, settings, context)
    measurement, readings, receivers = measurement_of(calibrated(readings, gains))
    check_scale(measurement, settings)
    for index in np.flatnonzero(~np.diff(receivers.positions, axis=0).any(1))[:1]:
        first, second = receivers.names[index : index + 2]
        context.warn(
            f"{receivers.places[index + 1]}: receivers {first} and {second} have the same position.",
            code="same-position",
        )
    if kernel is None:
        check_receivers(receivers, settings)
    check_apertures(receivers, settings)
    scale = np.ones(len(gains))
    if readings.emitters is not None:
        check_receivers(readings.emitters, settings, "emitter")
        scale, settings = incident_scale(readings, settings, context)
        (measurement, readings, _), gains = measurement_of(calibrated(readings, scale)), gains * scale
    paths = None if kernel is None else paths_of(kernel, receivers, measurement.frequencies, settings)
    if (name := settings.source.spectrum) is not None and name not in (*ESTIMATED_SPECTRA, "flat"):
        measurement = replace(measurement, spectrum=read_spectrum(name, measurement.frequencies, settings, context))
    if covariance is not None:
        measurement = with_covariance(measurement, covariance, "covariance", readings, gains, settings)
    measurement = with_noise(measurement, readings, gains, scale, settings, context)
    if "medium.sound_speed" in context.guessed and (paths is None or paths.radial is None):
        settings = _with_speed_range(settings, measurement)
    return Problem(settings, measurement, paths, tuple(context.findings), inputs=input_files(context.opened))


def _with_speed_range(settings: Settings, measurement: Measurement) -> Settings:
    """For the default speed, where the data have no absolute times. Those would tell the speed by themselves."""
    is_timed = not (settings.source.spectrum in ESTIMATED_SPECTRA or measurement.unknown_start)
    is_open = measurement.emitters is None and (measurement.reference is not None or not is_timed)
    if not is_open or settings.medium.sound_speed_range or not METHODS[settings.method.name].estimates:
        return settings
    return replace(settings, medium=replace(settings.medium, sound_speed_range=AIR))


def _placed(receivers: Receivers, settings: Settings) -> Receivers:
    """In the problem's axes. A z that is only rounding becomes 0."""
    positions = moved(receivers.positions, settings)
    positions[np.abs(positions[:, 2]) <= IN_PLANE * domain_of(settings.domain).radius, 2] = 0
    return replace(receivers, positions=positions)
