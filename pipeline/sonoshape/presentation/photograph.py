"""A photograph of the source's plane, placed by its corners. Only its pixels are kept."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from PIL import Image, ImageOps

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.geometry.domains import Domain
from sonoshape.presentation.maps import BACKGROUND, Layer, resampled
from sonoshape.presentation.views import View, rim_of

FORMATS = ("JPEG", "PNG", "TIFF", "WEBP", "BMP")
ORDER = "its top left, top right, bottom right and bottom left, each as x and y in metres"
PIXELS = 2160  # along the domain: several for each that is shown
PALLOR = 0.3  # so that outlines show on its darkest places
OPACITY, FADE = 0.7, 0.3  # of a map over it, and the share of its scale over which it fades out


def placed(path: Path, corners: Any, domain: Domain) -> Image.Image:
    """Over the square around the domain. Row 0 is the lowest y."""
    view, points = View.of_domain(domain), checked_corners(corners, domain)
    photo = opened(path)
    on_view = ((points - (view.x, view.y)) / view.reach + 1) * PIXELS / 2
    in_photo = np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) * photo.size
    back = np.linalg.inv(perspective(in_photo, on_view))
    factors = (back / (back[2, 2] or 1e-12)).ravel()[:8].tolist()
    warped = photo.transform((PIXELS, PIXELS), Image.Transform.PERSPECTIVE, factors, Image.Resampling.BILINEAR)
    blank = Image.new("RGBA", warped.size, BACKGROUND)
    return Image.blend(Image.alpha_composite(blank, warped), blank, PALLOR).convert("RGB")


def perspective(starts: Array, ends: Array) -> Array:
    """(3, 3): takes four points to four others, in homogeneous coordinates."""
    rows = []
    for (x, y), (u, v) in zip(starts, ends, strict=True):
        rows += [(x, y, 1, 0, 0, 0, -u * x, -u * y), (0, 0, 0, x, y, 1, -v * x, -v * y)]
    return np.append(np.linalg.solve(rows, ends.ravel()), 1).reshape(3, 3)


def checked_corners(corners: Any, domain: Domain) -> Array:
    try:
        points = np.asarray(corners, float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape not in ((4, 2), (8,)) or not (np.abs(points) < 1e100).all():
        raise bad_corners(f"must be four points of finite numbers. Give {ORDER}.")
    points = points.reshape(4, 2)
    sides = (np.roll(points, -1, 0) - points) @ (1, 1j)
    turns = (sides.conj() * np.roll(sides, -1)).imag
    if max(turns.min(), -turns.max()) <= 1e-6 * np.abs(sides).max() ** 2:
        raise bad_corners(f"do not run around a convex figure. Give {ORDER}.")
    if not shapely.Polygon(points).intersection(shapely.Polygon(rim_of(domain))).area:
        where = "x from {:g} to {:g} and y from {:g} to {:g}".format(*domain.bounds)
        raise bad_corners(f"put it outside the domain, which has {where}. Give them in metres.")
    return points


def bad_corners(complaint: str) -> InputError:
    return InputError(f"The photograph's corners {complaint}", code="bad-corners", key="corners")


def opened(path: Path) -> Image.Image:
    """Upright, as a viewer shows it."""
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=FORMATS) as file:
            photo = ImageOps.exif_transpose(file)
            if photo.mode.startswith(("I", "F")):  # a conversion would clip it at 255
                grey = np.nan_to_num(np.asarray(photo, float)).clip(0)
                photo = Image.fromarray((255 * grey / (grey.max() or 1)).astype(np.uint8))
            return photo.convert("RGBA")
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        cause = "it has too many pixels" if isinstance(error, Image.DecompressionBombError) else None
        cause = cause or getattr(error, "strerror", None) or "it is damaged, or of another format"
        message = f"{path} cannot be read as a photograph: {cause}. Give a JPEG, PNG, TIFF, WebP or BMP file."
        raise InputError(message, code="bad-photo", key="photo") from None


def shrunk(photo: Image.Image, pixels: int) -> Array:
    return np.asarray(photo.resize((pixels, pixels), Image.Resampling.BOX))


def under(photo: Image.Image, layer: Layer, pixels: int) -> Array:
    """(y, x, 3): the layer's colours, over the photograph in grey, whose own would be taken for levels."""
    field = resampled(layer.x, layer.y, layer.field, layer.view, pixels, layer.outside)
    opacity = OPACITY * np.minimum(layer.scale.share(field) / FADE, 1)[..., None]
    grey = shrunk(photo.convert("L"), pixels)[..., None]
    return (opacity * layer.scale.coloured(field) + (1 - opacity) * grey).round().astype(np.uint8)
