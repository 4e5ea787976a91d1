"""The history of a run.

Its figures travel in each checkpoint, and each preview is written once, under `progress`. The `diagnostics` group is
made of these for readers, and can always be made again: a group cannot be appended to atomically.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from sonoshape.arrays import Array
from sonoshape.geometry.domains import domain_of
from sonoshape.geometry.raster import pixel_axes
from sonoshape.inference.method import PREVIEW_PIXELS
from sonoshape.labelled import Labelled, labelled
from sonoshape.settings import DomainSettings
from sonoshape.storage.arrays import ChunkedArray, Damaged

PREVIEWS = "progress/preview"
_FRAME = (PREVIEW_PIXELS, PREVIEW_PIXELS)
_LABELS = {
    "misfit": ("1", "root mean square of the residual over that of the noise"),
    "seconds": ("s", "wall time of the iteration"),
    "replaced": ("1", "members replaced because they were not finite"),
    "boundary_width": ("m", "boundary width"),
    "prior_length": ("m", "prior length"),
}


def previews_array(iterations: int) -> ChunkedArray:
    like = _previews([])
    return ChunkedArray.create((iterations, *_FRAME), (1, *_FRAME), like.dtype, dims=like.dims, attributes=like.attrs)


def encoded_preview(iteration: int, preview: Array) -> tuple[str, Array]:
    """The name of its file in the store, and the bytes."""
    ((name, content),) = previews_array(iteration).encoded(np.asarray(preview, np.float32)[None], iteration - 1)
    return f"{PREVIEWS}/{name}", content


def read_previews(store: Path, iterations: int) -> tuple[list[Array], list[str]]:
    """Each iteration's preview, NaN where it is lost, and what is wrong with those."""
    if not iterations:  # a new run does not wait for zarr
        return [], []
    array, frames, damages = previews_array(iterations), [], []
    for row in range(iterations):
        try:
            frames.append(array.read(store / PREVIEWS, range(row, row + 1))[0])
        except Damaged as damage:
            frames.append(np.full(_FRAME, np.nan, np.float32))
            damages.append(str(damage))
    return frames, damages


def diagnostics_group(
    history: Mapping[str, Array], previews: Sequence[Array], settings: DomainSettings
) -> dict[str, Labelled]:
    domain = domain_of(settings)
    x, y = pixel_axes(domain.center, domain.radius, PREVIEW_PIXELS)
    variables = {
        name: labelled(("iteration",), values, *_LABELS.get(name, ("1", name.replace("_", " "))))
        for name, values in history.items()
    }
    return variables | {
        "iteration": labelled(("iteration",), np.arange(1, len(previews) + 1), "1", "iteration"),
        "x": labelled(("x",), x, "m", "x of the pixel's centre"),
        "y": labelled(("y",), y, "m", "y of the pixel's centre"),
        "preview": _previews(previews),
    }


def _previews(frames: Sequence[Array]) -> Labelled:
    values = np.array(frames, np.float32).reshape(-1, *_FRAME)
    return labelled(("iteration", "y", "x"), values, "1", "mean source of the ensemble")
