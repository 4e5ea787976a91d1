"""From the ensemble's mean to pictures, figures and warnings."""

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import Finding
from sonoshape.geometry.mesh import Mesh
from sonoshape.geometry.raster import Raster
from sonoshape.inference.method import Outcome
from sonoshape.labelled import labelled
from sonoshape.likelihood.crude_noise import scatter_of
from sonoshape.model.picture import conventional_picture, resampled
from sonoshape.paper.defaults import audible, resolvable
from sonoshape.paper.stopping import NEAR, POOR, Fit
from sonoshape.problem import Problem


def outcome_of(problem: Problem, mesh: Mesh, phi: Array, mean_source: Array | None, fit: Fit) -> Outcome:
    """`phi` and `mean_source`, which is less its background, are nodal."""
    source, pixels = problem.settings.source, problem.settings.result.pixels
    assert pixels is not None and source.thresholds is not None
    raster = Raster.of(mesh, pixels)
    level, x, y = np.digitize(raster.sampled(phi, -np.inf), source.thresholds), raster.x, raster.y
    indicator = (level == np.arange(len(source.values))[:, None, None]).astype(np.float32)
    variables = {
        "value": labelled(("value",), np.array(source.values, float), "1", "source value"),
        "y": labelled(("y",), y, "m", "y"),
        "x": labelled(("x",), x, "m", "x"),
        "probability": labelled(("value", "y", "x"), indicator, "1", "indicator of the estimate from mean phi"),
        "predicted": labelled(("pair",), fit.predicted, "Pa", "fitted complex pressure"),
        "noise": labelled(("pair",), fit.noise, "Pa", "standard deviation of each part, model error included"),
    }
    image = resampled(*conventional_picture(problem), x, y)
    variables["image"] = labelled(("y", "x"), image, "1", "conventional picture: delay-and-sum, or beamforming")
    if mean_source is not None:
        picture = raster.sampled(mean_source) + np.float32(source.values[0])
        variables["mean_source"] = labelled(("y", "x"), picture, "1", "estimate from mean f")
    warnings = _noise_warnings(problem) + _mesh_warnings(problem) + _fit_warnings(fit, bool(level.any()))
    return Outcome(variables, {"misfit": fit.misfit, "unexplained": fit.unexplained}, tuple(warnings))


def _noise_warnings(problem: Problem) -> list[Finding]:
    if problem.measurement.std is not None:
        return []
    repeats = scatter_of(problem.measurement) is not None
    how = "taken from the scatter between repeats" if repeats else "guessed crudely from the data's own level"
    return [
        Finding(
            "noise-guessed",
            f'No noise was given, so it was {how}. Set noise.std or noise.relative, or use method.name = "tempered", '
            "which infers it.",
            "noise.std",
        )
    ]


def _mesh_warnings(problem: Problem) -> list[Finding]:
    usable, loud = resolvable(problem), audible(problem)
    if usable.any() and (loud & ~usable).sum() <= loud.sum() / 2:
        return []
    return [
        Finding(
            "coarse-mesh",
            f"The mesh is too coarse for {(~usable).sum()} of the {len(usable)} frequencies, from "
            f"{problem.measurement.frequencies[~usable].min():g} Hz up, and they were left out. "
            "Raise domain.nodes or shrink the domain.",
            "domain.nodes",
        )
    ]


def _fit_warnings(fit: Fit, found: bool) -> list[Finding]:
    warnings = []
    if max(fit.misfit, fit.excess) > POOR or fit.discrepancy > NEAR:
        worst = max(fit.misfit, fit.excess * fit.discrepancy)
        warnings.append(
            Finding(
                "poor-fit",
                f"The estimate fits the data poorly: the residual reaches {worst:.1f} times "
                "the noise. Check the noise, source.values, source.spectrum and the receivers, raise method.members or "
                'method.iterations, or use method.name = "tempered".',
            )
        )
    if not found:
        warnings.append(Finding("no-source", "No source was found: the estimate is background everywhere."))
    return warnings
