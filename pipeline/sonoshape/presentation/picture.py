"""The PNG of a result: the source, how sure it is, and the receivers around it."""

import io

import numpy as np
from PIL.PngImagePlugin import PngInfo

from sonoshape.arrays import Array
from sonoshape.presentation import maps
from sonoshape.presentation.canvas import SIDE, Page, Plot, one_line
from sonoshape.presentation.files import SIGNATURE
from sonoshape.presentation.maps import BACKGROUND, FAULT, INK, MUTED, RULE, View
from sonoshape.presentation.record import Record
from sonoshape.presentation.summary import FAULTS_PRINTED, source_text
from sonoshape.presentation.units import counted, number

LEFT, TOP, PITCH = 76, 112, SIDE + 92
KEY = TOP + SIDE + 66


def picture_of(record: Record) -> bytes:
    panels = [draw_source, draw_array]
    if record.is_posterior:
        panels.insert(1, draw_doubt)
    elif "mean_source" in record.result:
        panels.insert(1, draw_mean_source)
    page, view = Page(LEFT + len(panels) * PITCH - 60, KEY + 40), maps.source_view(record)
    page.text(24, 28, one_line(record.name, 70), 19, INK)
    page.text(24, 55, caption(record), 14)
    for index, draw in enumerate(panels):
        draw(page, LEFT + index * PITCH, record, view)
    notes, file = PngInfo(), io.BytesIO()
    notes.add_text("Software", SIGNATURE)
    page.image.save(file, "PNG", pnginfo=notes, compress_level=1)
    return file.getvalue()


def caption(record: Record) -> str:
    attrs = record.result.attrs
    pieces = [source_text(record), f"misfit {number(attrs['misfit'])}", attrs["method"]]
    if record.warnings:
        pieces.append(f"{counted(len(record.warnings), 'warning')}: see the report")
    return "   ·   ".join(pieces)


def rim(record: Record) -> Array:
    domain, angles = record.problem.settings.domain, np.linspace(0, 2 * np.pi, 181)
    return domain.center + domain.radius * np.stack([np.cos(angles), np.sin(angles)], -1)


def draw_source(page: Page, left: int, record: Record, view: View) -> None:
    plot = Plot(view, maps.shape_colours(record, view, SIDE))
    plot.line(rim(record), RULE)
    for region in record.regions:
        for ring in region.rings:
            plot.line(ring, INK)
    for part, point in maps.label_points(record, view).items():
        plot.label(point, str(part), INK)
    title = "Source, paler where less probable" if record.is_posterior else "Source, estimated from mean φ"
    page.place(plot, left, TOP, title, record.unit)
    (background, _), *others = maps.value_colours(record.result["value"]).items()
    entries = {f"background {background:g}": BACKGROUND} | {f"value {value:g}": colour for value, colour in others}
    page.key(left, KEY, entries)


def draw_doubt(page: Page, left: int, record: Record, view: View) -> None:
    plot = Plot(view, maps.doubt_colours(record, view, SIDE))
    plot.line(rim(record), RULE)
    page.place(plot, left, TOP, "Chance that the most probable value is wrong", record.unit)
    bar = maps.graded(np.linspace(0, 1, 256), np.linspace(0, 1, len(maps.DOUBT_COLOURS)), maps.DOUBT_COLOURS)
    page.scale(left, KEY, bar, "0", f"{maps.MOST_DOUBT:.0%}")


def draw_mean_source(page: Page, left: int, record: Record, view: View) -> None:
    stops, colours = maps.source_scale(record.result["value"])
    plot = Plot(view, maps.graded(maps.sampled(record, record.result["mean_source"], view, SIDE), stops, colours))
    plot.line(rim(record), RULE)
    page.place(plot, left, TOP, "Source, estimated from mean f", record.unit)
    bar = maps.graded(np.linspace(stops[0], stops[-1], 256), stops, colours)
    page.scale(left, KEY, bar, f"{stops[0]:g}", f"{stops[-1]:g}")


def draw_array(page: Page, left: int, record: Record, view: View) -> None:
    measurement, colours = record.problem.measurement, maps.value_colours(record.result["value"])
    plot = Plot(maps.array_view(record.problem.settings.domain, measurement.receivers))
    plot.fill(rim(record), BACKGROUND)
    plot.line(rim(record), RULE)
    for region in sorted(record.regions, key=lambda region: -np.ptp(region.rings[0][:, 0])):  # outer ones first
        for index, ring in enumerate(region.rings):
            plot.fill(ring, BACKGROUND if index else colours[region.value])
    for position in measurement.receivers:
        plot.dot(position[:2], MUTED, 8 if len(measurement.receivers) <= 100 else 4)
    for index in record.faults:
        plot.dot(measurement.receivers[index, :2], FAULT, 11)
        if len(record.faults) <= FAULTS_PRINTED:  # more names would cover each other
            plot.label(measurement.receivers[index, :2], one_line(measurement.names[index], 16), FAULT, rise=15)
    page.place(plot, left, TOP, "Receivers", record.unit)
    page.key(left, KEY, {"receiver": MUTED} | ({"faulty": FAULT} if record.faults else {}))
