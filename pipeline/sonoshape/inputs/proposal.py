"""A first guess at a case, from what a user's files say by themselves."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.capabilities import METHODS
from sonoshape.inputs.assembly import problem_of, readings_from
from sonoshape.inputs.file_kinds import Sorted
from sonoshape.inputs.files import RECORDING_SUFFIXES
from sonoshape.inputs.pairing import file_orders, labels_of, misplaced
from sonoshape.inputs.placement import Place, place_for
from sonoshape.inputs.receivers import Receivers, given_receivers, moved, positions_table
from sonoshape.inputs.recordings.formats import (
    MissingRate,
    holds_matrices,
    listed_positions,
    matrices_at,
    open_recording,
    positions_in,
)
from sonoshape.inputs.recordings.spectra import matched, readings_of_files
from sonoshape.inputs.spectra import read_spectra
from sonoshape.inputs.tables import Table
from sonoshape.inputs.template import Template
from sonoshape.problem import Problem
from sonoshape.settings import Settings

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
    place: Place | None = None  # None: the files give no positions

    def problem(self) -> Problem:
        """As `run` would read the case."""
        settings, context = self.template.settings(), self.template.context()
        files = context.files(settings.data.file or (), "data.file")
        if self.found.is_recording:
            return problem_of(*readings_of_files(files, settings, context), context, None)
        return problem_of(readings_from(read_spectra(files, settings, context), settings), settings, context, None)

    def receivers(self) -> Receivers | None:
        """From a file of their own, the user's settings, or the recording."""
        settings, context = self.template.settings(), self.template.context()
        if _is_array_file(name := settings.receivers.file or ""):
            return listed_positions(context.file(name, "receivers.file"), settings.receivers.unit)
        receivers = given_receivers(settings.receivers, context)
        if receivers is None and self.found.is_recording:
            return positions_in(self.found.data[:1], settings.recording, settings.receivers.unit)
        return receivers


def propose(found: Sorted, template: Template) -> Proposal:
    """What the files cannot tell is left as a comment marked "FILL IN"."""
    proposal = Proposal(template, found)
    template.values |= found.others
    template.put("data.file", found.data if len(found.data) > 1 else found.data[0])
    if found.is_recording and holds_matrices(found.data):
        _for_matrices(proposal)
    else:
        (_for_recording if found.is_recording else _for_spectra)(proposal)
    if "source.values" not in template.values:
        template.put("source.values", [0.0, 1.0], "The background, then the value inside the shape.")
    for key, (example, comment) in SUGGESTIONS.items():
        template.suggest(key, example, comment)
    return proposal


def _for_spectra(proposal: Proposal) -> None:
    template, found = proposal.template, proposal.found
    _order_files(proposal)
    settings, context = template.settings(), template.context()
    table = read_spectra(context.files(settings.data.file or (), "data.file"), settings, context)
    readings = readings_from(table, settings)
    comment = 'Guessed. Spectra from a plain FFT or an analyser need "exp(+iwt)".'
    template.put("data.time_convention", "exp(-iwt)", comment)
    _guess_medium(template, readings.frequencies.max())
    _guess_unit(template, readings.receivers.positions, _listed(proposal) or table)
    readings = readings_from(table, template.settings())
    positions = readings.receivers.positions[np.unique(readings.channels)]
    if readings.emitters is not None:
        proposal.place = _for_scatterer(template, np.concatenate([positions, readings.emitters.positions]))
    else:
        proposal.place = _guess_domain(template, positions, False)
    if readings.incident is None and "source.spectrum" not in found.others and METHODS[settings.method.name].estimates:
        template.put("source.spectrum", "smooth", 'Guessed: unknown, and estimated. If known: a file, or "flat" for 1.')


def _for_scatterer(template: Template, positions: Array) -> Place:
    place = _guess_domain(template, positions, False)
    template.values.pop("receivers.offset", None)
    template.questions.pop("receivers.offset", None)
    template.put("medium.kernel", "hankel", "A scatterer is two-dimensional.")
    if "domain.radius" in template.values:
        comment = "Guessed. It must hold the whole object; the smaller, the faster the run."
        template.put("domain.radius", place.radius, comment)
    template.put("scatterer.kind", "penetrable", 'Guessed: sound passes through it. If the field is 0 on it, "soft".')
    if template.settings().scatterer.kind == "soft":
        template.put("source.values", [0.0, 1.0], "The background, then the object.")
        return place
    comment = "Guessed blindly: 0 for the background, then the object's contrast, (c0 / c)^2 - 1."
    template.put("source.values", [0.0, 0.1], comment, ask="contrast-unknown")
    template.suggest("source.value_ranges", [[0.0, 0.0], [0.02, 0.3]], "Around each contrast, to have it estimated.")
    return place


def _for_recording(proposal: Proposal) -> None:
    template, found = proposal.template, proposal.found
    template.suggest("source.spectrum", "smooth", "Guessed: unknown, and estimated. If it is known, name its file.")
    if {"source.spectrum", "receivers.calibration"} & set(found.others):
        template.put("data.time_convention", "exp(+iwt)", "Guessed: phases in tables are those of a plain FFT.")
    receivers = proposal.receivers()
    rate = _sample_rate(template, found.data, receivers)
    _guess_medium(template, (rate or 0) / 5)
    if "recording.repeats" not in template.values:
        _order_files(proposal)
    if receivers is None:
        _ask_for_positions(template)
        return
    _guess_unit(template, receivers.positions, _listed(proposal))
    receivers = proposal.receivers() or receivers
    if rate is None:
        proposal.place = _guess_domain(template, receivers.positions, recorded=True)
        return
    settings, context = template.settings(), template.context()
    files = context.files(settings.data.file or (), "data.file")
    recording = open_recording(files, settings.recording, len(receivers), context, settings.data.sheet)
    receivers, used = matched(recording, receivers, settings)
    proposal.place = _guess_domain(template, receivers.positions[used], recorded=True)
    _guess_analysis(template, files, proposal.place.surrounded and not template.is_given(*DOMAIN_KEYS))


def _for_matrices(proposal: Proposal) -> None:
    template, files = proposal.template, proposal.found.data
    matrices = matrices_at(files[0], template.context())[0]
    _guess_medium(template, matrices.frequencies[-1] / 2.5)
    template.suggest("recording.averages", 100.0, "How many independent averages were taken. Otherwise it is inferred.")
    if (receivers := proposal.receivers()) is None:
        _ask_for_positions(template)
        return
    _guess_unit(template, receivers.positions, _listed(proposal))
    receivers, used = matched(matrices, proposal.receivers() or receivers, template.settings())
    proposal.place = _guess_domain(template, receivers.positions[used], recorded=True)
    context = template.context()
    band = readings_of_files(files, template.settings(), context)[1].recording.band
    template.findings += context.findings
    template.put("recording.band", _short(band, 3), "Guessed: where the sound stands clear of the noise.")


def _order_files(proposal: Proposal) -> None:
    if len(proposal.found.data) > 1 and not proposal.template.is_given("data.file"):
        receivers = proposal.receivers()
        proposal.orders = file_orders(proposal.found.data, receivers)
        labels = labels_of(proposal.orders[0])
        stray = misplaced(labels, receivers.names) if receivers and len(receivers) == len(labels) else None
        comment = f"Only some files have a receiver's name, and {stray} is not at its place. " if stray else ""
        comment += "They must be in the order of the positions."
        proposal.template.put("data.file", proposal.orders[0], comment, ask="file-order" if stray else None)


def _is_array_file(name: str) -> bool:
    return Path(name).suffix.lower() in set(RECORDING_SUFFIXES) - {".npy"}


def _listed(proposal: Proposal) -> Table | None:
    path = proposal.found.others.get("receivers.file")
    return None if path is None or _is_array_file(path.name) else positions_table(path, proposal.template.context())


def _ask_for_positions(template: Template) -> None:
    comment = "FILL IN: a table with x, y and z, a row for each channel."
    template.suggest("receivers.file", "positions.csv", comment, ask="fill-in")
    template.suggest("receivers.ring", {"radius": 0.5, "count": 16}, "Or this, or line or grid.")
    template.put("medium.kernel", "point", "Guessed: sound spreads in three dimensions from a flat source.")
    if not template.is_given("domain.box", "domain.polygon"):
        comment = "FILL IN: the disk that holds the source, and no receiver."
        template.suggest("domain.center", [0.0, 0.0], comment, ask="fill-in")
        template.suggest("domain.radius", 0.25, "FILL IN.", ask="fill-in")


def _sample_rate(template: Template, files: list[Path], receivers: Receivers | None) -> float | None:
    """Also tells further takes from further channels."""
    settings, count = template.settings(), len(receivers) if receivers else None
    try:
        first = open_recording(files[:1], settings.recording, count, template.context(), settings.data.sheet)
    except MissingRate:
        template.suggest("recording.sample_rate", 48000.0, "FILL IN: the file does not state it.", ask="fill-in")
        return None
    if len(files) > 1 and len(first.names) == count:
        template.put("data.file", files[0])
        template.put("recording.repeats", files[1:], "Guessed: each file has all channels, so these are further takes.")
    return first.rate


def _guess_medium(template: Template, top: float) -> None:
    if top > ULTRASOUND:
        template.put("medium.sound_speed", 1500.0, "Guessed from the high frequencies: water or tissue.")
    else:
        template.put("medium.sound_speed", 343.0, "Guessed: air at 20 degrees Celsius. Water has about 1480.")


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


def _guess_domain(template: Template, positions: Array, recorded: bool) -> Place:
    positions = moved(positions, template.settings())
    place = place_for(positions)
    if place.lift and not template.is_given(*DOMAIN_KEYS, "receivers.offset"):
        comment = "Guessed blindly. MEASURE IT: the source lies in z = 0."
        template.put("receivers.offset", [0.0, 0.0, place.lift], comment, ask="offset-unknown")
    if recorded and not positions[:, 2].any():
        comment = "Needed if the array faces the source, which lies in z = 0."
        template.suggest("receivers.offset", [0.0, 0.0, 0.5], comment)
    if recorded or place.lift or positions[:, 2].any():
        template.put(
            "medium.kernel", "point", "Guessed: sound spreads in three dimensions from a flat source in z = 0."
        )
    else:
        template.put(
            "medium.kernel", "hankel", 'Guessed: a two-dimensional field. For a flat source in space, "point".'
        )
    if not template.is_given("domain.box", "domain.polygon"):
        comment = f"Guessed: {place.reason}{'; CHECK THE SIDE' * place.one_sided}."
        template.put("domain.center", list(place.center), comment, ask="side-unknown" if place.one_sided else None)
        template.put("domain.radius", place.radius, "Guessed. It must hold the whole source; a tight one works best.")
    return place


def _guess_analysis(template: Template, files: list[Path], may_shrink: bool) -> None:
    def analysed() -> Settings:
        context = template.context()
        settings = readings_of_files(files, template.settings(), context)[1]
        template.findings = list(dict.fromkeys([*template.findings, *context.findings]))
        return settings

    settings = analysed()
    found = settings.recording
    assert found.gate is not None
    # Opposite receivers hear a point at r from the centre 2 r / c apart, so the pulse's length bounds the source.
    reach = float(f"{settings.medium.sound_speed * (found.gate[1] - found.gate[0]) / 2:.2g}")
    if found.kind == "transient" and may_shrink and reach < template.values["domain.radius"]:
        template.put("domain.radius", reach, "Guessed from the length of the pulse. It must hold the whole source.")
        template.put("recording.gate", list(found.gate))
        settings = analysed()
        found = settings.recording
    template.values.setdefault("source.spectrum", settings.source.spectrum)
    template.put("recording.kind", found.kind, 'Guessed: "transient" is a pulse; "steady" is a continuous sound.')
    template.put("recording.gate", _short(found.gate, 9), "Guessed: the stretch that is used, from the first sample.")
    template.put("recording.band", _short(found.band, 3), "Guessed: where the sound stands clear of the noise.")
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
        template.values.pop("recording.reference", None)  # it implies the kind


def _short(values: Any, digits: int) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in values]
