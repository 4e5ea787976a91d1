"""Units that a title or a comment states for columns whose headings have none."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from sonoshape.errors import InputError
from sonoshape.inputs.files import Context
from sonoshape.inputs.formats.headers import ANGLE_UNITS, FREQUENCY_UNITS, LENGTH_UNITS, Heading, unit_of
from sonoshape.inputs.rules import shown

UNITS = {"length": LENGTH_UNITS, "frequency": FREQUENCY_UNITS, "phase": ANGLE_UNITS}
KIND_OF_ROLE = {"x": "length", "y": "length", "z": "length", "frequency": "frequency", "phase": "phase"}
KIND_OF_ROLE |= dict.fromkeys(("emitter_x", "emitter_y", "emitter_z"), "length")
KIND_OF_ROLE |= dict.fromkeys(("incident_phase", "total_phase", "scattered_phase"), "phase")
# A clause states a unit if it has no words but these, so that "cable length in ft" does not.
SUBJECTS = {
    "length": "length position coordinate coord dimension distance location geometry spatial x y z xy xyz "
    "emitter mic microphone receiver sensor hydrophone array lange langen langeneinheit koordinaten positionen",
    "frequency": "frequency frequencie freq f frequenz frequenzen",
    "phase": "phase",
}
FILLERS = "unit in all are is given the of and value note measured expressed einheit einheiten alle"


def stated_units(notes: Iterable[str]) -> dict[str, set[str]]:
    """By kind of quantity."""
    found: dict[str, set[str]] = {}
    for _, kind, unit, is_plain in _mentions(notes):
        if is_plain:
            found.setdefault(kind, set()).add(unit)
    return found


def with_stated_units(source: str, headings: list[Heading], notes: Iterable[str], context: Context) -> list[Heading]:
    """A heading's own unit wins."""
    stated, bare = stated_units(notes), {KIND_OF_ROLE.get(h.role or "") for h in headings if not h.unit}
    for kind, units in stated.items():
        if kind in bare and len({UNITS[kind][unit] for unit in units}) > 1:
            raise InputError(
                f"{source}: the comments give the {kind} in {' and in '.join(sorted(units))}. "
                "State the unit in each heading.",
                code="unit-conflict",
            )
    for clause, kind, unit, _ in _mentions(notes):
        if kind == "length" and kind in bare and kind not in stated and LENGTH_UNITS[unit] != 1:
            context.warn(
                f"{source}: a comment says {shown(clause)}, which was not taken for the unit of x and y. "
                "If it is, state it in their headings or in receivers.unit.",
                code="unit-in-comment",
                key="receivers.unit",
            )

    def completed(heading: Heading) -> Heading:
        units = None if heading.unit else stated.get(KIND_OF_ROLE.get(heading.role or "", ""))
        return (
            replace(heading, unit=min(units), text=f"{heading.text} ({min(units)}, by a comment)") if units else heading
        )

    return [completed(heading) for heading in headings]


def _mentions(notes: Iterable[str]) -> Iterator[tuple[str, str, str, bool]]:
    """Each clause that ends in a unit, with the kind, the unit, and whether the clause says nothing else."""
    for note in notes:
        note = re.sub(r"(?i)(units?\s*[:=]?)[\s,;|\"]+", r"\1 ", note[:300])
        for clause in re.split(r"[,;|]|\.\s|(?<=[)\]])\s", note):
            words = [unit_of(word).lower() for word in re.findall(r"[^\W_]+|°", clause)]
            kind = next((kind for kind, units in UNITS.items() if words and words[-1] in units), None)
            if kind is None or (len(words) > 1 and words[-2][-1:].isdigit()):
                continue  # a number with its unit is some other quantity
            if words[-1] == "in" and not re.search(r"(?i)(units?\W+|\bin\s+|[(\[])in\W*$", clause):
                continue  # the word, and not inches
            known = {*SUBJECTS[kind].split(), *FILLERS.split()}
            is_plain = all(word in known or word.removesuffix("s") in known for word in words[:-1])
            if is_plain and (len(words) > 1 or kind == "length" and len(words[0]) > 1 and note.count(words[0]) == 1):
                yield clause.strip(), kind, words[-1], True
            elif re.search(r"(?i)(\bin\s+|[(\[:=]\s*)\w+\W*$", clause):
                yield clause.strip(" #%*"), kind, words[-1], False
