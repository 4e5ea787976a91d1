"""From a recording and its receivers to `Readings`, with the recording's settings filled in."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.capabilities import METHODS
from sonoshape.errors import InputError
from sonoshape.geometry.axes import turned
from sonoshape.geometry.domains import domain_of
from sonoshape.inputs.calibration import calibrated
from sonoshape.inputs.files import Context
from sonoshape.inputs.formats.matrices import Matrices
from sonoshape.inputs.formats.stored import Stored
from sonoshape.inputs.geometry import distance_range
from sonoshape.inputs.keys import with_overrides
from sonoshape.inputs.own_settings import with_own_settings
from sonoshape.inputs.readings import Readings, among
from sonoshape.inputs.receivers import Receivers, chosen, indices_of, moved, numbered
from sonoshape.inputs.recordings.activity import CLEAR_CONTRAST, Activity, activity_of
from sonoshape.inputs.recordings.channels import check_units, recording_of
from sonoshape.inputs.recordings.cross_spectra import given_spectra
from sonoshape.inputs.recordings.fourier import crossing_time
from sonoshape.inputs.recordings.lines import resolving
from sonoshape.inputs.recordings.scale import check_lengths
from sonoshape.inputs.recordings.signals import Recording
from sonoshape.inputs.recordings.steady import SEGMENT_SPREADS, holds_steady_sound, steady_spectra
from sonoshape.inputs.recordings.tones import EDGE
from sonoshape.inputs.recordings.transient import Spectra, transient_spectra
from sonoshape.inputs.rules import beyond_the_paper, refuse_keys, shown
from sonoshape.settings import IN_LIQUID, Range, RecordingSettings, Settings

KEYS_OF = {
    "transient": ("start", "quiet", "period", "repeats"),
    "steady": ("reference", "segment", "lowest", "background"),
}
OF_SAMPLES = ("layout", "sample_rate", "gate", "window", "segment")
CROWD, BUSY = 16, 0.2  # so many loud events, which fill this share of a recording, are a steady sound's own swells
LONGEST_PULSE = 4 * SEGMENT_SPREADS  # in transit times: a longer sound is averaged like a steady one
LONGEST_SCAN = 8  # in the longest travel times


def _by_label(receivers: Receivers, labels: Sequence[str]) -> Receivers:
    """In the order of the channels, where the recording calls these by the receivers' names."""
    rows, wanted = {name.casefold(): row for row, name in enumerate(receivers.names)}, [*map(str.casefold, labels)]
    return receivers.take([rows[label] for label in wanted]) if sorted(rows) == sorted(wanted) else receivers


def readings_of(
    takes: Sequence[Stored], receivers: Receivers, settings: Settings, context: Context
) -> tuple[Readings, Settings]:
    first, *_ = recordings = [recording_of(take, settings.recording, context) for take in takes]
    _check_recordings(recordings, settings.recording)
    receivers, used = matched(takes[0], _by_label(receivers, [each.label for each in takes[0].channels]), settings)
    settings = with_own_settings(settings, takes[0].setup, receivers.positions[used], context)
    if settings.receivers.calibration is None:
        check_units(first.source, [takes[0].channels[index] for index in used], context)
    recordings = [replace(recording, names=receivers.names) for recording in recordings]
    positions = moved(receivers.positions[used], settings)
    check_lengths(first, turned(receivers.positions[used], settings.source.plane), positions, settings, context)
    near, far = distance_range(positions, settings.domain)
    travel = near / settings.medium.sound_speed, far / settings.medium.sound_speed
    kind, gate = _kind(recordings[0].take(used), travel, settings, context)
    given, settings = settings, _for_recording(settings, kind)
    if kind == "steady":
        late = int(first.delays.max().round())  # only between these do all channels have samples
        gate = range(max(gate.start, late), min(gate.stop, first.length - late))
        spectra, reference = _steady(recordings, gate, used, positions, settings, context)
    else:
        spectra, reference = transient_spectra([r.take(used) for r in recordings], travel, settings, context), None
    spectra = replace(spectra, settings=replace(spectra.settings, sample_rate=first.rate))
    readings = _readings(first.source, receivers, used, spectra, reference)
    if (lags := (first.delays - first.delays.round()) / first.rate).any():
        readings = calibrated(readings, np.exp(2j * np.pi * readings.frequencies * lags[readings.channels]))
    return readings, _filled(settings, given, spectra)


def readings_of_matrices(
    matrices: Matrices, receivers: Receivers, settings: Settings, context: Context
) -> tuple[Readings, Settings]:
    needless = [*OF_SAMPLES, *KEYS_OF["transient"], *["kind"] * (settings.recording.kind == "transient")]
    refuse_keys(settings.recording, f"{matrices.source} holds the cross-spectra of a steady sound", needless)
    receivers, used = matched(matrices, receivers, settings)
    matrices = replace(matrices, convention=settings.recording.time_convention or matrices.convention)
    if matrices.averages is not None and settings.recording.averages is None:
        settings = with_overrides(settings, {"recording.averages": matrices.averages})
    settings = with_own_settings(settings, matrices.setup, receivers.positions[used], context)
    given, settings = settings, _for_recording(settings, "steady")
    channels, named = _with_reference(receivers.names, used, settings)
    resolved = resolving(moved(receivers.positions[used], settings), settings)
    spectra, reference = _of_receivers(
        *given_spectra(matrices, channels, named, resolved, settings, context), receivers.names, channels, used
    )
    return _readings(matrices.source, receivers, used, spectra, reference), _filled(settings, given, spectra)


def _readings(source: str, receivers: Receivers, used: list[int], spectra: Spectra, reference: int | None) -> Readings:
    return Readings(
        source,
        receivers,
        np.repeat(spectra.frequencies, len(used)),
        np.tile(used, len(spectra.frequencies)),
        spectra.values.reshape(len(spectra.values), -1),
        None if spectra.std is None else spectra.std.ravel(),
        std_is_floor=spectra.std is not None,
        unknown_start=spectra.settings.start is None and reference is None,
        reference=reference,
        cross_spectra=None if spectra.cross_spectra is None else among(spectra.cross_spectra, np.argsort(used)),
        averages=spectra.averages,
        bandwidths=spectra.bandwidths,
        pure_tones=spectra.pure_tones,
        traces=spectra.traces,
        instants=spectra.instants,
    )


def _filled(settings: Settings, given: Settings, spectra: Spectra) -> Settings:
    if spectra.tonal and given.source.spectrum is None:  # neighbouring lines may differ by any factor
        settings = replace(settings, source=replace(settings.source, spectrum="free"))
    if spectra.bandwidths is not None:  # its lines follow from its band, and are not evenly spaced
        return replace(settings, recording=spectra.settings)
    band, count = (float(spectra.frequencies[0]), float(spectra.frequencies[-1])), len(spectra.frequencies)
    if count == 1:
        band = band[0] * (1 - EDGE), band[1] * (1 + EDGE)
    return replace(settings, recording=replace(spectra.settings, band=band, frequencies=max(count, 2)))


def matched(recording: Stored | Matrices, receivers: Receivers, settings: Settings) -> tuple[Receivers, list[int]]:
    """A receiver for every channel, and the channels in use. Positions are given for all, or for those alone."""
    names = numbered(len(recording.channels) if isinstance(recording, Stored) else recording.values.shape[1])
    if len(receivers) == len(names):
        return receivers, chosen(receivers.names, settings.receivers)
    selecting = settings.receivers.use is not None or settings.receivers.drop is not None
    used = chosen(names, settings.receivers)
    if len(receivers) != len(used):
        raise InputError(
            f"{recording.source} has {len(names)} channels{f', {len(used)} of them in use' if selecting else ''}, but "
            f"{receivers.places[0].split(', ')[0]} gives {len(receivers)} positions. Give one for each channel, or "
            "name the channels that they belong to in receivers.use.",
            code="channel-count",
            key="receivers.use",
        )
    listed = indices_of(settings.receivers.use or (), names, "receivers.use")
    if listed != sorted(listed):
        raise InputError(
            "receivers.use is not in ascending order, so it is unclear which position belongs to which channel. "
            "Sort it, and list the positions in the channels' order.",
            code="channel-order",
            key="receivers.use",
        )
    spread = receivers.take(np.minimum(np.searchsorted(used, np.arange(len(names))), len(used) - 1))
    return replace(spread, names=names), used


def _check_recordings(recordings: Sequence[Recording], settings: RecordingSettings) -> None:
    first, key = recordings[0], "recording.background" if settings.background else "recording.repeats"
    refuse_keys(settings, f"{first.source} is a recording", ["averages", "time_convention"])
    for other in recordings[1:]:
        if (other.rate, len(other.names)) != (first.rate, len(first.names)):
            raise InputError(
                f"{key}: {other.source} has {len(other.names)} channels at {other.rate:g} Hz, but "
                f"{first.source} has {len(first.names)} at {first.rate:g} Hz. Give takes of the same set-up.",
                code="takes-differ",
                key=key,
            )
        if np.ptp(other.delays - other.delays.round() - first.delays + first.delays.round()) > 0.01:
            message = f"{key}: the channels of {other.source} begin at other fractions of a sample."
            raise InputError(f"{message} Give takes of the same set-up.", code="takes-differ", key=key)
    if settings.band is not None and settings.band[1] > first.rate / 2:
        raise InputError(
            f"recording.band reaches {settings.band[1]:g} Hz, but {first.source}, sampled at {first.rate:g} Hz, holds "
            f"nothing above {first.rate / 2:g} Hz. Lower it, or check recording.sample_rate.",
            code="band-too-high",
            key="recording.band",
        )


def _is_scan(seconds: float, travel: Range, settings: Settings) -> bool:
    """Its signal may fill it, or lie under a channel's noise. But it ends soon after the sound has arrived."""
    return settings.medium.sound_speed > IN_LIQUID and seconds < LONGEST_SCAN * travel[1]


def _kind(recording: Recording, travel: Range, case: Settings, context: Context) -> tuple[str, range]:
    """Stated, implied by other keys, or seen in the recording; and the samples in which a steady source is on."""
    settings = case.recording
    implied = {kind: key for kind, keys in KEYS_OF.items() for key in keys if getattr(settings, key) is not None}
    kind: str | None = settings.kind
    kind = kind or next(iter(implied), None)
    for other, key in implied.items():
        if other != kind:
            cause = f"recording.kind is {shown(kind)}" if settings.kind else f"recording.{implied[kind or '']} is set"
            raise InputError(
                f"recording.{key} is for a {other} source, but {cause}. Remove one of the two.",
                code="contradiction",
                key=f"recording.{key}",
            )
    within = recording.samples(settings.gate, "recording.gate") if settings.gate else range(recording.length)
    kind = kind or ("transient" if _is_scan(recording.length / recording.rate, travel, case) else None)
    if kind == "transient" or (kind and settings.gate):
        return kind, within
    transit = (travel[1] - travel[0]) * recording.rate
    activity, longest = activity_of(recording, within, transit), max(LONGEST_PULSE * transit, 1024)
    if len(activity.rivals) >= CROWD and len(activity.rivals) * len(activity.span) > BUSY * len(within):
        return "steady", within
    on = activity.span if activity.is_pulse else within
    if not settings.gate and (steady := _steady_beside(recording, activity, travel[1] - travel[0], case)):
        (begins, ends), (start, stop) = recording.times(on), recording.times(steady)
        found = f"{recording.source} holds a steady sound, and a louder one from {begins:.4g} to {ends:.4g} s."
        if kind == "steady" and len(on) < len(steady):
            context.warn(
                f"{found} Only {start:.4g} to {stop:.4g} s is used. Set recording.gate to choose yourself.",
                code="event-passed-over",
                key="recording.gate",
            )
            return kind, steady
        context.warn(
            f'{found} The louder one is used. If it is a disturbance, set recording.kind = "steady" and '
            f"recording.gate = [{start:.6g}, {stop:.6g}]. If it is the source, set recording.gate around it.",
            code="event-over-steady-sound",
            key="recording.gate",
        )
    if kind is None and len(on) <= (longest if activity.is_pulse else max(longest / 4, 1024)):
        if activity.contrast < CLEAR_CONTRAST and not settings.gate:
            context.warn(
                f"{recording.source}: the sound at {activity.span.start / recording.rate:.4g} s stands out only a "
                'little, but was taken for the pulse. Set recording.kind to "transient" or "steady" to be sure.',
                code="faint-pulse",
                key="recording.kind",
            )
        return "transient", within
    return "steady", on if len(on) > longest and not settings.gate else within


def _steady_beside(recording: Recording, activity: Activity, spread: float, settings: Settings) -> range | None:
    """The longest stretch between loud events, if it is not silent. Its first part may hold an event's echoes."""
    if not activity.is_pulse:
        return None
    length = len(activity.span)
    starts = sorted([activity.span.start, *activity.rivals])
    gaps = [range(max(starts[0] - length, 0))]
    for start, following in zip(starts, [*starts[1:], recording.length + length], strict=True):
        gap = range(start + 2 * length, following - length)
        gaps.append(gap[len(gap) // 4 :])
    longest = max(gaps, key=len)
    return longest if holds_steady_sound(recording, longest, spread, settings) else None


def _for_recording(settings: Settings, kind: str) -> Settings:
    if not METHODS[settings.method.name].estimates:
        if kind == "steady":
            raise beyond_the_paper(settings, "use a reference channel, which a steady source needs")
        if settings.source.spectrum is None:
            remedy = 'set source.spectrum to a file or to "flat", and recording.start to the time of the pulse'
            raise beyond_the_paper(settings, "estimate a recording's spectrum", remedy)
        if settings.recording.start is None:
            raise beyond_the_paper(settings, "estimate when the source fired", "set recording.start")
    source = replace(settings.source, spectrum=settings.source.spectrum or "smooth")
    return replace(settings, source=source, recording=replace(settings.recording, kind=kind))  # type: ignore[arg-type]


def _steady(
    takes: Sequence[Recording], gate: range, used: list[int], positions: Array, settings: Settings, context: Context
) -> tuple[Spectra, int | None]:
    """A second take is the background."""
    recording = takes[0]
    channels, named = _with_reference(recording.names, used, settings)
    distances = np.hypot(np.linalg.norm(positions[:, :2] - domain_of(settings.domain).center, axis=1), positions[:, 2])
    lead = distances.max() if len(channels) > len(used) else np.ptp(distances)
    spread = float(lead) / settings.medium.sound_speed + crossing_time(settings)
    spectra, reference = steady_spectra(
        recording.take(channels),
        takes[1].take(channels) if takes[1:] else None,
        gate,
        named,
        spread,
        resolving(positions, settings),
        settings,
        context,
    )
    return _of_receivers(spectra, reference, recording.names, channels, used)


def _with_reference(names: Sequence[str], used: list[int], settings: Settings) -> tuple[list[int], int | None]:
    """The channels to analyse, and the place among them of a reference that the case names."""
    named = settings.recording.reference
    indices = [] if named is None else indices_of([named], names, "recording.reference")
    if len(indices) > 1:
        raise InputError(
            f"recording.reference = {shown(named)} names several channels. Name one.",
            code="several-references",
            key="recording.reference",
        )
    channels = used + [index for index in indices if index not in used]
    return channels, channels.index(indices[0]) if indices else None


def _of_receivers(
    spectra: Spectra, reference: int, names: Sequence[str], channels: list[int], used: list[int]
) -> tuple[Spectra, int | None]:
    """A reference that is no receiver, such as the drive signal, only adds its response and delay to the spectrum."""
    name = names[channels[reference]]
    filled = replace(spectra.settings, reference=int(name) if name.isdecimal() else name)
    std = None if spectra.std is None else spectra.std[:, : len(used)]
    kept = replace(spectra, values=spectra.values[..., : len(used)], std=std, settings=filled)
    return kept, used[reference] if reference < len(used) else None
