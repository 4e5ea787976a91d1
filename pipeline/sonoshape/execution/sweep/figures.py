"""What a finished run adds to the summary."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.geometry.domains import domain_of
from sonoshape.geometry.shapes import Shape, error_of
from sonoshape.labelled import Labelled
from sonoshape.storage.layout import findings_of
from sonoshape.storage.reading import read_arrays, read_settings

# Units and meaning, in the summary's order.
FIGURES = {
    "error": ("1", "area whose likeliest value is wrong, over the true source's area"),
    "misfit": ("1", "root mean square of the residual over the noise's"),
    "unexplained": ("1", "norm of the residual over the data's"),
    "left_out_misfit": ("1", "misfit of receivers when each is predicted from the others"),
    "area": ("m^2", "area of all that is not background"),
    "area_low": ("m^2", "lower end of the area's 90% interval"),
    "area_high": ("m^2", "upper end of the area's 90% interval"),
    "parts": ("1", "likeliest number of parts"),
    "faulty_receivers": ("1", "receivers of a scatterer that look faulty"),
    "faulty_emitters": ("1", "emitters that look faulty"),
    "iterations": ("1", "iterations completed"),
    "seconds": ("s", "time in iterations, during which other runs shared the workers"),
}


def figures_of(store: Path, truth: Shape | None) -> dict[str, Any]:
    result, attributes = read_arrays(store, "result")
    figures = {name: attributes.get(name) for name in ("misfit", "unexplained", "left_out_misfit", "iterations")}
    figures |= _area(result)
    figures["seconds"] = round(float(read_arrays(store, "diagnostics")[0]["seconds"].values.sum()), 3)
    if "count_probability" in result:
        figures["parts"] = int(result["count"].values[result["count_probability"].values.argmax()])
    if "emitter_fault" in result:
        for side in ("receiver", "emitter"):
            figures[f"faulty_{side}s"] = int(np.count_nonzero(result[f"{side}_fault"].values != ""))
    if truth is not None:
        domain = domain_of(read_settings(store).domain)
        probability, x, y = _with_background_border(*(result[name].values for name in ("probability", "x", "y")))
        figures["error"] = error_of(truth, probability, result["value"].values, x, y, domain.center, domain.radius)
    warnings = [finding.message for finding in findings_of(attributes)]
    figures |= {"stop_reason": attributes["stop_reason"], "warnings": " | ".join(warnings)}
    return {name: value for name, value in figures.items() if value is not None}


def _with_background_border(probability: Array, x: Array, y: Array) -> tuple[Array, Array, Array]:
    """The score covers a circle around the domain, and continues the map's edge into what a box leaves of that."""
    border = ((0, 0), (1, 1), (1, 1))
    bordered = np.concatenate([np.pad(probability[:1], border, constant_values=1), np.pad(probability[1:], border)])
    return bordered, np.pad(x, 1, "reflect", reflect_type="odd"), np.pad(y, 1, "reflect", reflect_type="odd")


def _area(result: Mapping[str, Labelled]) -> dict[str, float]:
    if "area" in result:
        return dict(zip(("area_low", "area", "area_high"), result["area"].values.tolist(), strict=True))
    pixel = np.diff(result["x"].values).mean() * np.diff(result["y"].values).mean()
    return {"area": float(result["probability"].values[1:].sum(dtype=float) * pixel)}
