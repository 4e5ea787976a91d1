"""The surroundings that a case states, in words and on the plan of the array."""

from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from sonoshape.acoustics.media.given import point
from sonoshape.arrays import Array
from sonoshape.geometry.domains import domain_of
from sonoshape.presentation import units
from sonoshape.settings import Attenuation, Body, Layer, Plane, Settings, Wall, media_in

COLOUR = "#1b7f79"
LABEL: dict[str, Any] = {"color": COLOUR, "size": 8.5, "zorder": 1.9, "textcoords": "offset points"}
BACKING = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}


def _items(settings: Settings) -> Iterator[tuple[str, Any]]:
    for key in media_in(settings):
        value = attrgetter(key)(settings)
        several = isinstance(value, tuple) and isinstance(value[0], Plane)
        yield from ((key.partition(".")[2], item) for item in (value if several else [value]))


def _listed(numbers: Sequence[float]) -> str:
    return f"({', '.join(f'{number:g}' for number in numbers)})"


def _name(key: str, item: Any) -> str:
    match item:
        case Wall():
            return f"wall, factor {item.factor:g}"
        case Layer():
            return f"layer of {item.sound_speed:g} m/s"
        case Plane():
            return "shear layer, with still air"
        case Body():
            return f"body of {item.sound_speed:g} m/s"
        case Attenuation():
            return f"loss of {item.db_per_m:g} dB/m at {units.band(item.at, item.at)}, as frequency^{item.power:g}"
    return f"flow {_listed(item)} m/s" if key == "flow" else f"{key} {_listed(np.ravel(item).tolist())}"


def media_texts(settings: Settings) -> list[str]:
    texts = []
    for key, item in _items(settings):
        where = ""
        if isinstance(item, Plane):
            where = f", from {_listed(item.point)} m towards {_listed(item.normal)}"
        elif isinstance(item, Body):
            where = f", of radius {units.length(item.radius)} about {_listed(item.center)} m"
        texts.append(_name(key, item) + where)
    return texts


def draw_media(axes: Axes, settings: Settings) -> Array:
    """As they cut the source's plane; what does not is named in a corner. Returns points (n, 2) to keep in view."""
    domain, notes, shown = domain_of(settings.domain), [], [np.empty((0, 2))]
    unit, centre = units.length_unit(domain.radius), np.array([*domain.center, 0])
    for key, item in _items(settings):
        name = _name(key, item)
        if isinstance(item, Plane):
            origin, normal = point(settings, item.point), point(settings, item.normal)
            if not normal[:2].any():
                notes.append(f"{name} {'above' if normal[2] > 0 else 'below'} z = {unit.text(origin[2])}")
                continue
            foot = centre[:2] + (origin - centre) @ normal * normal[:2] / (normal[:2] @ normal[:2])
            _draw_trace(axes, foot / unit.size, normal[:2] / np.linalg.norm(normal[:2]), name, isinstance(item, Wall))
            shown.append(foot[None])
        elif isinstance(item, Body):
            middle, radius = np.array(item.center), item.radius
            axes.add_artist(Circle(tuple(middle / unit.size), radius / unit.size, fill=False, color=COLOUR, ls="--"))
            top = tuple((middle + (0, radius)) / unit.size)
            axes.annotate(name, top, (0, 4), ha="center", bbox=BACKING, **LABEL)
            shown.append(middle + radius * np.array([(1, 1), (-1, -1)]))
        else:
            notes.append(name)
            if isinstance(item, tuple) and (along := point(settings, item)[:2]).any():
                _draw_arrow(axes, centre[:2] / unit.size, along / np.linalg.norm(along), key)
    if notes:
        axes.annotate("\n".join(notes), (0, 0), (5, 5), xycoords="axes fraction", va="bottom", bbox=BACKING, **LABEL)
    return np.concatenate(shown)


def _draw_trace(axes: Axes, foot: Array, normal: Array, name: str, solid: bool) -> None:
    """Named on the side that its normal points to."""
    further = foot + np.array([-normal[1], normal[0]]) * (1 + np.abs(foot).max())
    axes.axline(tuple(foot), tuple(further), color=COLOUR, linewidth=2.5 if solid else 1.2, ls="-" if solid else "--")
    turn = (np.degrees(np.arctan2(normal[1], normal[0])) % 180) - 90
    axes.annotate(name, tuple(foot), tuple(9 * normal), ha="center", va="center", rotation=turn, bbox=BACKING, **LABEL)


def _draw_arrow(axes: Axes, tip: Array, along: Array, name: str) -> None:
    arrow = {"arrowstyle": "-|>", "color": COLOUR, "linewidth": 1.8, "shrinkB": 4}
    axes.annotate(name, tuple(tip), tuple(-58 * along), ha="center", va="center", arrowprops=arrow, **LABEL)
