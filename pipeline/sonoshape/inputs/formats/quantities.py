"""Frequencies, positions and complex values from a table's columns, in SI units. NaN marks a missing value."""

import re

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.formats.headers import (
    ANGLE_UNITS,
    FREQUENCY_UNITS,
    LENGTH_UNITS,
    LENGTHS,
    PRESSURE_UNITS,
    pressure_scale,
)
from sonoshape.inputs.formats.tables import Column, Table
from sonoshape.inputs.rules import shown

FREQUENCY_ROLES = ("frequency", "omega")
POSITION_ROLES = ("x", "y", "z")
EMITTER_ROLES = ("emitter_x", "emitter_y", "emitter_z")
NORMAL_ROLES = ("normal_x", "normal_y")
VALUE_ROLES = ("real", "imag", "magnitude", "phase", "pressure")
SCATTERER_ROLES = (*EMITTER_ROLES, "emitter")
DATA_ROLES = (*FREQUENCY_ROLES, *POSITION_ROLES, *NORMAL_ROLES, *VALUE_ROLES, *SCATTERER_ROLES, "std", "repeat", "name")
DATA_LAYOUT = "frequency_hz, x, y, real, imag (or magnitude and phase_deg, or one of complex numbers)"
SPL_REFERENCE = 20e-6  # Pa


def frequencies_in(table: Table, layout: str) -> Array:
    omega = None if table.find("frequency") else table.find("omega")
    column = omega or table.need("frequency", layout)
    values = table.quantity(column, FREQUENCY_UNITS, FREQUENCY_UNITS["rad/s" if omega else "hz"])
    table.refuse(values < 0, column, "at least 0")
    return values


def positions_in(table: Table, layout: str, unit: str | None, roles: tuple[str, ...] = POSITION_ROLES) -> Array:
    """(row, 3). `unit` is for columns that state none."""
    columns = [table.need(roles[0], layout), table.need(roles[1], layout), *filter(None, [table.find(roles[2])])]
    default = LENGTHS[unit or "m"]
    every = list(filter(None, map(table.find, (*POSITION_ROLES, *EMITTER_ROLES))))
    axes = {column: table.quantity(column, LENGTH_UNITS, default) for column in every}
    stated = [column.heading for column in every if column.heading.unit]
    bare = [c.heading for c, axis in axes.items() if not c.heading.unit and np.nan_to_num(axis).any()]
    other = next((heading for heading in stated if LENGTH_UNITS[heading.unit.lower()] != default), None)
    if other and bare and unit is None:
        raise InputError(
            f"{table.source}: {shown(other.text)} states a unit, but {shown(bare[0].text)} does not. "
            "State it in each heading, or set receivers.unit.",
            code="unit-conflict",
            key="receivers.unit",
        )
    if other and not bare and unit is not None and table.find("x"):  # otherwise the key is for [receivers]
        raise InputError(
            f"{table.source}: {shown(other.text)} contradicts receivers.unit = {shown(unit)}. "
            "Correct the headings, or remove the key.",
            code="unit-conflict",
            key="receivers.unit",
        )
    return np.stack([axes[column] for column in columns] + [np.zeros(len(table.rows))] * (3 - len(columns)), -1)


def normals_in(table: Table) -> Array | None:
    """(row, 2): unit vectors, where the table says which way its receivers face."""
    if not any(map(table.find, NORMAL_ROLES)):
        return None
    columns = [table.need(role, "normal_x and normal_y, or neither") for role in NORMAL_ROLES]
    normals = np.stack([table.numbers(column) for column in columns], -1)
    lengths = np.hypot(*normals.T)
    table.refuse(lengths == 0, columns[0], "other than 0 where normal_y is 0")
    return normals / lengths[:, None]


def values_in(table: Table, layout: str, phase_needed: bool = True) -> Array:
    """Complex, from real and imaginary parts, from magnitude and phase, or from complex literals."""
    real, imag = table.find("real"), table.find("imag")
    if real and imag:
        return amplitudes_in(table, real) + 1j * amplitudes_in(table, imag)
    magnitude, phase = table.find("magnitude"), table.find("phase")
    if phase and (size := magnitude or table.find("pressure")):
        return _magnitudes(table, size) * np.exp(1j * table.quantity(phase, ANGLE_UNITS, None))
    if literal := _literal_column(table):
        return table.complex_numbers(literal) * _amplitude_scale(table, literal)
    if not (phase_needed or real or imag) and (size := magnitude or table.find("pressure")):
        return _magnitudes(table, size) + 0j
    absent = "imag" if real else "real" if imag else "phase" if magnitude else "magnitude" if phase else "real"
    table.need(absent, layout)
    raise AssertionError(f"{absent} is absent")


def amplitudes_in(table: Table, column: Column) -> Array:
    return table.numbers(column) * _amplitude_scale(table, column)


def _literal_column(table: Table) -> Column | None:
    """The column of complex literals, under any heading."""
    candidates = [column for column in table.columns if column.heading.role in ("pressure", "real", None)]
    found = [column for column in candidates if _holds_complex(column)]
    if len(found) > 1:
        raise InputError(
            f"{table.source}: the columns {shown([column.heading.text for column in found])} all hold complex "
            "numbers. Give one column, with a row for each frequency and receiver."
        )
    return found[0] if found else None


def _holds_complex(column: Column) -> bool:
    if isinstance(column.cells, np.ndarray) and column.cells.dtype.kind not in "OUS":
        return column.cells.dtype.kind == "c"
    literal = re.compile(r"[-+−( ]*[.,\d].*([\d.][ *]*(i|j|im)[ )]*|[-+−] *[ij]\*?[\d.,].*)|-?\d[ij]", re.IGNORECASE)
    return any(isinstance(cell, complex) or literal.fullmatch(str(cell)[:100]) for cell in column.cells)


def is_literal(column: Column) -> bool:
    return column.heading.role is None and _holds_complex(column)


def _amplitude_scale(table: Table, column: Column) -> float:
    """A column without a unit shares that of the others, if it is the only one stated."""
    sizes = ("real", "imag", "pressure", "magnitude", "std")
    roles = {prefix + role for prefix in ("", "incident_", "other_") for role in sizes}  # see inputs.fields
    stated = {c.heading.unit for c in table.columns if c.heading.role in roles}
    stated = {unit for unit in stated if unit and not unit.lower().startswith("db")}
    unit, scales = column.heading.unit, {pressure_scale(unit) for unit in stated}
    where = f"{table.source}: the column {shown(column.heading.text)}"
    if unit.lower().startswith("db") or unit == "%":
        raise InputError(f"{where} cannot be in {unit}. Give it in the unit of the pressure itself.")
    if not unit and scales - {1.0, None}:
        raise InputError(f"{where} states no unit, but others are in {min(stated)}. State the unit in each heading.")
    if None in scales and len({unit.lower() for unit in stated}) > 1:
        raise InputError(f"{table.source}: the units {sorted(stated)} cannot be related. Use one for all values.")
    return pressure_scale(unit) or 1.0  # any other unit is the source's own, which A(k) absorbs


def _magnitudes(table: Table, column: Column) -> Array:
    if not column.heading.unit.lower().startswith("db"):
        values = amplitudes_in(table, column)
        table.refuse(values < 0, column, "at least 0 (for levels, name the column magnitude_db)")
        return values
    levels = table.numbers(column)
    table.refuse(np.abs(levels) > 1000, column, "between -1000 and 1000 dB")
    return _reference(table, column) * 10 ** (levels / 20)


def _reference(table: Table, column: Column) -> float:
    rest = column.heading.unit[2:].lower()
    if rest in ("", "fs", "v"):
        return 1.0
    if rest == "spl":
        return SPL_REFERENCE
    stated = re.fullmatch(r"(?:spl)?,?(?:re|ref)?:?(\d+(?:e-?\d+)?)?([a-z]*)(/pa)?", rest)
    if stated and stated[2] in PRESSURE_UNITS:
        return float(stated[1] or 1) * PRESSURE_UNITS[stated[2]]
    raise InputError(
        f"{table.source}: the column {shown(column.heading.text)} has a kind of decibel that is not known. "
        'Use unweighted "dB", "dB SPL" or a form like "dB re 1 uPa".'
    )
