"""Fills the page's template. Jinja escapes every value, and figures go in as images, where no script can run."""

import base64
import hashlib
import io
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from sonoshape.presentation import maps, plots, summary
from sonoshape.presentation.case_file import toml_of
from sonoshape.presentation.console import printable
from sonoshape.presentation.files import SIGNATURE, require_free, write_file
from sonoshape.presentation.record import Record, natural_order
from sonoshape.presentation.report import figures
from sonoshape.presentation.units import band, coordinate, counted, number, percent
from sonoshape.settings import to_dict
from sonoshape.version import __version__


def write_report(record: Record, path: Path, overwrite: bool) -> None:
    require_free([path], overwrite, redraw=True)
    write_file(path, page_of(record))


def page_of(record: Record) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    script = asset("slider.js")
    with plots.styled():
        pictures, iterations = pictures_of(record), iterations_of(record)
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
        no_uncertainty=summary.NO_UNCERTAINTY,
        receivers=receivers_table(record),
        pictures=pictures,
        iterations=iterations,
        plot=figures.PLOT,
        case=toml_of(to_dict(record.problem.settings)),
    )
    return printable(page)


def asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def measured(record: Record) -> str:
    measurement = record.problem.measurement
    frequencies = counted(len(measurement.frequencies), "frequency", "frequencies")
    return f"{counted(len(measurement.names), 'receiver')} and {frequencies}, {band(*measurement.frequencies[[0, -1]])}"


def pictures_of(record: Record) -> dict[str, str]:
    result = record.result
    wanted = {
        figures.source: True,
        figures.doubt: record.is_posterior,
        figures.mean_source: "mean_source" in result,
        figures.array: True,
        figures.fit_table: True,
        figures.fit_by_frequency: True,
        figures.spectrum: "spectrum_magnitude" in result or np.any(record.problem.measurement.spectrum != 1),
    }
    return {draw.__name__: svg_address(draw(record)) for draw, drawn in wanted.items() if drawn}


def iterations_of(record: Record) -> dict[str, Any]:
    figure, places = figures.convergence(record)
    scale = maps.source_scale(record.result["value"])
    columns = (record.diagnostics[name] for name in ("iteration", "misfit", "preview"))
    steps = [
        {
            "label": f"Iteration {iteration}: misfit {number(misfit)}",
            "place": f"{place:.3%}",
            "picture": png_address(Image.fromarray(maps.graded(preview, *scale)[::-1])),
        }
        for iteration, misfit, preview, place in zip(*columns, places, strict=True)
    ]
    return {"steps": steps, "misfit": svg_address(figure), "frame": svg_address(figures.preview_frame(record))}


def receivers_table(record: Record) -> list[list[str]]:
    """The header, then a row for each receiver."""
    measurement, result, unit = record.problem.measurement, record.result, record.unit
    radius = record.problem.settings.domain.radius
    columns = {"Receiver": list(measurement.names)}
    for axis, positions in zip("xyz", measurement.receivers.T, strict=True):
        if axis != "z" or positions.any():
            columns[f"{axis} ({unit.name})"] = [coordinate(metres, radius, unit) for metres in positions]
    columns["Misfit"] = [number(misfit) for misfit in figures.receiver_misfits(record)]
    for name, title in (("left_out_misfit", "Left out"), ("receiver_noise", "Noise"), ("receiver_gain", "Gain")):
        if name in result:
            columns[title] = [f"{value:.2f}" if np.isfinite(value) else "" for value in result[name].real]
    if "receiver_fault" in result:
        columns["Fault"] = [str(fault) for fault in result["receiver_fault"]]
    rows = [[column[index] for column in columns.values()] for index in natural_order(measurement.names)]
    return [list(columns), *rows]


def svg_address(figure: Figure) -> str:
    return address("svg+xml", plots.encoded(figure, "svg", dpi=160, metadata={"Date": None}))


def png_address(image: Image.Image) -> str:
    file = io.BytesIO()
    image.save(file, "PNG")
    return address("png", file.getvalue())


def address(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
