"""A first guess at a case, from what a user's files say by themselves."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.capabilities import METHODS
from sonoshape.geometry.axes import turned
from sonoshape.inputs.assembly import settled_problem
from sonoshape.inputs.axes import plane_of
from sonoshape.inputs.data import content_of, own_receivers, read_data, setup_for
from sonoshape.inputs.drafting.file_kinds import Sorted
from sonoshape.inputs.drafting.placement import Place, place_for
from sonoshape.inputs.drafting.template import Template
from sonoshape.inputs.formats.choice import Content
from sonoshape.inputs.formats.matrices import Matrices
from sonoshape.inputs.formats.readers import read
from sonoshape.inputs.formats.setup import Setup
from sonoshape.inputs.formats.stored import Request, Stored
from sonoshape.inputs.formats.tables import Table
from sonoshape.inputs.own_settings import own_keys
from sonoshape.inputs.pairing import file_orders, labels_of, misplaced
from sonoshape.inputs.readings import Readings, table_readings
from sonoshape.inputs.receivers import Receivers, given_receivers, is_binary, moved, positions_table
from sonoshape.inputs.recordings.channels import rate_of
from sonoshape.inputs.recordings.spectra import matched
from sonoshape.problem import Problem, above_noise
from sonoshape.settings import AIR, IN_LIQUID, WATER, Range, RecordingSettings, Settings

ULTRASOUND = 200e3  # Hz: air absorbs higher frequencies within centimetres
DOMAIN_KEYS = ("domain.radius", "domain.box", "domain.polygon")
SUGGESTIONS = {
    "receivers.drop": ([3], "Channels to leave out, counted from 1."),
    "receivers.calibration": ("calibration.csv", "A factor or a response curve for each channel."),
    "noise.relative": (0.05, "The noise as a share of the signal. Without it, the noise is estimated."),
    "method.effort": ("quick", 'Or "standard", the default, or "thorough".'),
}


@dataclass
class Proposal:
    template: Template
    found: Sorted
    orders: list[list[Path]] = field(default_factory=list)  # of a file for each receiver: the likely one first
    place: Place | None = None  # None: the files give no positions, or say themselves where the source is
    is_recording: bool = False  # or cross-spectra

    def problem(self) -> Problem:
        """As `run` would read the case."""
        return settled_problem(read_data, self.template.settings(), self.template.context())

    def receivers(self) -> Receivers | None:
        """From a file of their own, or the user's settings."""
        return given_receivers(self.template.settings().receivers, self.template.context())

    def content(self) -> Content:
        settings, context = self.template.settings(), self.template.context()
        return content_of(context.files(settings.data.file or (), "data.file"), self.receivers(), settings, context)


def propose(found: Sorted, template: Template) -> Proposal:
    """What the files cannot tell is left as a comment marked "FILL IN"."""
    proposal = Proposal(template, found)
    template.values |= found.others
    template.put("data.file", found.data if len(found.data) > 1 else found.data[0])
    if len(found.data) > 1:
        _order_files(proposal)
    if isinstance(content := proposal.content(), Table):
        _for_spectra(proposal, content)
    else:
        proposal.is_recording = True
        _for_recording(proposal, content)
    if "source.values" not in template.values:
        template.put("source.values", [0.0, 1.0], "The background, then the value inside the shape.")
    for key, (example, comment) in SUGGESTIONS.items():
        template.suggest(key, example, comment)
    return proposal


def _for_spectra(proposal: Proposal, table: Table) -> None:
    template, found, settings = proposal.template, proposal.found, proposal.template.settings()
    if proposal.receivers() is None and table.gridded and not table.find("x"):
        return _ask_for_positions(template)
    readings = table_readings(table, proposal.receivers(), settings)
    comment = 'Guessed. Spectra from a plain FFT or an analyser need "exp(+iwt)".'
    template.put("data.time_convention", "exp(-iwt)", comment)
    _guess_medium(template, readings.frequencies.max(), table.setup)
    _guess_unit(template, readings.receivers.positions, _listed(proposal) or table)
    readings = table_readings(table, proposal.receivers(), template.settings())
    proposal.place = _guess_domain(template, readings.places, table.setup, recorded=False)
    if readings.emitters is not None:
        _for_scatterer(template)
    if readings.incident is None and "source.spectrum" not in found.others and METHODS[settings.method.name].estimates:
        template.put("source.spectrum", "smooth", 'Guessed: unknown, and estimated. If known: a file, or "flat" for 1.')
        _guess_speed_range(template, table.setup)


def _for_scatterer(template: Template) -> None:
    template.values.pop("receivers.offset", None)
    template.questions.pop("receivers.offset", None)
    template.put("medium.kernel", "hankel", "A scatterer is two-dimensional.")
    if "domain.radius" in template.values:
        template.comments["domain.radius"] = "Guessed. It must hold the whole object; the smaller, the faster the run."
    template.put("scatterer.kind", "penetrable", 'Guessed: sound passes through it. If the field is 0 on it, "soft".')
    if template.settings().scatterer.kind == "soft":
        template.put("source.values", [0.0, 1.0], "The background, then the object.")
        return
    comment = "Guessed blindly: 0 for the background, then the object's contrast, (c0 / c)^2 - 1."
    template.put("source.values", [0.0, 0.1], comment, ask="contrast-unknown")
    template.suggest("source.value_ranges", [[0.0, 0.0], [0.02, 0.3]], "Around each contrast, to have it estimated.")


def _for_recording(proposal: Proposal, content: Stored | Matrices) -> None:
    template, settings = proposal.template, proposal.template.settings()
    template.suggest("source.spectrum", "smooth", "Guessed: unknown, and estimated. If it is known, name its file.")
    if {"source.spectrum", "receivers.calibration"} & set(proposal.found.others):
        template.put("data.time_convention", "exp(+iwt)", "Guessed: phases in tables are those of a plain FFT.")
    rate = 2 * content.frequencies[-1] if isinstance(content, Matrices) else rate_of(content, settings.recording)
    if rate is None:
        template.suggest("recording.sample_rate", 48000.0, "FILL IN: the file does not state it.", ask="fill-in")
    _guess_medium(template, (rate or 0) / 5, content.setup)
    if "source.spectrum" not in proposal.found.others and METHODS[settings.method.name].estimates:
        _guess_speed_range(template, content.setup)
    if (receivers := proposal.receivers() or own_receivers(content, settings)) is None:
        return _ask_for_positions(template)
    _guess_unit(template, receivers.positions, _listed(proposal))
    given, settings = proposal.receivers(), template.settings()
    receivers, used = matched(content, given or receivers, settings)
    setup = setup_for(content, given, settings, template.context())
    place = proposal.place = _guess_domain(template, receivers.positions[used], setup, recorded=True)
    if rate is not None:
        _guess_analysis(template, bool(place and place.surrounded and not template.is_given(*DOMAIN_KEYS)))


def _order_files(proposal: Proposal) -> None:
    """Also tells further takes from further channels."""
    template, files, receivers = proposal.template, proposal.found.data, proposal.receivers()
    settings, count = template.settings(), len(receivers) if receivers else None
    first = read(files[0], Request(settings.recording, count, template.context(), settings.data.sheet))
    if isinstance(first, Stored) and (len(first.channels) == count if count else first.points):
        template.put("data.file", files[0])
        template.put("recording.repeats", files[1:], "Guessed: each file has all channels, so these are further takes.")
    elif not template.is_given("data.file"):
        proposal.orders = file_orders(files, receivers)
        labels = labels_of(proposal.orders[0])
        stray = misplaced(labels, receivers.names) if receivers and len(receivers) == len(labels) else None
        comment = f"Only some files have a receiver's name, and {stray} is not at its place. " if stray else ""
        comment += "They must be in the order of the positions."
        template.put("data.file", proposal.orders[0], comment, ask="file-order" if stray else None)


def _listed(proposal: Proposal) -> Table | None:
    path = proposal.found.others.get("receivers.file")
    return None if path is None or is_binary(path) else positions_table(path, proposal.template.context())


def _ask_for_positions(template: Template) -> None:
    comment = "FILL IN: a table with x, y and z, a row for each channel."
    template.suggest("receivers.file", "positions.csv", comment, ask="fill-in")
    template.suggest("receivers.ring", {"radius": 0.5, "count": 16}, "Or this, or line or grid.")
    template.put("medium.kernel", "point", "Guessed: sound spreads in three dimensions from a flat source.")
    if not template.is_given("domain.box", "domain.polygon"):
        comment = "FILL IN: the disk that holds the source, and no receiver."
        template.suggest("domain.center", [0.0, 0.0], comment, ask="fill-in")
        template.suggest("domain.radius", 0.25, "FILL IN.", ask="fill-in")


def _guess_medium(template: Template, top: float, setup: Setup | None) -> None:
    if setup and setup.speeds:
        ask = "speeds-differ" if setup.speeds[-1] > 1.001 * setup.speeds[0] else None
        comment = f"The middle of those that {setup.source} gives." if ask else f"As {setup.source} states it."
        template.put("medium.sound_speed", (setup.speeds[0] + setup.speeds[-1]) / 2, comment, ask)
    elif top > ULTRASOUND:
        template.put("medium.sound_speed", 1500.0, "Guessed from the high frequencies: water or tissue.")
    else:
        template.put("medium.sound_speed", 343.0, "Guessed: air at 20 degrees Celsius. Water has about 1480.")


def _guess_speed_range(template: Template, setup: Setup | None) -> None:
    """For a source of unknown spectrum, whose size a guessed speed would leave wrong by as much."""
    is_stated = template.is_given("medium.sound_speed", "source.spectrum") or bool(setup and setup.speeds)
    if not is_stated and "scatterer.kind" not in template.values:
        ends = WATER if template.values["medium.sound_speed"] > IN_LIQUID else AIR
        template.put("medium.sound_speed_range", list(ends), "It is estimated within these. Remove if it is known.")


def _guess_unit(template: Template, positions: Array, table: Table | None) -> None:
    """Only where the file states none."""
    column = table.find("x") if table else None
    if column is None or column.heading.unit or template.is_given("receivers.unit"):
        return
    extent = float(np.ptp(positions, axis=0).max())
    if extent > (2 if template.values["medium.sound_speed"] > 1000 else 100):
        template.put("receivers.unit", "mm", f"Guessed, since the array would otherwise be {extent:.4g} m wide.")
    else:
        template.suggest("receivers.unit", "mm", "Guessed: the positions are in metres. If not, set their unit.")


def _guess_domain(template: Template, positions: Array, setup: Setup | None, recorded: bool) -> Place | None:
    """None where the file gives it."""
    context, stated = template.context(), {*template.overrides, "medium.sound_speed"}
    for key, value in (own_keys(setup, positions, template.settings(), stated, context) if setup else {}).items():
        template.put(key, value, "As the data's file states it.")
    template.findings += context.findings
    if template.settings().source.plane is None and (plane := plane_of(positions)):
        comment = f"Guessed: the array's own plane. The domain's and the result's x and y are {' and '.join(plane)}."
        is_aside = positions[:, 2].min() * positions[:, 2].max() > 0  # as on a wall, above a source on the floor
        template.put("source.plane", plane, comment, ask="plane-guessed" if is_aside else None)
    positions, normal = moved(positions, template.settings()), turned(np.eye(3), template.settings().source.plane)[:, 2]
    place, is_placed = place_for(positions), "receivers.offset" in template.values
    if place.lift and not is_placed and not template.is_given(*DOMAIN_KEYS, "receivers.offset"):
        comment = "Guessed blindly. MEASURE IT: the source's plane passes through the origin."
        template.put("receivers.offset", (place.lift * normal + 0.0).tolist(), comment, ask="offset-unknown")
    if recorded and not is_placed and not positions[:, 2].any():
        comment = "Needed if the array faces the source, whose plane passes through the origin."
        template.suggest("receivers.offset", (0.5 * normal + 0.0).tolist(), comment)
    if recorded or place.lift or positions[:, 2].any():
        template.put("medium.kernel", "point", "Guessed: sound spreads in three dimensions from a flat source.")
    else:
        template.put("medium.kernel", "hankel", 'Guessed: a two-dimensional field. For a source in space, "point".')
    if "domain.box" in template.values:
        return None
    if not template.is_given("domain.box", "domain.polygon"):
        comment = f"Guessed: {place.reason}{'; CHECK THE SIDE' * place.one_sided}."
        template.put("domain.center", list(place.center), comment, ask="side-unknown" if place.one_sided else None)
        template.put("domain.radius", place.radius, "Guessed. It must hold the whole source; a tight one works best.")
    return place


def _guess_analysis(template: Template, may_shrink: bool) -> None:
    def analysed() -> tuple[Readings, Settings]:
        context = template.context()
        found = read_data(template.settings(), context)
        template.findings = list(dict.fromkeys([*template.findings, *context.findings]))
        return found

    readings, settings = analysed()
    found = settings.recording
    if found.gate is None:  # cross-spectra
        template.suggest("recording.averages", 100.0, "How many independent ones were taken. Otherwise it is inferred.")
        template.suggest("recording.time_convention", "exp(+iwt)", "That of a plain FFT. Otherwise both are tried.")
        return _put_band(template, found)
    # Opposite receivers hear a point at r from the centre 2 r / c apart, so the pulse's length bounds the source.
    reach = float(f"{settings.medium.sound_speed * 0.7 * _duration(readings, found.gate):.2g}")
    if found.kind == "transient" and may_shrink and reach < template.values["domain.radius"]:
        template.put("domain.radius", reach, "Guessed from the length of the pulse. It must hold the whole source.")
        settings = analysed()[1]
        found = settings.recording
    template.values.setdefault("source.spectrum", settings.source.spectrum)
    comment = 'Guessed: "transient" is a pulse; "steady" is a continuous sound.'
    is_around = not moved(readings.places, settings)[:, 2].any()
    if found.kind == "transient" and settings.medium.sound_speed > IN_LIQUID and is_around:
        comment = "Guessed: a photoacoustic scan. Its time derivative and the transducer's response are estimated."
    template.put("recording.kind", found.kind, comment)
    template.put("recording.gate", _short(found.gate, 9), "Guessed: the stretch that is used, from the first sample.")
    _put_band(template, found)
    if found.kind == "steady":
        template.put("recording.reference", found.reference, "Guessed: the channel that follows the source best.")
    else:
        comment = "When the source fired, if a trigger tells. Otherwise it is estimated."
        template.suggest("recording.start", 0.0, comment)
    if any(finding.key in ("recording.kind", "recording.gate") for finding in template.findings):
        # A doubtful guess that is written down would pass for the user's choice, and the run would not warn.
        for key in ("recording.kind", "recording.gate", "recording.band"):
            template.examples[key] = template.values.pop(key)
        template.comments["recording.gate"] = "Guessed, and in doubt: see the warning. The stretch that is used."
        for key in ("recording.reference", "recording.lowest"):  # they imply the kind
            template.values.pop(key, None)


def _duration(readings: Readings, gate: Range) -> float:
    """s: of the sound in the gate."""
    if readings.traces is None or readings.instants is None:
        return np.inf
    power = above_noise(readings.traces) * (gate[0] <= readings.instants) * (readings.instants <= gate[1])
    loud = readings.instants[power > 1e-4 * power.max()]
    return float(np.ptp(loud) + 4 * np.diff(readings.instants[:2])[0]) if len(loud) else np.inf


def _put_band(template: Template, found: RecordingSettings) -> None:
    low, high = _short(found.band, 3)
    template.put("recording.band", [low, high], "Guessed: where the sound stands clear of the noise.")
    if found.lowest and (lowest := _short([found.lowest], 3)[0]) < low:
        template.put(
            "recording.lowest", lowest, "Below the band the array resolves little, but levels reach down to here."
        )


def _short(values: Any, digits: int) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in values]
