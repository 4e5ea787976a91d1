"""The PNG of a result: the verdict, the source, the maps that go with it, and the receivers around it.

Every run draws it, so it is made cheaply: a fixed layout, maps at the size they are shown, and little compression.
"""

import io
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from PIL import Image, PngImagePlugin

from sonoshape.presentation import maps, plots
from sonoshape.presentation.console import one_line
from sonoshape.presentation.files import SIGNATURE
from sonoshape.presentation.maps import FAULT, MUTED
from sonoshape.presentation.power import sharp_layer
from sonoshape.presentation.record import Record
from sonoshape.presentation.summary import FAULTS_PRINTED, brief_fit_text, source_text
from sonoshape.presentation.units import counted

DPI = 100
SIDE, LEFT, TOP, ACROSS, DOWN = 440, 84, 104, 536, 580  # pixels: a plot's side, the first one's corner, the pitches
LINE, LETTER = 20, 7.6  # pixels: the height of a line of the heading, and a generous width of its letters
KEY_DROP = 0.16
USUAL_PANELS = 5


def blank() -> Figure:
    """All that can be done before there is a result. It is safe in a background thread."""
    with plots.style():
        figure = Figure(dpi=DPI)
        FigureCanvasAgg(figure)
        for _ in range(USUAL_PANELS):
            axes = new_axes(figure)
            axes.xaxis.get_major_ticks(8)
            axes.yaxis.get_major_ticks(8)
        figure.draw_without_rendering()  # loads the fonts
    return figure


def new_axes(figure: Figure) -> Axes:
    axes = figure.add_axes((0, 0, 1, 1))
    axes.xaxis.set_label_coords(0.5, -0.065)  # placing them by the ticks' extents is slow
    axes.yaxis.set_label_coords(-0.125, 0.5)
    return axes


def picture_of(record: Record, figure: Figure | None = None) -> bytes:
    """`figure` is a `blank()` that was made ahead."""
    layers = list(maps.layers_of(record).values())
    if record.has_power_map:
        layers.insert(0, sharp_layer(record))
    count = 1 + len(layers) + record.has_receivers
    columns = 2 if count == 4 else min(max(count, 2), 3)
    width = LEFT + columns * ACROSS - 64
    cause = record.warnings[0] if record.warnings and record.verdict != "good" else ""
    lines = textwrap.wrap(one_line(cause, 1000), int((width - 48) / LETTER), max_lines=3, placeholder=" …")
    with plots.styled():
        figure = figure or Figure(dpi=DPI)
        source, *others = laid_out(figure, count, columns, width, TOP + LINE * len(lines))
        draw_heading(figure, record, lines)
        draw_source(source, record)
        for axes, layer in zip(others, layers, strict=False):
            plots.draw_layer(axes, record.domain, layer, SIDE)
            plots.draw_scale(axes, layer.scale, KEY_DROP)
            set_title(axes, layer.title)
        if record.has_power_map:
            plots.draw_numbered_parts(others[0], record, layers[0].view)
            plots.draw_sectors(others[0], record)
        if record.has_receivers:
            draw_array(others[-1], record)
        return png_of(figure)


def png_of(figure: Figure) -> bytes:
    """Without the alpha channel, which is a third of the encoder's work."""
    canvas, file, notes = FigureCanvasAgg(figure), io.BytesIO(), PngImagePlugin.PngInfo()
    canvas.draw()
    notes.add_text("Software", SIGNATURE)
    Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").save(file, "png", compress_level=1, pnginfo=notes)
    return file.getvalue()


def laid_out(figure: Figure, count: int, columns: int, width: int, top: int) -> list[Axes]:
    height = top + -(-count // columns) * DOWN - 32
    figure.set_size_inches((width + 0.01) / DPI, (height + 0.01) / DPI)  # rounding must not lose a pixel
    for spare in figure.axes[count:]:
        spare.set_visible(False)
    panels = figure.axes[:count] + [new_axes(figure) for _ in range(count - len(figure.axes))]
    for index, axes in enumerate(panels):
        row, column = divmod(index, columns)
        left, bottom = LEFT + column * ACROSS, height - top - row * DOWN - SIDE
        axes.set_position((left / width, bottom / height, SIDE / width, SIDE / height))
    return panels


def draw_heading(figure: Figure, record: Record, cause: list[str]) -> None:
    width, height = figure.bbox.size
    colour = maps.VERDICT_COLOURS[record.verdict]
    pieces = [source_text(record), brief_fit_text(record)]
    if record.warnings:
        pieces.append(f"{counted(len(record.warnings), 'warning')}: see the report")
    left, title = 24 / width, f"{one_line(record.name, 45)}, by {record.result.attrs['method']}"
    figure.text(left, 1 - 34 / height, f"Verdict: {record.verdict}", size=15, color=colour, weight="bold")
    figure.text(1 - left, 1 - 34 / height, title, size=12, ha="right")
    for index, line in enumerate([*cause, "   ·   ".join(pieces)]):
        y = 1 - (60 + LINE * index) / height
        figure.text(left, y, line, size=10, color=colour if index < len(cause) else MUTED)


def set_title(axes: Axes, title: str) -> None:
    axes.set_title(title, y=1)  # a given y saves working one out


def draw_source(axes: Axes, record: Record) -> None:
    entries = plots.draw_source(axes, record, SIDE)
    if record.failed:
        return set_title(axes, "Where the run ended")
    plots.draw_key(axes, entries, KEY_DROP)
    if record.only_points:
        return set_title(axes, record.worded("Source"))
    title = "Source, paler where less probable" if record.is_posterior else "Source, estimated from mean φ"
    set_title(axes, record.worded(title))


def draw_array(axes: Axes, record: Record) -> None:
    faults = list(record.faults)
    plots.draw_array(axes, record.problem, faults, named=faults if len(faults) <= FAULTS_PRINTED else ())
    plots.draw_parts(axes, record, filled=True)
    entries = plots.draw_emitters(axes, record.problem, record.emitter_faults, named=False)
    set_title(axes, "Receivers" + " and emitters" * bool(entries))
    if faults or record.emitter_faults:
        entries = [*(entries or [Patch(color=MUTED, label="receiver")]), Patch(color=FAULT, label="faulty")]
    if entries:
        plots.draw_key(axes, entries, KEY_DROP)
