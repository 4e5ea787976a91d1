"""The spectrum of a pulse: gate, window and transform, with a noise floor from a quiet stretch or from repeats."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.files import Context
from sonoshape.inputs.recordings.activity import activity_of, running_mean
from sonoshape.inputs.recordings.agreement import same_pattern, same_pulse
from sonoshape.inputs.recordings.fourier import frequencies_for, phasors, transform, usable_band, window_of
from sonoshape.inputs.recordings.gate import centred, gate_of, traces_around, unit_energy
from sonoshape.inputs.recordings.noise import floor_of, overlap_of, power_in_quiet, power_in_repeats
from sonoshape.inputs.recordings.signals import Recording, live_channels
from sonoshape.settings import Range, RecordingSettings, Settings

MAX_REPEATS = 1000
QUIET_GATES = 16  # the longest default quiet stretch, in gates
ECHOING = 1.2  # of the gate's power: a stretch after it that has more holds echoes, and is not quiet
CHANCE, LEAST_EXCESS = 6.0, 0.25  # of a default band's power over the noise's: for one channel, and for any number
POOLED = 0.1  # of the strongest frequency: the stretch over which that power is averaged


@dataclass(frozen=True, eq=False)
class Spectra:
    frequencies: Array
    values: Array  # (repeat, frequency, channel)
    std: Array | None  # (frequency, channel)
    settings: RecordingSettings  # with every choice filled in
    tonal: bool = False  # some of the frequencies are those of the sound's own lines
    cross_spectra: Array | None = None  # (frequency, channel, channel), of a steady sound
    averages: float | None = None
    bandwidths: Array | None = None  # (frequency, band)
    pure_tones: bool = False
    traces: Array | None = None
    instants: Array | None = None


@dataclass(frozen=True, eq=False)
class Take:
    recording: Recording
    gate: range
    zero: float  # s from the first sample: the instant that phases refer to


def transient_spectra(recordings: Sequence[Recording], travel: Range, settings: Settings, context: Context) -> Spectra:
    """`travel` holds the shortest and the longest time from the domain to a receiver."""
    chosen, recording = settings.recording, recordings[0]
    gate = gate_of(recording, travel, settings, context)
    recording.check_stretch(3 * len(gate), "Three times recording.gate")
    takes, window = _takes(recordings, gate, travel, chosen), window_of(chosen.window or "tukey", len(gate))
    for each in dict.fromkeys(take.recording for take in takes):
        live_channels(each, (each.read(t.gate.start, t.gate.stop) for t in takes if t.recording is each), context)
    quiet = _quiet(recording, gate, chosen)
    bins = np.fft.rfftfreq(len(gate), 1 / recording.rate)
    noise = None if quiet is None else power_in_quiet(recording, quiet, window, bins)
    power = np.abs(np.fft.rfft(centred(recording, gate) * window[:, None], axis=0) / recording.rate) ** 2
    is_later = quiet is not None and chosen.quiet is None and quiet.start >= gate.stop
    if is_later and noise is not None and noise.sum() > ECHOING * power.sum():
        noise = quiet = None
    found = None if chosen.band else _band(power, noise, bins, recording.rate, settings)
    frequencies = frequencies_for(found, recording.rate, recording.source, settings)
    values = np.stack([_spectrum(take, window, frequencies) for take in takes])
    overlap = overlap_of(frequencies, window, recording.rate)
    if noise is not None:
        noise = np.stack([np.interp(frequencies, bins, channel) for channel in noise.T], -1)
    if len(takes) > 1:
        kept = np.flatnonzero(same_pattern(values, noise, overlap))
        if kept[0] and chosen.gate is None and chosen.period is None:  # the odd take gave the gate and the lags
            _report_left_out(takes, kept, context)
            return transient_spectra([recordings[index] for index in kept.tolist()], travel, settings, context)
        values = values[kept]
        if chosen.start is None:
            values = _aligned(values, frequencies, len(gate) / recording.rate)
        alike = same_pulse(values, noise, overlap)
        _report_left_out(takes, kept[alike], context)
        values = values[alike]
    if len(values) > 1 and chosen.quiet is None:
        noise, quiet = power_in_repeats(values, overlap), None
    std = None if noise is None else floor_of(noise, overlap, values)
    times = {"gate": recording.times(gate), "quiet": None if quiet is None else recording.times(quiet)}
    filled = replace(chosen, window=chosen.window or "tukey", **times)  # type: ignore[arg-type]
    traces, instants = traces_around(recording, gate, travel)
    return Spectra(frequencies, values, std, filled, traces=traces, instants=instants)


def _report_left_out(takes: Sequence[Take], kept: Array, context: Context) -> None:
    if not (odd := [take for index, take in enumerate(takes) if index not in kept]):
        return
    periodic = takes[0].recording is takes[1].recording
    places = [f"at {t.gate.start / t.recording.rate:.4g} s" if periodic else t.recording.source for t in odd[:5]]
    listed = ", ".join(f"take {takes.index(take) + 1} ({place})" for take, place in zip(odd, places, strict=False))
    doubt = " Those that are kept are no majority, so check that they are the right ones." * (len(kept) <= len(odd))
    context.warn(
        f"Left out, since the field differs from that of the other takes: {listed}{', ...' * (len(odd) > 5)}. "
        f"Channels may be shifted or swapped, the trigger may be off, or something moved.{doubt}",
        code="take-left-out",
        key="recording.period" if periodic else "recording.repeats",
    )


def _takes(recordings: Sequence[Recording], gate: range, travel: Range, settings: RecordingSettings) -> list[Take]:
    first, zero = recordings[0], settings.start or 0.0
    if settings.period is not None:
        step = settings.period * first.rate
        count = int((first.length - gate.stop) / step) + 1
        if step < len(gate) - 1 or not 2 <= count <= MAX_REPEATS:
            raise InputError(
                f"recording.period = {settings.period:g} s must be at least the gate's {len(gate) / first.rate:g} s, "
                f"and give 2 to {MAX_REPEATS} pulses in {first.source}, not {count}. Correct it, or the gate.",
                code="bad-period",
                key="recording.period",
            )
        return [Take(first, _shifted(gate, int(n * step)), zero + n * settings.period) for n in range(count)]
    takes = [Take(first, gate, zero)]
    for other in recordings[1:]:
        shift = 0 if settings.start is not None else _lag(takes[0], other, (travel[1] - travel[0]) * first.rate)
        if gate.start + shift < 0 or gate.stop + shift > other.length:
            raise InputError(
                f"{other.source}: the gate around its pulse does not fit in it. Narrow recording.gate.",
                code="outside-recording",
                key="recording.gate",
            )
        takes.append(Take(other, _shifted(gate, shift), zero + shift / first.rate))
    return takes


def _shifted(samples: range, shift: int) -> range:
    return range(samples.start + shift, samples.stop + shift)


def _lag(first: Take, other: Recording, transit: float) -> int:
    """How many samples later the pulse comes in a take that had no trigger either."""
    span, size = activity_of(other, range(other.length), transit).span, len(first.gate)
    near = range(max(span.start - size, 0), min(span.start + 2 * size, other.length))
    stretches = centred(first.recording, first.gate), centred(other, near)
    spectra = [np.fft.rfft(unit_energy(own), 4 * size, axis=0) for own in stretches]
    peak = int(np.fft.irfft((spectra[1] * spectra[0].conj()).sum(1)).argmax())
    return near.start + (peak + size) % (4 * size) - size - first.gate.start


def _aligned(values: Array, frequencies: Array, duration: float) -> Array:
    """Take out what is left of each take's delay against the first, to a small part of a sample."""
    scaled = values / np.maximum(np.linalg.norm(values, axis=(0, 1)), 1e-300)
    cross = (scaled * scaled[0].conj()).sum(2)  # (repeat, frequency)
    reach = min(duration / 4, 0.5 / (frequencies[1] - frequencies[0]))
    trials = np.linspace(-reach, reach, 2 * min(math.ceil(16 * reach * frequencies[-1]), 10_000) + 1)
    delays, omega = trials[(cross @ phasors(frequencies, -trials)).real.argmax(1)], 2 * np.pi * frequencies
    left = cross * phasors(frequencies, -delays).T
    delays = delays + (left.imag @ omega) / np.maximum(np.abs(left) @ omega**2, 1e-300)
    return values * phasors(frequencies, -delays).T[..., None]


def _spectrum(take: Take, window: Array, frequencies: Array) -> Array:
    rate, samples = take.recording.rate, centred(take.recording, take.gate)
    return transform(samples * window[:, None], take.gate.start / rate - take.zero, rate, frequencies)


def _quiet(recording: Recording, gate: range, settings: RecordingSettings) -> range | None:
    """By default before the pulse, since echoes follow it."""
    if settings.quiet is not None:
        quiet = recording.samples(settings.quiet, "recording.quiet")
        if quiet.start < gate.stop and gate.start < quiet.stop:
            start, stop = recording.times(gate)
            raise InputError(
                f"recording.quiet overlaps the gate, {start:g} to {stop:g} s. Move it to noise alone.",
                code="quiet-in-gate",
                key="recording.quiet",
            )
        return quiet
    before, after = range(gate.start)[-QUIET_GATES * len(gate) :], range(gate.stop, recording.length)
    after = after[-QUIET_GATES * len(gate) :]
    return next((side for side in (before, after) if len(side) >= max(len(gate) / 4, 32)), None)


def _band(power: Array, noise: Array | None, bins: Array, rate: float, settings: Settings) -> Range | None:
    """`power` and `noise` are (bin, channel)."""
    live = power.any(0)
    # Only to find the band, before the repeats are transformed: without a quiet stretch, the faintest bins are noise.
    power, floor = running_mean(power[:, live], 3), None if noise is None else _usual(noise[:, live])
    floor = np.quantile(_usual(power), 0.1) if floor is None else floor
    pooled = int(np.clip(POOLED * np.argmax(_usual(power) - floor), 1, 63))
    signal, floor = running_mean(_usual(power) - floor, pooled), running_mean(floor + 0 * bins, pooled)
    clear = signal > floor * max(CHANCE / np.sqrt(live.sum() * max(pooled / 3, 1)), LEAST_EXCESS)
    return usable_band(bins, signal, clear, rate, settings)


def _usual(power: Array) -> Array:
    """(bin,): the mean over the channels, of which a straight edge reaches only a few. The loudest tenth are capped."""
    return np.minimum(power, np.quantile(power, 0.9, axis=1, keepdims=True, method="lower")).mean(1)
