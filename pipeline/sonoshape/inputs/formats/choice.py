"""Which of a file's arrays holds the data, and whether those are samples or spectra."""

import math
import re
from collections import defaultdict

from sonoshape.errors import InputError
from sonoshape.inputs.files import natural_order
from sonoshape.inputs.formats.matrices import Matrices
from sonoshape.inputs.formats.samples import ACOULAR, is_time, stored_in
from sonoshape.inputs.formats.scans import has_spectra, may_be_data, spectra_in, with_complex
from sonoshape.inputs.formats.stored import MIN_SAMPLES, Request, Stored
from sonoshape.inputs.formats.tables import Table
from sonoshape.inputs.formats.variable import Variables
from sonoshape.inputs.rules import shown

Content = Stored | Matrices | Table


def content_in(source: str, variables: Variables, request: Request) -> Content:
    variables = with_complex(variables)
    spectral = has_spectra(variables)
    # Beside spectra, the frequencies and the positions may be as large as they are.
    long = {name: item for name, item in variables.items() if max(item.shape, default=0) >= MIN_SAMPLES}
    options = {name: item for name, item in variables.items() if may_be_data(name, item)} if spectral else long
    names = _chosen(source, variables, options, request.settings.variable)
    is_spectra = spectral and variables[names[0]].dtype.kind == "c"
    return (spectra_in if is_spectra else stored_in)(source, variables, names, request)


def _families(variables: Variables) -> dict[str, list[str]]:
    """Vectors that are a channel each, by a name for them all: Ch* for Ch1 to Ch12, data{*}, or * for A to D."""
    found = defaultdict(list)
    for name in sorted(variables, key=natural_order):
        if len(variables[name].extent) == 1 and not is_time(name):
            found[re.sub(r"\d+|(?<![^_. /])[A-H]$", "*", name)].append(name)
    return {pattern: names for pattern, names in found.items() if len(names) > 1}


def _chosen(source: str, variables: Variables, arrays: Variables, wanted: str | None) -> list[str]:
    """One array, or a vector for each channel."""
    families = _families(arrays)
    members = {name for names in families.values() for name in names}
    options = {name: [name] for name in arrays if name not in members} | dict(families)
    shapes = {
        key: (*variables[n[0]].extent, len(n)) if key in families else variables[key].shape
        for key, n in options.items()
    }
    listed = ", ".join(f"{key} {shape}" for key, shape in list(shapes.items())[:12]) or "none"
    sizes = {key: math.prod(shape) for key, shape in shapes.items() if not is_time(key)}
    large = [key for key, size in sizes.items() if size >= max(sizes.values()) / 2]
    if wanted is not None:
        if (name := wanted.strip("/")) in variables and variables[name].size:
            return [name]
        if family := next((key for key in (name, name + "{*}", name + "*") if key in families), None):
            return families[family]
        cause = f"{source} has no numeric array {shown(wanted)}"
    elif ACOULAR in options or len(large) == 1:
        return options.get(ACOULAR) or options[large[0]]
    elif not large:
        raise InputError(
            f"{source} holds no array of numbers that could be a recording. Save one in it; MATLAB's tables and "
            "timetables need table2array first.",
            code="no-recording",
        )
    else:
        cause = f"{source}: several arrays could be the data"
    raise InputError(
        f"{cause}. Set recording.variable to one of: {listed}.", code="which-variable", key="recording.variable"
    )
