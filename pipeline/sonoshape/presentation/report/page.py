"""Fills the page's template. Jinja escapes every value, and figures go in as images, where no script can run."""

import base64
import hashlib
import io
import re
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import tomlkit
from matplotlib.figure import Figure
from matplotlib.image import imsave
from PIL.Image import Image

from sonoshape.arrays import Array
from sonoshape.presentation import levels, maps, photograph, plots, power, sectors, summary
from sonoshape.presentation.console import CONTROL, printable
from sonoshape.presentation.descriptions import data_text
from sonoshape.presentation.files import SIGNATURE, require_free, write_file
from sonoshape.presentation.record import Record, natural_order
from sonoshape.presentation.report import figures, fit, power_maps
from sonoshape.presentation.report.assumptions import assumptions
from sonoshape.presentation.sides import Side
from sonoshape.presentation.units import band, coordinate, counted, number, percent
from sonoshape.presentation.views import DYNAMIC_RANGE
from sonoshape.provenance import input_files, inputs_of
from sonoshape.settings import Settings, to_dict
from sonoshape.version import __version__


def write_report(record: Record, path: Path, overwrite: bool, photo: Path | None = None, corners: Any = None) -> None:
    require_free([path], overwrite, redraw=True, inputs=inputs_of(record.problem) + input_files([photo]))
    write_file(path, page_of(record, photograph.placed(photo, corners, record.domain) if photo else None))


def page_of(record: Record, photo: Image | None = None) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    script = asset("slider.js")
    with plots.styled():
        pictures, iterations = pictures_of(record, photo), iterations_of(record)
        by_band = power_maps.by_band(record, photo) if record.has_power_map else []
        band_maps = [(name, level, svg_address(figure)) for name, level, figure in by_band]
    page = environment.from_string(asset("page.html")).render(
        signature=SIGNATURE,
        version=__version__,
        style=asset("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        record=record,
        measured=measured(record),
        facts=summary.facts(record),
        parts=summary.parts_table(record),
        counts={count: percent(chance) for count, chance in summary.counts(record).items() if chance >= 0.005},
        uncertainty_note=summary.uncertainty_note(record),
        level_note=levels.level_note(record),
        assumptions=assumptions(record),
        bands=levels.bands_table(record, levels.loudest(record, summary.PARTS_PRINTED)),
        band_maps=band_maps,
        cell=power.cell_text(record),
        dynamic_range=DYNAMIC_RANGE,
        sectors=sectors.sector_tables(record),
        receivers=receivers_table(record) if record.has_receivers else [],
        emitters=side_table(record, record.sides[1]) if record.scatterer else [],
        pictures=pictures,
        iterations=iterations,
        plot=figures.PLOT,
        case=case_text(record.problem.settings),
    )
    return printable(page)


def asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def case_text(settings: Settings) -> str:
    text = tomlkit.dumps({name: table for name, table in to_dict(settings).items() if table})
    text = re.sub(r"\\.", lambda found: r"\u001b" if found[0] == r"\e" else found[0], text)  # tomllib reads TOML 1.0
    return CONTROL.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


def measured(record: Record) -> str:
    if not record.has_receivers:
        return data_text(record.problem)
    measurement = record.problem.measurement
    frequencies = counted(len(measurement.frequencies), "frequency", "frequencies")
    sides = ", ".join(counted(len(side.names), side.word) for side in record.sides[::-1])
    return f"{sides} and {frequencies}, {band(*measurement.frequencies[[0, -1]])}"


def pictures_of(record: Record, photo: Image | None) -> dict[str, str]:
    result = record.result
    given_spectrum = np.any(record.problem.measurement.spectrum != 1) and not record.has_own_spectra
    wanted = {
        figures.source: True,
        figures.array: record.has_receivers,
        figures.band_levels: bool(levels.loudest(record, 1)),
        figures.spectrum: "spectrum_magnitude" in result or given_spectrum,
        fit.fit_table: record.has_receivers,
        fit.emitter_fit_table: bool(record.scatterer),
        fit.fit_by_frequency: record.has_receivers,
        fit.fit_by_datum: not record.has_receivers,
    }
    drawn = {draw.__name__: draw(record) for draw, needed in wanted.items() if needed}
    drawn |= {name: figures.layer_map(record, layer) for name, layer in maps.layers_of(record).items()}
    drawn |= power_maps.totals(record, photo) if record.has_power_map else {}
    drawn |= {"photo": power_maps.on_photo(record, photo)} if photo else {}
    return {name: svg_address(figure) for name, figure in drawn.items()}


def iterations_of(record: Record) -> dict[str, Any]:
    figure, places = figures.convergence(record)
    scale = maps.source_scale(record.get("value"))
    columns = (record.diagnostics[name].values for name in ("iteration", "misfit", "preview"))
    steps = [
        {
            "label": f"Iteration {iteration}: misfit {number(misfit)}",
            "place": f"{place:.3%}",
            "picture": png_address(scale.coloured(preview)),
        }
        for iteration, misfit, preview, place in zip(*columns, places, strict=True)
    ]
    return {"steps": steps, "misfit": svg_address(figure), "frame": svg_address(figures.preview_frame(record))}


def receivers_table(record: Record) -> list[list[str]]:
    return side_table(record, record.sides[0])


def side_table(record: Record, side: Side) -> list[list[str]]:
    """The header, then a row for each receiver or emitter."""
    result, unit = record.result, record.unit
    radius = record.domain.radius
    columns = {side.title: list(side.names)}
    for axis, positions in zip("xyz", side.positions.T, strict=True):
        if axis != "z" or positions.any():
            columns[f"{axis} ({unit.name})"] = [coordinate(metres, radius, unit) for metres in positions]
    columns["Misfit"] = [number(misfit) for misfit in fit.side_misfits(record, side)]
    for name, title in (
        ("left_out_misfit", "Left out"),
        (f"{side.word}_noise", "Noise"),
        (f"{side.word}_gain", "Gain"),
    ):
        if name in result and result[name].dims == (side.word,):
            columns[title] = [f"{value:.2f}" if np.isfinite(value) else "" for value in record.get(name).real]
    if f"{side.word}_fault" in result and not record.failed:
        columns["Fault"] = [str(fault) for fault in record.get(f"{side.word}_fault")]
    rows = [[column[index] for column in columns.values()] for index in natural_order(side.names)]
    return [list(columns), *rows]


def svg_address(figure: Figure) -> str:
    return address("svg+xml", plots.encoded(figure, "svg", dpi=160, metadata={"Date": None}))


def png_address(colours: Array) -> str:
    file = io.BytesIO()
    imsave(file, colours, format="png", origin="lower")
    return address("png", file.getvalue())


def address(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
