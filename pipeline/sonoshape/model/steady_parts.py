"""Independent parts of a steady sound: when they are needed, and the rivals that its free maps give."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.tempered.model import Guess
from sonoshape.likelihood.matrices import Matrices, Mixture, adjoint
from sonoshape.likelihood.patches import BACKGROUND
from sonoshape.likelihood.patterns import Aperture
from sonoshape.maps.band import BandMap
from sonoshape.maps.peaks import Peaks
from sonoshape.model.independent import IndependentParts
from sonoshape.model.steady import Mapped, Maps
from sonoshape.start.bodies import Body, likeliest_body
from sonoshape.start.parts import Cloud, Disc, Regions

SECOND_SOURCE = 0.005  # of the first one's power
OVER_BACKGROUND = 2.5
MOST_LEFT = 0.5  # of a steady sound's power, by one coherent source's picture
LEAST_FREQUENCIES = 4  # of one coherent source
EXPLAINED = 0.98  # of what the free map explains, that shapes must


@dataclass(frozen=True, eq=False)
class SteadyParts(IndependentParts):
    most_pictured = 20

    @cached_property
    def maps(self) -> Maps:
        return Maps(self.study)

    @property
    def _fitted(self) -> int:
        """All, since the parts' levels need them, though the shapes may not."""
        return len(self._transfer.frequencies)

    def is_needed(self) -> bool:
        """Whether, beside the strongest, sound comes from some place in the domain; or all from one narrow body."""
        if self.study.problem.settings.source.coherence == "independent" or self._are_several:
            return True
        return self._body is not None and np.hypot(*self._body.axes[1]) < self._resolution

    def plain_body(self) -> Body | None:
        return self._body

    @cached_property
    def _are_several(self) -> bool:
        """A room's echoes and the channels' own noise are left too, but they come from everywhere."""
        aperture, data = self._few
        return _stands_out(
            _beams(aperture, data, self._coarse.points, np.linalg.eigh(data.sample)[1][..., -1:]).mean(0)
        )

    @cached_property
    def _body(self) -> Body | None:
        (aperture, data), places = self._thin, self._coarse.points
        place = places[_beams(aperture, data, places).mean(0).argmax()]
        body = likeliest_body(aperture, Mixture.begun(data, aperture.diffuse[:, None]).without([0]), place)
        return None if _stands_out(np.median(_beams(aperture, data, places, body.field), 0)) else body

    @property
    def searches(self) -> int:
        return len(self.maps.bands)

    def search(self, index: int) -> Mapped:
        return self.maps.mapped(index)

    def _regions(self, found: Sequence[Mapped]) -> tuple[Peaks, Regions]:
        if Regions not in self.study.memo:
            peaks, mesh = self.maps.peaks(found), self.study.mesh
            clouds = [Cloud(*own, peak) for peak, own in enumerate(peaks.among(mesh.points))]
            resolution = max(self._resolution, 0.7 * min(own.found.beam for own in found))
            self.study.memo[Regions] = peaks, Regions(mesh, clouds, *self._thin, resolution)
        return self.study.memo[Regions]

    def guesses(self, found: Sequence[Any]) -> Sequence[Guess]:
        """Shapes; the same with more on the mesh, and with lines as mapped; compact peaks as points; and the map."""
        (peaks, regions), mesh = self._regions(found), self.study.mesh
        parts, none = regions.parts(), np.empty(0, int)
        shapes, bold = (self._beside(self._drawn(mesh, parts, own), peaks, found, none, 1.0) for own in (False, True))
        points = len(shapes.values["points"])
        guesses = [shapes] * bool((shapes.phi > 0).any() or len(shapes.values["strips"]) or points)
        if not np.array_equal(shapes.phi, bold.phi):
            guesses.append(bold)
        lines = [own for own in parts if isinstance(own, Cloud) and own.is_line(mesh)]
        if 0 < len(lines) < len(parts):
            rest = self._drawn(mesh, [own for own in parts if own not in lines])
            guesses.append(self._beside(rest, peaks, found, np.array([own.peak for own in lines]), 1.0))
        if peaks.compact.any() and not points == peaks.compact.sum() == peaks.count:
            guesses.append(self._free(peaks, found, peaks.compact))
        return [*guesses, self._free(peaks, found, np.zeros(peaks.count, bool))]

    def _free(self, peaks: Peaks, maps: Sequence[Mapped], points: Array) -> Guess:
        guess = self._drawn(self._coarse, [Disc(place) for place in peaks.centres[points]])
        return self._beside(guess, peaks, maps, np.flatnonzero(~points), 0.5)

    def _beside(self, guess: Guess, peaks: Peaks, maps: Sequence[Mapped], kept: Array, reach: float) -> Guess:
        """With the map's background, and these of its peaks."""
        charge = peaks.totals([self._charges(own, min(each.beam for each in peaks.maps)) for own in peaks.maps], 0.5)
        values = {**guess.values, "patches": _table(peaks, maps, kept, reach)}
        return replace(guess, values=values, charge=charge[kept].sum())

    def _charges(self, band: BandMap, finest: float) -> Array:
        """(cell,): what it may gain on noise alone, and a share of what it explains where the beam is sharp."""
        shares = band.shares.sum(0) / (band.shares.sum() + 1e-300) * (finest / band.beam) ** 2
        averages = self.maps.averages
        return np.minimum(averages * band.evidence, 1) + (1 - EXPLAINED) * averages * band.skill * shares

    def overrules(self, found: Sequence[Any], incumbent: Guess) -> bool:
        """A steady sound can be coherent at each frequency, and yet not be of one uniform source."""
        peaks, regions = self._regions(found)
        spectra, shares = peaks.spectra, peaks.spectra.sum(1)
        is_spot = shares[:1] @ peaks.compact[:1] > shares.sum() / 2
        is_poor = spectra.shape[1] < LEAST_FREQUENCIES or incumbent.fit.unexplained > MOST_LEFT
        return bool(is_spot or is_poor or regions.signals > 1)

    def doubts(self, incumbent: Guess) -> bool:
        return False

    def challenger(self, found: Sequence[Any], incumbent: Guess) -> None:
        """Its evidence, being of the matrices, cannot be compared with a coherent source's."""


def _beams(aperture: Aperture, data: Matrices, places: Array, beside: Array | None = None) -> Array:
    """(frequency, place): beamforming at the upper frequencies, over the strongest sound's power.

    It leaves out the sound along `beside` (frequency, channel, 1), which has a norm of 1.
    """
    fields = data.of_fields(aperture.fields(places))
    fields /= np.linalg.norm(fields, axis=1, keepdims=True)
    if beside is not None:
        fields -= beside.astype(np.complex64) @ (adjoint(beside).astype(np.complex64) @ fields)
    beams = (fields.conj() * (data.sample.astype(np.complex64) @ fields)).real.sum(1)
    return (beams / np.linalg.eigvalsh(data.sample)[:, -1:])[len(beams) // 3 :]


def _stands_out(beams: Array) -> bool:
    return bool(beams.max() > SECOND_SOURCE + OVER_BACKGROUND * np.quantile(beams, 0.1))


def _table(peaks: Peaks, maps: Sequence[Mapped], kept: Array, reach: float) -> Array:
    """As `Patch.all_of` takes it: the cells of the peaks that are kept, and those that are of no peak."""
    tables = []
    for own in maps:
        found, owners = own.found, peaks.owners(own.found, reach)
        rows = np.broadcast_arrays(owners, own.band, *found.cells.T, found.variances, found.strengths, found.blur)
        tables.append(np.column_stack(rows)[np.isin(owners, [*kept, BACKGROUND])])
    return np.concatenate(tables)
