"""Acoular's XML files of an array and of its calibration: a `pos` element per channel."""

from pathlib import Path
from xml.etree import ElementTree

from sonoshape.errors import InputError
from sonoshape.inputs.files import MB, Context, read_text, reading
from sonoshape.inputs.formats.headers import heading_of
from sonoshape.inputs.formats.tables import Column, Table, gridded_table

MAX_BYTES = 10 * MB


def read_xml(path: Path, context: Context) -> Table:
    text = read_text(path, MAX_BYTES).strip()
    if "<!ENTITY" in text:
        raise InputError(f"{path} defines XML entities, which are not read. Write the values out.")
    with reading(path, "XML"):
        elements = [e for e in ElementTree.fromstring(text).iter() if e.tag.rpartition("}")[2].lower() == "pos"]
    if not elements:
        raise InputError(f'{path} has no pos elements. Acoular\'s form is <MicArray><pos Name="1" x="0" y="0" z="0"/>.')
    rows = [{key.lower(): value.strip() for key, value in element.attrib.items()} for element in elements]
    if len({row.get("name") for row in rows}) < len(rows) or all(row.get("name", "").isdecimal() for row in rows):
        rows = [row | {"name": str(number)} for number, row in enumerate(rows, 1)]  # Acoular goes by order alone
    keys = dict.fromkeys(key for row in rows for key in row)
    columns = [Column(heading_of(key), [row.get(key, "") for row in rows]) for key in keys]
    return gridded_table(str(path), columns, context)
