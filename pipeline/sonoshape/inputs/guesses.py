"""What `sonoshape init` can tell from files alone: what each one is, and where a source could be."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs import calibration
from sonoshape.inputs.cells import read_cells
from sonoshape.inputs.files import Context, existing, is_recording, natural_order, reading
from sonoshape.inputs.headers import heading_of
from sonoshape.inputs.layout import header_score, is_netcdf, read_table
from sonoshape.inputs.quantities import FREQUENCY_ROLES
from sonoshape.inputs.readings import DATA_ROLES, LAYOUT
from sonoshape.inputs.receivers import read_xml

CLEARANCE = 0.75  # a guessed domain's radius, over the distance from its centre to the nearest receiver
MAX_LISTED_POSITIONS = 4096  # a longer array of 2 or 3 columns is a recording


@dataclass
class Sorted:
    recordings: list[Path] = field(default_factory=list)
    others: dict[str, Path] = field(default_factory=dict)  # by the key that names them


@dataclass(frozen=True)
class Place:
    center: tuple[float, float]
    radius: float
    reason: str
    surrounded: bool = False
    lift: float = 0.0  # what to add to every z


def sorted_files(files: list[Path], sheet: str | None) -> Sorted:
    files = sorted(dict.fromkeys(map(existing, files)), key=lambda path: natural_order(str(path)))
    found = Sorted([path for path in files if is_recording(path) and not (len(files) > 1 and _is_points(path))])
    for path in (path for path in files if path not in found.recordings):
        key = _key_for(_roles(path, sheet), path, bool(found.recordings) or "data.file" in found.others)
        if key in found.others:
            raise InputError(
                f"{found.others[key]} and {path} both look like a {key}. Give one, and add the other by hand."
            )
        found.others[key] = path
    if bool(found.recordings) == ("data.file" in found.others):
        raise InputError(
            "Give either a recording (WAV, FLAC, HDF5, MATLAB or NumPy) with a table of positions, or one table with "
            f"the columns {LAYOUT}."
        )
    return found


def _is_points(path: Path) -> bool:
    if path.suffix.lower() != ".npy":
        return False
    with reading(path, "a NumPy array"):
        shape = np.load(path, mmap_mode="r").shape
    return len(shape) == 2 and shape[1] in (2, 3) and shape[0] <= MAX_LISTED_POSITIONS


def _roles(path: Path, sheet: str | None) -> set[str | None]:
    roles = (*DATA_ROLES, *calibration.ROLES)
    if path.suffix.lower() == ".npy":
        return set()
    if path.suffix.lower() == ".xml" or is_netcdf(path):
        table = read_table(path, roles, LAYOUT, Context()) if is_netcdf(path) else read_xml(path, Context())
        return {column.heading.role for column in table.columns}
    cells = read_cells(path, header_score(roles), sheet if path.suffix.lower() == ".xlsx" else None)
    return {heading_of(text).role for text in cells.header or []}


def _key_for(roles: set[str | None], path: Path, data_found: bool) -> str:
    if not roles & set(FREQUENCY_ROLES):
        return "receivers.calibration" if roles & {"factor", "sensitivity"} and "x" not in roles else "receivers.file"
    if "x" in roles:
        return "data.file"
    is_response = any(word in path.name.lower() for word in ("calib", "respons", "sensitiv"))
    if is_response or not roles & {"real", "phase", "pressure", None} or ("name" in roles and data_found):
        return "receivers.calibration"
    return "data.file" if "name" in roles else "source.spectrum"


def place_for(positions: Array) -> Place:
    """A domain that suits the array's form."""
    plane, heights = positions[:, :2], np.abs(positions[:, 2])
    middle = (plane.min(0) + plane.max(0)) / 2
    reach = float(np.linalg.norm(plane - middle, axis=1).max())
    if heights.min() > 0.1 * reach:
        return _rounded(middle, max(reach, 0.6 * heights.min()), "the receivers face the plane z = 0 around here")
    center, free = _widest_gap(positions, middle, reach)
    if free > 0.4 * reach:
        return _rounded(center, CLEARANCE * free, "the receivers surround this disk", surrounded=True)
    _, widths, (_, across) = np.linalg.svd(np.vstack([plane - plane.mean(0), [0, 0]]), full_matrices=False)
    if widths[1] > 0.3 * widths[0] and heights.max() <= 0.1 * reach:
        return _rounded(middle, 1.2 * reach, "the array is flat and filled, so it faces the source", lift=2 * reach)
    if (free := _free_radius(positions, np.zeros(2))) > 0.3 * reach and free > 0:
        return _rounded(np.zeros(2), CLEARANCE * free, "the receivers are to one side of the origin; CHECK THE SIDE")
    center = middle + (reach or 1.0) * across * np.sign(across[np.abs(across).argmax()])
    return _rounded(center, CLEARANCE * _free_radius(positions, center), "the receivers form a row; CHECK THE SIDE")


def _free_radius(positions: Array, center: Array) -> float:
    return float(np.linalg.norm(positions - [*center, 0], axis=1).min())


def _widest_gap(positions: Array, middle: Array, reach: float) -> tuple[Array, float]:
    """The largest empty disk that has receivers on all sides, or nearly so."""
    few, axis = positions[:: 1 + len(positions) // 512], np.linspace(-reach, reach, 41)
    centers = middle + np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    offsets = few[None, :, :2] - centers[:, None]
    angles = np.sort(np.arctan2(offsets[..., 1], offsets[..., 0]))
    enclosed = np.diff(angles, append=angles[:, :1] + 2 * np.pi).max(1) < 1.1 * np.pi
    free = np.hypot(np.linalg.norm(offsets, axis=2), few[:, 2]).min(1) * enclosed
    best = centers[free.argmax()]
    return best, _free_radius(positions, best) if free.any() else 0.0


def _rounded(center: Array, radius: float, reason: str, surrounded: bool = False, lift: float = 0.0) -> Place:
    digits = 1 - int(np.floor(np.log10(radius)))
    x, y = (round(float(value), digits) + 0.0 for value in center)
    return Place((x, y), round(float(radius), digits), reason, surrounded, float(f"{lift:.2g}"))
