"""The default method's model: a study, and the subject that it is of."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import Finding
from sonoshape.geometry.domains import domain_of
from sonoshape.geometry.mesh import Mesh
from sonoshape.geometry.raster import Raster, axes_over, pixel_axes
from sonoshape.inference.method import PREVIEW_PIXELS, Cost
from sonoshape.inference.randomness import Draw, member_rng
from sonoshape.inference.tempered.hyperprior import Hyperprior
from sonoshape.inference.tempered.mechanisms import MECHANISMS
from sonoshape.inference.tempered.model import Effort, Hypothesis, Mechanism, Space
from sonoshape.interfaces import Forward, Report, Scene, Shapes, Variables
from sonoshape.labelled import labelled
from sonoshape.likelihood.reports import structure_findings
from sonoshape.model import sizes
from sonoshape.model.common_errors import widened
from sonoshape.model.keys import transfer_key
from sonoshape.model.map_findings import contradictions_of
from sonoshape.model.picture import pictures_of, resampled
from sonoshape.model.sources import Radiating, Weighted
from sonoshape.model.steady import Mapped, Maps
from sonoshape.model.study import Study
from sonoshape.parameters.displacements import flow_findings
from sonoshape.parameters.setting import MOST_CHANNELS
from sonoshape.problem import Problem

PROBES = 0.15, 1.5  # their length and nu
MACHINES_NU = 3.0  # the usual nu of a steady sound's sources, which mostly have corners


class Subject(Protocol):
    """What a run looks for, and how that is measured."""

    @property
    def nu(self) -> float | None:
        """The prior's, if the data cannot tell it."""

    def reach(self, problem: Problem) -> tuple[int, float]:
        """How many frequencies are fitted, and the highest wavenumber that they put on the shape."""

    def shapes(self, study: Study) -> Shapes: ...

    def hypotheses(self, study: Study) -> Sequence[Hypothesis]: ...

    def member_seconds(self, study: Study) -> float: ...

    def table_bytes(self, study: Study) -> int:
        """The most that a task holds for the forward model."""


def subject_of(problem: Problem) -> Subject:
    if kind := problem.settings.scatterer.kind:
        from sonoshape.model.scatterer import Penetrable, Soft  # its solvers would slow the start of every run

        return Soft() if kind == "soft" else Penetrable()
    return Radiating() if problem.operator is None else Weighted()


@dataclass(frozen=True, eq=False)
class DefaultModel:
    study: Study
    subject: Subject

    @classmethod
    def of(cls, problem: Problem, without: frozenset[str] = frozenset()) -> "DefaultModel":
        subject = subject_of(problem)
        band, wavenumber = subject.reach(problem)
        return cls(
            Study(sizes.resolved(problem, domain_of(problem.settings.domain), wavenumber), band, without), subject
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return DefaultModel, (self.study, self.subject)  # without what is cached

    @property
    def problem(self) -> Problem:
        return self.study.problem

    @property
    def mesh(self) -> Mesh:
        return self.study.mesh

    @property
    def band(self) -> int:
        return self.study.band

    @property
    def effort(self) -> Effort:
        return self.study.effort

    @property
    def forward(self) -> Forward:
        return self.study.forward

    @property
    def pieces(self) -> int:
        return self.study.pieces

    @cached_property
    def hypotheses(self) -> Sequence[Hypothesis]:
        return self.subject.hypotheses(self.study)

    @property
    def mechanisms(self) -> Sequence[Mechanism]:
        return [mechanism for name, mechanism in MECHANISMS.items() if name not in self.study.without]

    @cached_property
    def hyperprior(self) -> Hyperprior:
        given = Hyperprior.of(self.problem.settings.prior, self.study.domain.radius)
        given = given if self.problem.measurement.cross_spectra is None else replace(given, usual_nu=MACHINES_NU)
        return replace(given, nu=given.nu or self.subject.nu)

    @cached_property
    def _scout(self) -> "DefaultModel | None":
        return DefaultModel(study, self.subject) if (study := self.study.thinned()) else None

    @property
    def scout(self) -> "DefaultModel":
        return self._scout or self

    @cached_property
    def blocks(self) -> Sequence[range]:
        study = self.study
        size = 4 * (len(study.values) - 1) * study.nodes + 16 * len(study.data)
        return sizes.blocks_of(self.problem.settings.method.members or 0, size, self.subject.member_seconds(study))

    @cached_property
    def cost(self) -> Cost:
        study, settings, measurement = self.study, self.problem.settings, self.problem.measurement
        frequencies, receivers = len(measurement.frequencies), len(measurement.receivers)
        free = settings.source.spectrum == "free" or measurement.reference is not None
        each = 6 if receivers <= MOST_CHANNELS else 3 * (measurement.cross_spectra is not None)
        entries = 100 + each * receivers + frequencies * (4 * (frequencies <= 256) + 2 * free)
        counts = settings.method.members or 0, study.nodes, len(study.values) - 1, 2 * len(study.data), self.pieces
        maps = 12 * self.views * self.pixels(0) ** 2  # as made, as sent and as written
        sizes_of = self.pixels(0), study.dtype().itemsize, self.subject.table_bytes(study) + maps
        return sizes.cost_of(*counts, self.effort.rank, *sizes_of, entries, measurement.covariance is not None)

    @cached_property
    def operator_key(self) -> str:
        study = self.study
        named = len(study.values), self.effort.rank, study.dtype
        return "tempered-" + transfer_key(self.problem, named, [study.data.pair])

    def space(self) -> Space:
        shapes, fields = self.subject.shapes(self.study), range(len(self.study.values) - 1)
        deviations = np.sqrt(shapes.prior.variances(*PROBES)).astype(self.study.dtype)[:, None]
        size = len(deviations), self.effort.rank
        signs = (member_rng(0, Draw.SKETCH, 0, field).integers(0, 2, size, np.int8) * 2 - 1 for field in fields)
        return Space(shapes, self.forward, np.stack([shapes.prior.at_nodes(deviations * own) for own in signs]))

    @cached_property
    def _preview(self) -> Raster:
        return Raster(self.mesh, *pixel_axes(self.mesh.center, self.mesh.radius, PREVIEW_PIXELS))

    def preview(self, source: Array, outside: float) -> Array:
        return self._preview.sampled(source, outside)

    def pixels(self, width: float) -> int:
        return self.problem.settings.result.pixels or sizes.pixels_for(
            np.inf if self.views else width / self.study.domain.radius
        )

    @cached_property
    def _maps(self) -> Maps:
        return Maps(self.study)

    @property
    def views(self) -> int:
        return len(self._maps.bands)

    def view(self, index: int, scene: Scene) -> Mapped:
        return self._maps.mapped(index, scene)

    def maps(self, pixels: int, views: Sequence[Mapped]) -> Variables:
        return self._maps.variables(views, pixels)

    def pictured(self, pixels: int, fit: Report) -> Report:
        found, axes = pictures_of(self.problem, fit), axes_over(self.study.domain.bounds, pixels)
        image, left = (resampled(found.x, found.y, own, *axes) for own in found.images[:2])
        variables = fit.variables | {
            "image": labelled(("y", "x"), image, "1", "conventional picture: delay-and-sum, or beamforming"),
            "residual_image": labelled(("y", "x"), left, "1", "the same of what the fit leaves, on that scale"),
        }
        findings = [*fit.findings, *structure_findings(self.problem, fit.inflation, *found.left)]
        return replace(fit, variables=variables, findings=findings, sound=None)

    def widened(self, result: Variables) -> Variables:
        return widened(self.problem, result)

    def contradictions(self, views: Sequence[Mapped], result: Variables) -> Sequence[Finding]:
        return [*flow_findings(result), *contradictions_of(self._maps, views, result)]
