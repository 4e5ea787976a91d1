"""Square plots on true axes, drawn with Pillow. Importing matplotlib alone would add a large share to a short run."""

import importlib.util
import math
from functools import cache
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from sonoshape.arrays import Array
from sonoshape.presentation.console import printable
from sonoshape.presentation.maps import INK, MUTED, RULE, View
from sonoshape.presentation.units import Unit, fixed

SIDE = 440  # of a plot, in pixels
FINE = 2  # Pillow does not smooth lines, so plots are drawn this much larger and then reduced


@cache
def font(size: int) -> ImageFont.FreeTypeFont:
    spec = importlib.util.find_spec("matplotlib")
    assert spec and spec.origin
    path = Path(spec.origin).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    try:
        return ImageFont.truetype(path, size, layout_engine=ImageFont.Layout.BASIC)
    except OSError:  # some distributions keep matplotlib's fonts elsewhere
        default = ImageFont.load_default(size)
        assert isinstance(default, ImageFont.FreeTypeFont)
        return default


def one_line(text: str, most: int) -> str:
    text = " ".join(printable(text).split())
    return text if len(text) <= most else text[: most - 1] + "…"


class Plot:
    """Takes positions in metres, with y upwards."""

    def __init__(self, view: View, colours: Array | None = None) -> None:
        self.view = view
        size = (FINE * SIDE, FINE * SIDE)
        if colours is None:
            self.image = Image.new("RGB", size, "white")
        else:
            self.image = Image.fromarray(np.ascontiguousarray(colours[::-1])).resize(size, Image.Resampling.NEAREST)
        self.pen = ImageDraw.Draw(self.image)

    def pixels(self, points: Array) -> Array:
        shares = (points - (self.view.x, self.view.y)) / (2 * self.view.reach) * (1, -1) + 0.5
        return shares * FINE * SIDE - 0.5

    def line(self, points: Array, colour: str) -> None:
        pixels = self.pixels(points)
        for shift in ((0, 0), (0, 1), (1, 0), (1, 1)):  # Pillow's own wide lines are ragged over short segments
            self.pen.line((np.floor(pixels) + shift).ravel().tolist(), colour)

    def fill(self, points: Array, colour: str) -> None:
        self.pen.polygon(self.pixels(points).round().ravel().tolist(), colour)

    def dot(self, point: Array, colour: str, radius: int) -> None:
        x, y = self.pixels(point)
        self.pen.ellipse((x - radius, y - radius, x + radius, y + radius), colour, "white", 1)

    def label(self, point: Array, text: str, colour: str, rise: int = 0) -> None:
        x, y = self.pixels(point)
        half = font(13 * FINE).getlength(text) / 2 + 6
        place = (min(max(x, half), FINE * SIDE - half), y - rise * FINE)
        self.pen.text(place, text, colour, font(13 * FINE), "mm", stroke_width=3, stroke_fill="white")


class Page:
    def __init__(self, width: int, height: int) -> None:
        self.image = Image.new("RGB", (width, height), "white")
        self.pen = ImageDraw.Draw(self.image)

    def text(self, x: float, y: float, text: str, size: int = 13, colour: str = MUTED, anchor: str = "lm") -> float:
        """Return the text's width."""
        self.pen.text((round(x), round(y)), text, colour, font(size), anchor)
        return font(size).getlength(text)

    def place(self, plot: Plot, left: int, top: int, title: str, unit: Unit) -> None:
        right, bottom = left + SIDE, top + SIDE
        self.image.paste(plot.image.reduce(FINE), (left, top))
        self.pen.rectangle((left - 1, top - 1, right, bottom), outline=RULE)
        self.text(left, top - 16, title, 15, INK)
        across, up = (ticks(middle / unit.size, plot.view.reach / unit.size) for middle in (plot.view.x, plot.view.y))
        for share, text in across:
            self.pen.line((left + share * SIDE, bottom, left + share * SIDE, bottom + 4), MUTED)
            self.text(left + share * SIDE, bottom + 15, text, anchor="mm")
        for share, text in up:
            self.pen.line((left - 5, bottom - share * SIDE, left - 1, bottom - share * SIDE), MUTED)
            self.text(left - 9, bottom - share * SIDE, text, anchor="rm")
        self.text(left + SIDE / 2, bottom + 36, f"x ({unit.name})", anchor="mm")
        label = Page(80, 20)
        label.text(40, 10, f"y ({unit.name})", anchor="mm")
        widest = max(font(13).getlength(text) for _, text in up)
        self.image.paste(
            label.image.rotate(90, expand=True), (left - min(33 + round(widest), 76), top + SIDE // 2 - 40)
        )

    def key(self, left: float, y: int, entries: dict[str, str]) -> None:
        """Swatches with their names, on as many lines as they need."""
        x = left
        for name, colour in entries.items():
            if x + 20 + font(13).getlength(name) > left + SIDE:
                x, y = left, y + 19
            self.pen.rectangle((x, y - 7, x + 13, y + 6), colour, RULE)
            x += 36 + self.text(x + 20, y, name)

    def scale(self, left: int, y: int, colours: Array, low: str, high: str) -> None:
        """A bar of (level, 3) colours between the labels of its ends."""
        start = left + round(self.text(left, y, low)) + 8
        self.image.paste(Image.fromarray(colours[None]).resize((220, 12)), (start, y - 6))
        self.pen.rectangle((start - 1, y - 7, start + 220, y + 6), outline=RULE)
        self.text(start + 228, y, high)


def ticks(middle: float, reach: float) -> list[tuple[float, str]]:
    """Round values, each with its place along the axis from 0 to 1."""
    decade = 10 ** math.floor(math.log10(reach / 4))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor > reach / 4)
    first, last = math.ceil((middle - reach) / step - 1e-9), math.floor((middle + reach) / step + 1e-9)
    values = [index * step for index in range(first, last + 1)]
    return [((value - middle) / (2 * reach) + 0.5, fixed(value, step).replace("-", "−")) for value in values]
