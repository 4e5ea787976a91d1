"""The cross-spectra of a steady sound, averaged over segments: whole matrices, and the field against a reference."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.files import Context
from sonoshape.inputs.readings import among
from sonoshape.inputs.recordings.fourier import (
    crossing_time,
    frequencies_for,
    phasors,
    usable_band,
    window_of,
)
from sonoshape.inputs.recordings.noise import floor_of, overlap_of, power_in_averages
from sonoshape.inputs.recordings.signals import ALL, BLOCK_VALUES, Recording, live_channels
from sonoshape.inputs.recordings.tones import SEVERAL, tones_in
from sonoshape.inputs.recordings.transient import Spectra
from sonoshape.inputs.rules import obstacle_to_strengths
from sonoshape.settings import Range, Settings

SEGMENT_SPREADS = 16  # a delay of 1/16 of a Hann window lowers a cross-spectrum by 2.5%
MIN_SEGMENTS = 8
MAX_SEGMENT = 2**18  # samples
PROBE_SEGMENTS, PROBE_BINS = 48, 256
COMPARED_CHANNELS = 32
MAX_MATRIX_VALUES = 2**25  # frequencies times channels squared: 512 MB
CHANCE_MARGIN = 1.2  # over the largest eigenvalue of noise alone, which overlapping segments raise a little
CLEAR_COHERENCE = 0.5
SECOND_SOURCE = 0.1  # of the first one's power


class Averages(NamedTuple):
    cross: Array  # (frequency, channel): G(channel, reference)
    power: Array  # (frequency, channel)
    matrix: Array  # (frequency, channel, channel): of all, or beyond MAX_MATRIX_VALUES of a few
    segments: float  # independent ones


def steady_spectra(
    recording: Recording, gate: range, reference: int | None, spread: float, settings: Settings, context: Context
) -> tuple[Spectra, int]:
    """The spectra and their reference channel. `spread` is the longest delay between two channels, in seconds."""
    chosen = settings.recording
    if len(recording.names) < 2:
        raise InputError(
            f"{recording.source}: a steady source needs two channels or more. Check recording.kind.",
            code="one-channel",
            key="recording.kind",
        )
    window = window_of(chosen.window or "hann", _segment_length(recording, gate, spread, settings, context))
    live = live_channels(recording, recording.blocks("Checking the channels", gate), context)
    found, best = _probe(recording, gate, window, live, settings)
    lines = _lines(recording, gate, len(window), found, settings, context)
    if lines is not None:
        best = _probe(recording, gate, window, live, settings, lines)[1]
    reference = best if reference is None else reference
    check_reference(recording.names[reference], live[reference])
    frequencies = frequencies_for(found, recording.rate, recording.source, settings) if lines is None else lines
    if settings.source.coherence == "independent":
        check_matrices(recording.source, len(frequencies), len(recording.names))
    whole = len(frequencies) * len(recording.names) ** 2 <= MAX_MATRIX_VALUES
    few = np.flatnonzero(live)[:: 1 + (live.sum() - 1) // COMPARED_CHANNELS]
    cross, power, matrix, count = _averages(recording, gate, window, frequencies, reference, ALL if whole else few)
    values = field_of(cross, power, reference)
    noise = power_in_averages(power, values, count, reference, live)
    overlap = overlap_of(frequencies, window, recording.rate) if lines is None else 1.0
    if not whole or must_be_coherent(settings):
        report_coherence(recording.source, among(matrix, few) if whole else matrix, count, context)
    filled = replace(
        chosen, gate=recording.times(gate), window=chosen.window or "hann", segment=len(window) / recording.rate
    )
    spectra = Spectra(frequencies, values[None], floor_of(noise, overlap, values), filled, lines is not None)
    if whole:
        spectra = replace(spectra, cross_spectra=matrix, averages=count / overlap)
    return spectra, reference


def check_reference(name: str, live: bool) -> None:
    if not live:
        message = f"recording.reference: channel {name} is silent. Choose another."
        raise InputError(message, code="silent-reference", key="recording.reference")


def must_be_coherent(settings: Settings) -> bool:
    return settings.source.coherence == "coherent" or obstacle_to_strengths(settings.source) is not None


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
    found = _probe(recording, gate, window_of("hann", size), live, settings)[0]
    return found is not None and found[1] - found[0] > 2 / crossing_time(settings) + 8 * recording.rate / size


def _lines(
    recording: Recording, gate: range, segment: int, found: Range | None, settings: Settings, context: Context
) -> Array | None:
    """The frequencies of a sound that is made of tones. Between them there is only leakage and noise."""
    tones = tones_in(recording, gate, segment, settings)
    step = recording.rate / segment
    # Few or faint lines are the sound only if nothing broader is coherent.
    alone = found is None or (found[1] - found[0] < 32 * step and tones.fill((found[0] - step, found[1] + step)))
    if not (tones.rule or (alone and len(tones.frequencies))):
        return None
    if len(tones.frequencies) < SEVERAL:
        context.warn(
            f"{recording.source}: the sound is only {len(tones.frequencies)} tone(s), at "
            f"{', '.join(f'{hz:.0f}' for hz in tones.frequencies)} Hz. So few frequencies say little about a shape: "
            "drive the source with noise, a pulse or more tones if you can.",
            code="few-tones",
        )
    return tones.frequencies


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
            f"{recording.source}: segments of {length / recording.rate:.3g} s are short beside delays of up to "
            f"{spread:.3g} s between channels, which weakens cross-spectra. Record longer, or raise recording.segment.",
            code="short-segments",
            key="recording.segment",
        )
    return length


def _probe(
    recording: Recording, gate: range, window: Array, live: Array, settings: Settings, lines: Array | None = None
) -> tuple[Range | None, int]:
    """From a few segments: the band where the channels share sound, and the one that best follows its main source."""
    size, channels = len(window), np.flatnonzero(live)
    channels = channels[:: 1 + len(channels) // 256]
    bins = np.unique(np.geomspace(3, size // 2, PROBE_BINS).astype(int))
    if lines is not None:
        bins = np.round(lines * size / recording.rate).astype(int)
    spectra = np.stack([each[bins] for each in recording.transforms(gate, window, PROBE_SEGMENTS, channels)], 1)
    count, power = spectra.shape[1], np.mean(np.abs(spectra) ** 2, axis=1)  # (bin, channel)
    _, strengths, shapes = np.linalg.svd(spectra / np.sqrt(count * power[:, None] + 1e-300), full_matrices=False)
    clear = clear_of_noise(strengths**2, len(channels), count)
    frequencies, level = bins * recording.rate / size, np.median(power, axis=1)
    found = usable_band(frequencies, level, clear, recording.rate, settings)
    low, high = (settings.recording.band or found if lines is None else None) or (0, np.inf)
    inside = np.abs(frequencies - (low + high) / 2) <= (high - low) / 2 if np.isfinite(high) else frequencies > 0
    share = np.abs(strengths[:, :1] * shapes[:, 0]) ** 2
    # A low quantile, so that the reference has no null in the band.
    return found, int(channels[np.quantile(share[inside] if inside.any() else share, 0.1, axis=0).argmax()])


def clear_of_noise(eigenvalues: Array, channels: int, averages: float) -> Array:
    """(bin,) bool: where the channels share much of their power, from the coherence matrices' descending eigenvalues.

    Sources are taken off one by one, while the next eigenvalue is above the Marchenko-Pastur edge of what is left.
    """
    chance = min((1 + np.sqrt(channels / averages)) ** 2, 0.7 * channels)  # what noise alone gives
    first = (eigenvalues[:, 0] - chance) / (channels - chance)
    taken = np.arange(max(min(eigenvalues.shape[1], int(averages)), 1))
    rows, columns = channels - taken, averages - taken
    left = np.cumsum(eigenvalues[:, ::-1], axis=1)[:, ::-1][:, taken]
    noise = left * averages / (rows * columns)  # each channel's own share of its power
    above = eigenvalues[:, taken] * averages > CHANCE_MARGIN * noise * (np.sqrt(rows) + np.sqrt(columns)) ** 2
    rank = np.minimum(np.cumprod(above, axis=1).sum(1), taken[-1])
    shared = np.where(rank > 1, np.maximum(first, 1 - noise[np.arange(len(rank)), rank]), first)
    enough = min(CLEAR_COHERENCE, max(shared.max() / 2, 0.1))
    # The weaker of many sources stay below the edge and pass for noise, so less is asked where there are many.
    return shared > np.where(rank > 2, enough / 2, enough)


def _segments(recording: Recording, gate: range, size: int) -> Iterator[Array]:
    """Batches (segment, channel, sample) of half-overlapping segments, each less its offset."""
    starts, batch = gate[: len(gate) - size + 1 : size // 2], max(BLOCK_VALUES // (size * len(recording.names)), 1)
    for first in recording.steps("Averaging the spectra", range(0, len(starts), batch)):
        some = starts[first : first + batch]
        block = recording.read(some[0], some[-1] + size)
        pieces = np.lib.stride_tricks.sliding_window_view(block, size, axis=0)[:: size // 2]
        yield pieces - pieces.mean(2, keepdims=True)


def _averages(
    recording: Recording, gate: range, window: Array, frequencies: Array, reference: int, compared: Array | slice
) -> Averages:
    scale = np.sqrt(2 / (recording.rate * (window**2).sum()))  # to a one-sided density
    basis = np.ascontiguousarray((phasors(frequencies, np.arange(len(window)) / recording.rate) * window * scale).T)
    sums: list[Array] = []
    count = 0
    for pieces in _segments(recording, gate, len(window)):
        flat = pieces.reshape(-1, len(window)) @ basis.view(float)
        spectra = flat.view(complex).reshape(*pieces.shape[:2], -1).transpose(2, 1, 0)  # (frequency, channel, segment)
        few = np.ascontiguousarray(spectra[:, compared])
        parts = (spectra * spectra[:, [reference]].conj()).sum(2), (np.abs(spectra) ** 2).sum(2), few @ few.conj().mT
        sums = (
            [np.add(total, part, out=total) for total, part in zip(sums, parts, strict=True)] if sums else list(parts)
        )
        count += len(pieces)
    half = len(window) // 2
    shared = (window[half:] @ window[:-half] / (window @ window)) ** 2  # between neighbouring segments
    cross, power, matrix = (total / count for total in sums)
    return Averages(cross, power, matrix, count / (1 + 2 * shared))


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
