"""The text of a commented case file for a user's files, with a guess for all that they do not say."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inputs.assembly import readings_from
from sonoshape.inputs.files import Context
from sonoshape.inputs.guesses import Sorted, place_for, sorted_files
from sonoshape.inputs.keys import all_keys, flattened, overridden, settings_from
from sonoshape.inputs.layout import read_table
from sonoshape.inputs.readings import DATA_ROLES, LAYOUT
from sonoshape.inputs.receivers import Receivers, given_receivers, moved, positions_table
from sonoshape.inputs.recordings.formats import MissingRate, open_recording
from sonoshape.inputs.recordings.spectra import matched, readings_of_files
from sonoshape.inputs.tables import Table
from sonoshape.settings import Settings

TABLES = ("data", "recording", "receivers", "medium", "domain", "source", "noise", "prior", "method")
ULTRASOUND = 200e3  # Hz: air absorbs higher frequencies within centimetres
PREAMBLE = """\
# A sonoshape case. Units are metres, seconds and hertz; paths are relative to this file.
# Check every line marked "Guessed". `sonoshape check` on this file shows what is understood.
"""
SUGGESTIONS = {
    "receivers.drop": ([3], "Channels to leave out, counted from 1."),
    "receivers.calibration": ("calibration.csv", "A factor or a response curve for each channel."),
    "noise.relative": (0.05, "The noise as a share of the signal. Without it, the noise is estimated."),
    "method.effort": ("quick", 'Or "standard", the default, or "thorough".'),
}


@dataclass
class Draft:
    folder: Path
    overrides: dict[str, Any]
    values: dict[str, Any] = field(default_factory=dict)
    comments: dict[str, str] = field(default_factory=dict)
    examples: dict[str, Any] = field(default_factory=dict)  # written as comments
    warnings: list[str] = field(default_factory=list)

    def put(self, key: str, value: Any, comment: str = "") -> None:
        self.values[key], self.comments[key] = value, comment

    def suggest(self, key: str, example: Any, comment: str) -> None:
        self.examples[key] = example
        self.comments.setdefault(key, comment)

    def tables(self) -> dict[str, Any]:
        return overridden(overridden({}, self.values), self.overrides)

    def settings(self) -> Settings:
        return settings_from(overridden({"domain": {} if self.has_outline else {"radius": 1.0}}, self.tables()))

    @property
    def has_outline(self) -> bool:
        return bool({"domain.box", "domain.polygon"} & set(self.overrides))

    def context(self) -> Context:
        return Context(self.folder, self.settings().data.decimal)

    def relative(self, path: Path) -> str:
        return Path(os.path.relpath(path.parent.resolve() / path.name, self.folder.resolve())).as_posix()


def case_text(
    files: Sequence[str | os.PathLike[str]],
    case_path: str | os.PathLike[str],
    overrides: Mapping[str, object] | None = None,
    *,
    conjugated: bool = False,
    warn: Callable[[str], None] = lambda _: None,
) -> str:
    """What the files cannot tell is left as a comment marked "FILL IN".

    `conjugated` says that a table is known to fit exp(+iwt). `warn` hears what a recording's analysis found amiss.
    """
    folder = Path(case_path).parent
    # Paths are first made relative to a folder that exists, since the case's own may not yet.
    draft = Draft(folder if folder.is_dir() else Path(), flattened(overrides or {}))
    found = sorted_files([Path(file) for file in files], draft.settings().data.sheet)
    for key, path in found.others.items():
        draft.put(key, draft.relative(path))
    if found.recordings:
        _draft_recording(draft, found)
    else:
        _draft_table(draft, found)
    if conjugated:
        draft.put("data.time_convention", "exp(+iwt)", 'Guessed: the data fit much better than with "exp(-iwt)".')
    for warning in draft.warnings:
        warn(warning)
    draft.put("source.values", [0.0, 1.0], "The background, then the value inside the shape.")
    for key, (example, comment) in SUGGESTIONS.items():
        draft.suggest(key, example, comment)
    draft.folder = folder
    _put_files(draft, found)
    return _rendered(draft)


def _put_files(draft: Draft, found: Sorted) -> None:
    draft.values |= {key: draft.relative(path) for key, path in found.others.items()}
    names = [draft.relative(path) for path in found.recordings]
    if "recording.repeats" in draft.values:
        draft.values |= {"data.file": names[0], "recording.repeats": names[1:]}
    elif names:
        draft.values["data.file"] = names if len(names) > 1 else names[0]


def _draft_table(draft: Draft, found: Sorted) -> None:
    settings, context = draft.settings(), draft.context()
    table = read_table(found.others["data.file"], DATA_ROLES, LAYOUT, context, settings.data.sheet)
    readings = readings_from(table, settings)
    draft.put("data.time_convention", "exp(-iwt)", 'Guessed. Spectra from a plain FFT or an analyser need "exp(+iwt)".')
    _guess_medium(draft, readings.frequencies.max())
    listed = positions_table(found.others["receivers.file"], context) if "receivers.file" in found.others else table
    _guess_unit(draft, readings.receivers.positions, listed)
    readings = readings_from(table, draft.settings())
    _guess_domain(draft, readings.receivers.positions[np.unique(readings.channels)], recorded=False)
    if "source.spectrum" not in found.others and settings.method.name == "tempered":
        draft.put("source.spectrum", "smooth", 'Guessed: unknown, and estimated. If known: a file, or "flat" for 1.')


def _draft_recording(draft: Draft, found: Sorted) -> None:
    draft.comments["data.file"] = "Channels in this order." if len(found.recordings) > 1 else ""
    draft.suggest("source.spectrum", "smooth", "Guessed: unknown, and estimated. If it is known, name its file.")
    if {"source.spectrum", "receivers.calibration"} & set(found.others):
        draft.put("data.time_convention", "exp(+iwt)", "Guessed: phases in tables are those of a plain FFT.")
    receivers = given_receivers(draft.settings().receivers, draft.context())
    rate = _sample_rate(draft, found, receivers)
    _guess_medium(draft, (rate or 0) / 5)
    if receivers is None:
        draft.suggest("receivers.file", "positions.csv", "FILL IN: a table with x, y and z, a row for each channel.")
        draft.suggest("receivers.ring", {"radius": 0.5, "count": 16}, "Or this, or line or grid.")
        draft.put("medium.kernel", "point", "Guessed: sound spreads in three dimensions from a flat source.")
        draft.suggest("domain.center", [0.0, 0.0], "FILL IN: the disk that holds the source, and no receiver.")
        draft.suggest("domain.radius", 0.25, "FILL IN.")
        return
    listed = found.others.get("receivers.file")
    _guess_unit(draft, receivers.positions, positions_table(listed, draft.context()) if listed else None)
    receivers = given_receivers(draft.settings().receivers, draft.context()) or receivers
    _put_files(draft, found)
    if rate is None:
        _guess_domain(draft, receivers.positions, recorded=True)
        return
    settings, context = draft.settings(), draft.context()
    files = context.files(settings.data.file or (), "data.file")
    receivers, used = matched(open_recording(files, settings.recording, len(receivers), context), receivers, settings)
    _guess_analysis(draft, files, _guess_domain(draft, receivers.positions[used], recorded=True))


def _sample_rate(draft: Draft, found: Sorted, receivers: Receivers | None) -> float | None:
    """Also tells further takes from further channels."""
    settings, count = draft.settings().recording, len(receivers) if receivers else None
    try:
        first = open_recording(found.recordings[:1], settings, count, draft.context())
    except MissingRate:
        draft.suggest("recording.sample_rate", 48000.0, "FILL IN: the file does not state it.")
        return None
    if len(found.recordings) > 1 and len(first.names) == count:
        draft.put("recording.repeats", [], "Guessed: each file has all channels, so these are further takes.")
        draft.comments["data.file"] = ""
    return first.rate


def _guess_medium(draft: Draft, top: float) -> None:
    if top > ULTRASOUND:
        draft.put("medium.sound_speed", 1500.0, "Guessed from the high frequencies: water or tissue.")
    else:
        draft.put("medium.sound_speed", 343.0, "Guessed: air at 20 degrees Celsius. Water has about 1480.")


def _guess_unit(draft: Draft, positions: Array, table: Table | None) -> None:
    """Only where the file states none."""
    column = table.find("x") if table else None
    if column is None or column.heading.unit or draft.settings().receivers.unit:
        return
    extent = float(np.ptp(positions, axis=0).max())
    if extent > (2 if draft.values["medium.sound_speed"] > 1000 else 100):
        draft.put("receivers.unit", "mm", f"Guessed, since the array would otherwise be {extent:.4g} m wide.")
    else:
        draft.suggest("receivers.unit", "mm", "Guessed: the positions are in metres. If not, set their unit.")


def _guess_domain(draft: Draft, positions: Array, recorded: bool) -> bool:
    """Returns whether the receivers surround it."""
    positions = moved(positions, draft.settings().receivers)
    place = place_for(positions)
    if place.lift and not {"domain.radius", "domain.box", "domain.polygon", "receivers.offset"} & set(draft.overrides):
        draft.put("receivers.offset", [0.0, 0.0, place.lift], "Guessed blindly. MEASURE IT: the source lies in z = 0.")
    if recorded and not positions[:, 2].any():
        draft.suggest("receivers.offset", [0.0, 0.0, 0.5], "Needed if the array faces the source, which lies in z = 0.")
    if recorded or place.lift or positions[:, 2].any():
        draft.put("medium.kernel", "point", "Guessed: sound spreads in three dimensions from a flat source in z = 0.")
    else:
        draft.put("medium.kernel", "hankel", 'Guessed: a two-dimensional field. For a flat source in space, "point".')
    if draft.has_outline:
        return False
    draft.put("domain.center", list(place.center), f"Guessed: {place.reason}.")
    draft.put("domain.radius", place.radius, "Guessed. It must hold the whole source; a tight one works best.")
    return place.surrounded


def _guess_analysis(draft: Draft, files: list[Path], surrounded: bool) -> None:
    def analysed() -> Settings:
        context = draft.context()
        settings = readings_of_files(files, draft.settings(), context)[1]
        draft.warnings = list(dict.fromkeys([*draft.warnings, *context.warnings]))
        return settings

    settings = analysed()
    found = settings.recording
    assert found.gate is not None
    # Opposite receivers hear a point at r from the centre 2 r / c apart, so the pulse's length bounds the source.
    reach = float(f"{draft.settings().medium.sound_speed * (found.gate[1] - found.gate[0]) / 2:.2g}")
    if found.kind == "transient" and surrounded and reach < draft.values["domain.radius"]:
        draft.put("domain.radius", reach, "Guessed from the length of the pulse. It must hold the whole source.")
        draft.put("recording.gate", list(found.gate))
        settings = analysed()
        found = settings.recording
    draft.values.setdefault("source.spectrum", settings.source.spectrum)
    draft.put("recording.kind", found.kind, 'Guessed: "transient" is a pulse; "steady" is a continuous sound.')
    draft.put("recording.gate", _short(found.gate, 9), "Guessed: the stretch that is used, from the first sample.")
    draft.put("recording.band", _short(found.band, 3), "Guessed: where the sound stands clear of the noise.")
    if found.kind == "steady":
        draft.put("recording.reference", found.reference, "Guessed: the channel that follows the source best.")
    else:
        draft.suggest("recording.start", 0.0, "When the source fired, if a trigger tells. Otherwise it is estimated.")
    if any(key in warning for warning in draft.warnings for key in ("recording.kind", "recording.gate")):
        # A doubtful guess that is written down would pass for the user's choice, and the run would not warn.
        for key in ("recording.kind", "recording.gate", "recording.band"):
            draft.examples[key] = draft.values.pop(key)
        draft.comments["recording.gate"] = "Guessed, and in doubt: see the warning. The stretch that is used."
        draft.values.pop("recording.reference", None)  # it implies the kind


def _short(values: Any, digits: int) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in values]


def _rendered(draft: Draft) -> str:
    values, order = flattened(draft.tables()), all_keys()
    keys = sorted({*values, *draft.examples}, key=order.index)
    lines = [PREAMBLE]
    for table in dict.fromkeys([*TABLES, *(key.split(".")[0] for key in keys)]):
        if own := [key for key in keys if key.startswith(table + ".")]:
            lines += [f"[{table}]", *(_line(draft, key, values) for key in own), ""]
    return "\n".join(lines)


def _line(draft: Draft, key: str, values: Mapping[str, Any]) -> str:
    name, comment = key.partition(".")[2], "" if key in draft.overrides else draft.comments.get(key, "")
    line = f"{name} = {_toml(values[key])}" if key in values else f"# {name} = {_toml(draft.examples[key])}"
    return f"{line:<32}  # {comment}" if comment else line


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        items = [_toml(item) for item in value]
        return f"[{', '.join(items)}]" if sum(map(len, items)) < 60 else "[\n    " + ",\n    ".join(items) + ",\n]"
    plain = os.fspath(value) if isinstance(value, os.PathLike) else value
    return json.dumps(plain, ensure_ascii=False).replace("\x7f", "\\u007f")
