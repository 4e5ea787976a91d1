"""What a column's heading says: the quantity it holds, and its unit."""

import math
import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from sonoshape.inputs.formats.numerals import is_missing, looks_numeric

NAMES = {
    "frequency": "frequency frequencies freq freqs f frequenz frequence frecuencia frequenza",
    "omega": "omega angularfrequency",
    "x": "x xpos posx",
    "y": "y ypos posy",
    "z": "z zpos posz height",
    "emitter": "emitter emitters transmitter transmitters tx sender emetteur emisor",
    "emitter_x": "emitterx xemitter txx xtx",
    "emitter_y": "emittery yemitter txy ytx",
    "emitter_z": "emitterz zemitter txz ztx",
    "normal_x": "normalx xnormal nx",
    "normal_y": "normaly ynormal ny",
    "real": "real re realpart realteil",
    "imag": "imag im imaginary imagpart imaginarypart imaginarteil",
    "magnitude": "magnitude mag magn amplitude amp ampl abs modulus module modulo betrag",
    "level": "level db spl lp soundlevel pegel schallpegel schalldruckpegel niveau nivel livello",
    "phase": "phase angle arg argument phi winkel phasenwinkel fase deg degrees rad radians",
    "pressure": "pressure p u value values complex data field response spectrum a h druck schalldruck pression",
    "std": "std sigma stdev stddev sd standarddeviation noise uncertainty",
    "repeat": "repeat repeats repetition rep trial take shot",
    "name": "receiver receivers channel channels ch chan mic microphone sensor name label hydrophone transducer "
    "rx kanal mikrofon mikrophon empfanger",
    "file": "file filename datei",
    "factor": "factor calibration calib calibrationfactor",
    "sensitivity": "sensitivity rvs ocv ocvs empfindlichkeit",
    "index": "index idx id no nr n i number row nummer unnamed unnamed0 level0",
    "note": "note notes comment comments remark remarks description date timestamp serial bemerkung kommentar datum",
}
ROLES = {name: role for role, names in NAMES.items() for name in names.split()}
# Words that may stand beside a name without changing it, as in "receiver x position" or "Re(p)".
FILLERS = {"pos", "position", "coord", "coordinate", "part", "sound", "of", "in", "the", "num"}
# A word that says which of a scatterer's fields a column holds. It goes before the role, as in "incident_real".
FIELDS = {"incident": "incident", "inc": "incident", "total": "total", "tot": "total", "scattered": "scattered"}
LABEL_ROLES = (None, "name", "file", "note", "index", "emitter", "emitter_other")  # of columns that may hold text
WEAK_ROLES = ("pressure", "name", "index")

LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "ft": 0.3048}
LENGTH_WORDS = {"metre": "m", "centimetre": "cm", "millimetre": "mm", "micrometre": "um", "micron": "um"}
LENGTH_WORDS |= {word.replace("metre", "meter"): unit for word, unit in LENGTH_WORDS.items()}
LENGTH_WORDS |= {word + "s": unit for word, unit in LENGTH_WORDS.items()}
LENGTH_WORDS |= {"inch": "in", "inches": "in", "foot": "ft", "feet": "ft"}
LENGTH_UNITS = LENGTHS | {word: LENGTHS[unit] for word, unit in LENGTH_WORDS.items()}
FREQUENCY_UNITS = {"hz": 1.0, "hertz": 1.0, "1/s": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "rad/s": 0.5 / math.pi}
ANGLE_UNITS = dict.fromkeys(("rad", "radian", "radians"), 1.0)
ANGLE_UNITS |= dict.fromkeys(("deg", "degree", "degrees", "°", "grad", "degres", "grados", "gradi"), math.pi / 180)
PRESSURE_UNITS = {"pa": 1.0, "kpa": 1e3, "hpa": 1e2, "mpa": 1e-3, "upa": 1e-6, "v": 1.0, "mv": 1e-3, "uv": 1e-6}
PRESSURE_UNITS |= dict.fromkeys(("", "1", "au", "arb", "lin", "linear", "pascal", "pascals", "volt", "volts"), 1.0)
PRESSURE_UNITS |= {"nv": 1e-9, "millivolt": 1e-3, "millivolts": 1e-3, "microvolt": 1e-6, "microvolts": 1e-6}
UNIT_WORDS = {*LENGTH_UNITS, *FREQUENCY_UNITS, *ANGLE_UNITS, *PRESSURE_UNITS, "db", "dbspl"} - {"", "1"}
WITH_UNIT = re.compile(r"(.{0,40}[\d.])\s*([^\W\d]+|°)")


@dataclass(frozen=True)
class Heading:
    text: str
    role: str | None  # a key of NAMES, perhaps after one of FIELDS; or "emitter_other", for more about an emitter
    unit: str = ""  # in its own letter case, without spaces


@lru_cache(maxsize=4096)
def heading_of(text: str) -> Heading:
    plain = re.sub(r"(?i)^(incident|total|scattered)(?=[a-z])", r"\1 ", _plain(text[:200]))
    if re.fullmatch(r"\|\s*\w+\s*\|.*", plain):
        plain = re.sub(r"\|\s*\w+\s*\|", "magnitude ", plain)
    plain = re.sub(r"^(real|imag|abs|arg)\((\w+[._][\w.]+|p\d?)\)", r"\1 ", plain)  # COMSOL's real(acpr.p_t)
    name, unit = _without_brackets(plain)
    words = [word for word in re.split(r"[^0-9A-Za-z°]+|(?=°)", name) if word]
    heading = _interpreted(text, words, unit)
    if heading.role is None and len(words) == 1:  # FrequencyKHz, freqHz, xMm, PhaseDeg
        for cut in range(len(words[0]) - 1, 0, -1):
            head, tail = words[0][:cut], words[0][cut:]
            if (tail[0].isupper() or len(head) > 3) and (split := _interpreted(text, [head, tail], unit)).role:
                return split
    return heading


def unit_of(text: str) -> str:
    return re.sub(r"[\s.]", "", _plain(text)).strip("()[]{}").strip("-")


def pressure_scale(unit: str) -> float | None:
    """To pascals or volts."""
    return 1e6 if unit == "MPa" else PRESSURE_UNITS.get(unit_of(unit).lower())


def without_unit(cell: Any) -> tuple[Any, str]:
    """The number and the unit of a cell such as "2.5 ms"."""
    match = WITH_UNIT.fullmatch(cell) if isinstance(cell, str) and not cell[-1:].isdigit() else None
    known = match and (unit_of(match[2]).lower() in UNIT_WORDS or re.fullmatch("[mun]?s", unit_of(match[2])))
    return (match[1], match[2]) if match and known else (cell, "")


def less_unit(cells: list[Any]) -> tuple[list[Any], str]:
    """A column without the unit that stands in each of its cells. A cell with another keeps it, and is then refused."""
    unit = next((without_unit(cell)[1] for cell in cells if not is_missing(cell)), "")
    parts = [without_unit(cell) for cell in cells] if unit else []
    if not unit or not all(own or is_missing(number) for number, own in parts):
        return cells, ""
    return [number if own == unit else cell for cell, (number, own) in zip(cells, parts, strict=True)], unit


def is_unit_row(row: list[Any]) -> bool:
    if any(map(looks_numeric, row)):
        return False
    units = {unit_of(cell).lower() for cell in row}
    return bool(units & UNIT_WORDS) or units == {""}


def _plain(text: str) -> str:
    text = re.sub("[µμΜ]", "u", text).replace("º", "°").replace("ω", "omega").replace("σ", "sigma").replace("φ", "phi")
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)).strip(" \t#%'\"")


def _without_brackets(text: str) -> tuple[str, str]:
    """Split off a unit in brackets or after a slash. Brackets around a name, as in Re(p), are only opened."""
    units = []

    def opened(match: re.Match[str]) -> str:
        word = match[1].strip().lower()
        if word in FIELDS or ROLES.get(word) in ("pressure", "real", "imag", "magnitude", "phase"):
            return f" {match[1]} "
        units.append(unit_of(match[1]))
        return " "

    name = re.sub(r"[(\[{]([^()\[\]{}]*)[)\]}]", opened, text)
    if decibels := re.search(r"(?<=[\s_/,])dB[\s_]*(re|SPL).*", name, re.IGNORECASE):
        return name[: decibels.start()], unit_of(decibels[0].replace("_", ""))
    name, _, after = re.sub(r"[\s_]rad(/|_|_per_)s\b", "/rad/s", name, flags=re.IGNORECASE).partition("/")
    return name, "".join([*units, unit_of(after)])


def _interpreted(text: str, words: list[str], unit: str) -> Heading:
    if not unit and len(words) > 1 and words[-1].lower() in UNIT_WORDS:
        *words, unit = words
    if field := next((word for word in words if word.lower() in FIELDS), None):
        kind, rest = FIELDS[field.lower()], _interpreted(text, [w for w in words if w != field] + ["value"], unit)
        if (
            rest.role in ("real", "imag", "magnitude", "phase")
            and len(words) > 1
            or (kind, rest.role) == ("incident", "pressure")
        ):
            return replace(rest, role=f"{kind}_{rest.role}")
    names = [word.lower() for word in words if word.lower() not in FILLERS]
    roles = {ROLES.get(name) for name in names}
    for weak in reversed(WEAK_ROLES):
        roles = roles - {weak} or roles
    role = (roles.pop() if len(roles) == 1 else None) or ROLES.get("".join(names))
    if len(roles) == 2 and "emitter" in roles and (axis := roles & {"x", "y", "z"}):
        role = f"emitter_{axis.pop()}"
    if role is None and "emitter" in {ROLES.get(name) for name in names}:
        role = "emitter_other"
    if roles == {"level", "sensitivity"}:
        role, unit = "sensitivity", unit or "dB"
    if roles == {"level", "magnitude"} and "db" in names:
        role = "level"
    if role == "phase" and not unit:
        unit = next((name for name in names if name in ANGLE_UNITS), "")
    if role is None and names == ["gain"] and unit.lower() == "db":
        role = "magnitude"
    if role == "level":
        decibels = "dBSPL" if {"spl", "lp", "sound", "schallpegel", "schalldruckpegel"} & set(names) else "dB"
        return Heading(text, "magnitude", unit if unit.lower() not in ("", "db") else decibels)
    return Heading(text, "magnitude" if role == "pressure" and unit.lower().startswith("db") else role, unit)
