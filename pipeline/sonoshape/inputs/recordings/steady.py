"""The cross-spectra of a steady sound, averaged over segments: whole matrices, and the field against a reference."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.files import Context
from sonoshape.inputs.formats.matrices import check_left, definite
from sonoshape.inputs.readings import among
from sonoshape.inputs.recordings.fourier import crossing_time, phasors, window_of
from sonoshape.inputs.recordings.lines import (
    AS_ONE,
    SHARED,
    Spectrum,
    compared,
    lines_of,
    must_be_coherent,
    probed,
    shared_by,
)
from sonoshape.inputs.recordings.noise import floor_of, overlap_of, power_in_averages
from sonoshape.inputs.recordings.signals import ALL, BLOCK_VALUES, Recording, live_channels
from sonoshape.inputs.recordings.tones import SEVERAL, tones_in
from sonoshape.inputs.recordings.transient import Spectra
from sonoshape.inputs.recordings.widths import bandwidths
from sonoshape.settings import Settings

SEGMENT_SPREADS = 16  # a delay of 1/16 of a Hann window lowers a cross-spectrum by 2.5%
MIN_SEGMENTS = 8
MAX_SEGMENT = 2**18  # samples
PROBE_SEGMENTS, PROBE_PIECES = 48, 3072  # a small array has more segments, to make so many with its channels
MAX_MATRIX_VALUES = 2**25  # frequencies times channels squared: 512 MB
LEAST_LEFT = 0.02  # of a density, once its background is subtracted: any less is scatter
CLEAR_COHERENCE = 0.5
SECOND_SOURCE = 0.1  # of the first one's power


class Averages(NamedTuple):
    level: Array  # (bin,): the median channel's density
    cross: Array  # (frequency, channel): G(channel, reference)
    power: Array  # (frequency, channel)
    matrix: Array  # (frequency, channel, channel): of all, or beyond MAX_MATRIX_VALUES of a few
    segments: float  # independent ones


def steady_spectra(
    recording: Recording,
    background: Recording | None,
    gate: range,
    reference: int | None,
    spread: float,
    resolved: float,
    settings: Settings,
    context: Context,
) -> tuple[Spectra, int]:
    """The spectra and their reference channel.

    `spread` bounds the delay between two paths, in seconds. The array resolves the domain from `resolved` Hz up.
    """
    chosen = settings.recording
    if len(recording.names) < 2:
        raise InputError(
            f"{recording.source}: a steady source needs two channels or more. Check recording.kind.",
            code="one-channel",
            key="recording.kind",
        )
    window = window_of(chosen.window or "hann", _segment_length(recording, gate, spread, settings, context))
    live = live_channels(recording, recording.blocks("Checking the channels", gate), context)
    spectrum, pieces = _probe(recording, gate, window, live, AS_ONE if must_be_coherent(settings) else SHARED)
    tones = tones_in(recording, gate, len(window), settings, resolved).frequencies
    lines = lines_of(spectrum, tones, resolved, len(live), recording.source, settings)
    lines.report_cut(chosen, recording.source, context)
    frequencies, tonal = lines.frequencies, bool(lines.is_tone.all())
    if tonal and len(frequencies) < SEVERAL:
        context.warn(
            f"{recording.source}: the sound is only {len(frequencies)} tone(s), at "
            f"{', '.join(f'{hz:.0f}' for hz in frequencies)} Hz. So few frequencies say little about a shape: "
            "drive the source with noise, a pulse or more tones if you can.",
            code="few-tones",
        )
    if reference is None:
        in_band = spectrum.nearest(lines.in_band)
        reference = int(_probed_channels(live)[best_channel(*_principal(pieces[in_band]))])
    check_reference(recording.names[reference], live[reference])
    if settings.source.coherence == "independent" or background:
        check_matrices(recording.source, len(frequencies), len(recording.names))
    whole = len(frequencies) * len(recording.names) ** 2 <= MAX_MATRIX_VALUES
    few = compared(np.flatnonzero(live))
    level, cross, power, matrix, count = _averages(recording, gate, window, frequencies, reference, few, whole)
    densities = np.median(power[:, few], axis=1)
    if background:
        if background.length < MIN_SEGMENTS / 2 * len(window):
            message = f"recording.background: {background.source} is too short for {MIN_SEGMENTS} segments."
            raise InputError(f"{message} Record it for longer.", code="bad-segment", key="recording.background")
        alone = _averages(background, range(background.length), window, frequencies, reference, few, whole)
        level, densities = _less(level, alone.level), _less(densities, np.median(alone.power[:, few], axis=1))
        check_left(recording.source, np.einsum("fii->fi", matrix - alone.matrix).real)
        matrix = np.array([definite(own) for own in matrix - alone.matrix])
        cross, power = matrix[:, :, reference], np.einsum("fii->fi", matrix).real
    values = field_of(cross, power, reference)
    noise = power_in_averages(power, values, count, reference, live)
    overlap = 1.0 if tonal else overlap_of(lines.in_band, window, recording.rate)
    if not whole or must_be_coherent(settings):
        report_coherence(recording.source, among(matrix, few) if whole else matrix, count, context)
    filled = replace(
        lines.settings,
        gate=recording.times(gate),
        window=chosen.window or "hann",
        segment=len(window) / recording.rate,
    )
    spectra = Spectra(frequencies, values[None], floor_of(noise, overlap, values), filled, lines.has_tones)
    spectra = replace(spectra, bandwidths=bandwidths(lines, level, densities), pure_tones=tonal)
    if whole:
        spectra = replace(spectra, cross_spectra=matrix, averages=count / overlap)
    return spectra, reference


def _less(density: Array, background: Array) -> Array:
    return np.maximum(density - background, LEAST_LEFT * density)


def check_reference(name: str, live: bool) -> None:
    if not live:
        message = f"recording.reference: channel {name} is silent. Choose another."
        raise InputError(message, code="silent-reference", key="recording.reference")


def best_channel(strengths: Array, shapes: Array) -> int:
    """The one that best follows the main source. It goes by a low quantile, so that it has no null in the band."""
    return int(np.quantile(strengths[:, :1] * np.abs(shapes) ** 2, 0.1, axis=0).argmax())


def check_matrices(source: str, frequencies: int, channels: int) -> None:
    if frequencies * channels**2 > MAX_MATRIX_VALUES:
        raise InputError(
            f"{source}: the cross-spectra of {channels} channels at {frequencies} frequencies exceed the limit of "
            f"{MAX_MATRIX_VALUES:,} values. Lower recording.frequencies, or use fewer channels.",
            code="limit",
            key="recording.frequencies",
        )


def holds_steady_sound(recording: Recording, gate: range, spread: float, settings: Settings) -> bool:
    """Whether the channels share a sound from which a shape could be found. Their own noise and mains hum are not."""
    size = min(max(round(SEGMENT_SPREADS * spread * recording.rate), 64), MAX_SEGMENT, len(gate) // (2 * MIN_SEGMENTS))
    if size < max(2 * spread * recording.rate, 64) or len(recording.names) < 3:
        return False
    live = np.ptp(recording.read(gate.start, gate.start + size), axis=0) > 0
    if live.sum() < 3:
        return False
    if tones_in(recording, gate, size, settings).rule:
        return True
    spectrum = _probe(recording, gate, window_of("hann", size), live, AS_ONE / 2)[0]
    return bool(spectrum.broad(np.empty(0), 0).sum() - 8 > 2 / crossing_time(settings) * size / recording.rate)


def _segment_length(recording: Recording, gate: range, spread: float, settings: Settings, context: Context) -> int:
    longest, given = min(2 * len(gate) // (MIN_SEGMENTS + 1), MAX_SEGMENT), settings.recording.segment
    usual = min(max(SEGMENT_SPREADS * spread * recording.rate, 64), longest)
    length = round(usual if given is None else min(given * recording.rate, 1e18))
    if not 16 <= length <= longest:
        raise InputError(
            f"{recording.source}: recording.segment must hold 16 to {MAX_SEGMENT:,} samples, and fit {MIN_SEGMENTS} "
            f"times, half overlapping, into the gate's {len(gate):,}; it holds {length:,}. Change it, or the gate.",
            code="bad-segment",
            key="recording.segment",
        )
    recording.check_stretch(length, "recording.segment")
    if length < SEGMENT_SPREADS / 2 * spread * recording.rate:
        context.warn(
            f"{recording.source}: segments of {length / recording.rate:.3g} s are short beside the {spread:.3g} s by "
            "which paths may differ, which weakens cross-spectra. Record longer, or raise recording.segment.",
            code="short-segments",
            key="recording.segment",
        )
    return length


def _probed_channels(live: Array) -> Array:
    return np.flatnonzero(live)[:: 1 + live.sum() // 256]


def _probe(recording: Recording, gate: range, window: Array, live: Array, least: float) -> tuple[Spectrum, Array]:
    """From a few segments. Their transforms (bin, segment, channel) come with it, each channel of unit power."""
    size, segments = len(window), max(PROBE_SEGMENTS, PROBE_PIECES // int(live.sum()))
    pieces = np.stack(list(recording.transforms(gate, window, segments, _probed_channels(live))), 1)
    (_, count, channels), power = pieces.shape, np.mean(np.abs(pieces) ** 2, axis=1)
    pieces /= np.sqrt(count * power[:, None] + 1e-300)
    hz, probes = np.fft.rfftfreq(size, 1 / recording.rate), probed(np.arange(3, size // 2))
    shared = shared_by(_principal(pieces[probes])[0], channels, count, least)
    strengths = np.linalg.svdvals(pieces[:, :PROBE_SEGMENTS, compared(np.arange(channels))]) ** 2
    return Spectrum.of(hz, np.median(power, axis=1), strengths, probes, shared, recording.rate), pieces


def _principal(pieces: Array) -> tuple[Array, Array]:
    """The coherence matrices' descending eigenvalues, and their first eigenvectors."""
    _, sizes, shapes = np.linalg.svd(pieces, full_matrices=False)
    return sizes**2, shapes[:, 0]


def _segments(recording: Recording, gate: range, size: int) -> Iterator[Array]:
    """Batches (segment, channel, sample) of half-overlapping segments, each less its offset."""
    starts, batch = gate[: len(gate) - size + 1 : size // 2], max(BLOCK_VALUES // (size * len(recording.names)), 1)
    for first in recording.steps("Averaging the spectra", range(0, len(starts), batch)):
        some = starts[first : first + batch]
        block = recording.read(some[0], some[-1] + size)
        pieces = np.lib.stride_tricks.sliding_window_view(block, size, axis=0)[:: size // 2]
        yield pieces - pieces.mean(2, keepdims=True)


def _averages(
    recording: Recording, gate: range, window: Array, frequencies: Array, reference: int, few: Array, whole: bool
) -> Averages:
    scale = np.sqrt(2 / (recording.rate * (window**2).sum()))  # to a one-sided density
    basis = np.ascontiguousarray((phasors(frequencies, np.arange(len(window)) / recording.rate) * window * scale).T)
    sums: list[Array] = []
    count = 0
    for pieces in _segments(recording, gate, len(window)):
        flat = pieces.reshape(-1, len(window)) @ basis.view(float)
        spectra = flat.view(complex).reshape(*pieces.shape[:2], -1).transpose(2, 1, 0)  # (frequency, channel, segment)
        compared = np.ascontiguousarray(spectra[:, ALL if whole else few])
        parts = (
            (np.abs(np.fft.rfft(pieces[:, few] * (window * scale))) ** 2).sum(0),
            (spectra * spectra[:, [reference]].conj()).sum(2),
            (np.abs(spectra) ** 2).sum(2),
            compared @ compared.conj().mT,
        )
        sums = (
            [np.add(total, part, out=total) for total, part in zip(sums, parts, strict=True)] if sums else list(parts)
        )
        count += len(pieces)
    half = len(window) // 2
    shared = (window[half:] @ window[:-half] / (window @ window)) ** 2  # between neighbouring segments
    levels, cross, power, matrix = (total / count for total in sums)
    return Averages(np.median(levels, axis=0), cross, power, matrix, count / (1 + 2 * shared))


def field_of(cross: Array, power: Array, reference: int) -> Array:
    """(frequency, channel): G(i, ref) / sqrt(G(ref, ref))."""
    own = np.sqrt(np.maximum(power[:, reference], 1e-300))
    values = cross / own[:, None]
    values[:, reference] = own
    return values


def report_coherence(source: str, matrix: Array, count: float, context: Context) -> None:
    first, second = _source_shares(matrix, count)
    if np.median(second) > SECOND_SOURCE:
        cause = f"beside the strongest, the channels share further sound of about {np.median(second):.0%} of its power"
    elif np.median(first) < CLEAR_COHERENCE:
        cause = f"only {np.median(first):.0%} of the channels' power is common to them"
    else:
        return
    context.warn(
        f"{source}: the field is not that of one coherent source: {cause}. This case takes all parts of the source "
        "to move together, so the shape may be wrong. Narrow recording.band, silence other sources and echoes, or "
        'set source.coherence = "independent".',
        code="not-coherent",
        key="recording.band",
    )


def _source_shares(matrix: Array, count: float) -> tuple[Array, Array]:
    """(frequency,) each: the strongest source's share of the power, and what else is correlated, relative to it.

    Each channel's own noise lies on the diagonal of the coherence matrix, so one source is fitted to the rest of it.
    """
    root = np.sqrt(np.einsum("fii->fi", matrix).real) + 1e-150
    coherence, diagonal = matrix / (root[:, :, None] * root[:, None]), np.eye(root.shape[1], dtype=bool)
    model = coherence
    for _ in range(8):
        strengths, shapes = np.linalg.eigh(np.where(diagonal, model, coherence))
        model = strengths[:, -1, None, None] * shapes[:, :, -1:] * shapes[:, None, :, -1].conj()
    shares = np.minimum(np.einsum("fii->fi", model).real, 1)
    chance = (1 - shares[:, :, None]) * (1 - shares[:, None]) / count
    left = (np.abs(coherence - model) ** 2 - chance)[:, ~diagonal].sum(1)
    common = (np.abs(model) ** 2)[:, ~diagonal].sum(1)
    return np.median(shares, axis=1), np.sqrt(np.maximum(left, 0) / (common + 1e-300))
