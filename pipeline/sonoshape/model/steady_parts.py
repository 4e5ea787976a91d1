"""Independent parts of a steady sound: when they are needed, and the rivals that its free maps give."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.tempered.model import Guess
from sonoshape.likelihood.matrices import adjoint
from sonoshape.likelihood.patches import BACKGROUND
from sonoshape.maps.band import BandMap
from sonoshape.maps.peaks import Peaks
from sonoshape.model.independent import IndependentParts
from sonoshape.model.steady import Mapped, Maps
from sonoshape.start.powers import regions_of

SECOND_SOURCE = 0.005  # of the first one's power
OVER_BACKGROUND = 2.5
ALONE = 0.85  # of the peaks' power at one frequency: two that each have so much somewhere are not of one signal
MOST_LEFT = 0.5  # of a steady sound's power, by one coherent source's picture
LEAST_FREQUENCIES = 4  # of one coherent source
EXPLAINED = 0.98  # of what the free map explains, that shapes must


@dataclass(frozen=True, eq=False)
class SteadyParts(IndependentParts):
    most_pictured = 20

    @cached_property
    def maps(self) -> Maps:
        return Maps(self.study)

    def is_needed(self) -> bool:
        return self._several

    @cached_property
    def _several(self) -> bool:
        """Whether, beside the strongest, more sound comes from some place in the domain.

        A room's echoes and the channels' own noise are left too, but they come from everywhere. A single point needs
        this model too, since a level set cannot draw one.
        """
        if self.study.problem.settings.source.coherence == "independent":
            return True
        aperture, data = self._few
        fields = data.of_fields(aperture.fields(self._coarse.points))
        fields /= np.linalg.norm(fields, axis=1, keepdims=True)
        sizes, vectors = np.linalg.eigh(data.sample)
        seen = np.abs(adjoint(vectors).astype(np.complex64) @ fields) ** 2  # (frequency, vector, node)
        rest, upper = np.einsum("fv,fvn->fn", sizes[:, :-1], seen[:, :-1]) / sizes[:, -1:], len(sizes) // 3
        rest = rest[upper:].mean(0)
        if rest.max() > SECOND_SOURCE + OVER_BACKGROUND * np.quantile(rest, 0.1):
            return True
        regions = regions_of(self._picture, self._resolution)
        return any(
            len(regions) == 1 or not radius for _, radius in self._discs_among(self._picture, regions[:1]).values()
        )

    @property
    def searches(self) -> int:
        return len(self.maps.bands)

    def search(self, index: int) -> Mapped:
        return self.maps.mapped(index)

    def guesses(self, found: Sequence[Any]) -> Sequence[Guess]:
        """Shapes, if there may be any; the map's own parts, with the compact ones as points; and those as they are."""
        shapes, peaks = self._guess(self._picture), self.maps.peaks(found)
        background = _table(peaks, found, np.empty(0, int), 1.0)
        guesses = [replace(shapes, values={**shapes.values, "patches": background})] * bool((shapes.phi > 0).any())
        guesses += [self._free(peaks, found, peaks.compact)] if peaks.compact.any() else []
        return [*guesses, self._free(peaks, found, np.zeros(peaks.count, bool))]

    def _free(self, peaks: Peaks, maps: Sequence[Mapped], points: Array) -> Guess:
        table = _table(peaks, maps, np.flatnonzero(~points), 0.5)
        charge = peaks.totals([self._charges(own, min(each.beam for each in peaks.maps)) for own in peaks.maps], 0.5)
        values = {"points": peaks.centres[points], "patches": table}
        return replace(self._shapes(np.zeros(len(self._coarse.points))), values=values, charge=charge[~points].sum())

    def _charges(self, band: BandMap, finest: float) -> Array:
        """(cell,): what it may gain on noise alone, and a share of what it explains where the beam is sharp."""
        shares = band.shares.sum(0) / (band.shares.sum() + 1e-300) * (finest / band.beam) ** 2
        averages = self.maps.averages
        return np.minimum(averages * band.evidence, 1) + (1 - EXPLAINED) * averages * band.skill * shares

    def overrules(self, found: Sequence[Any], incumbent: Guess) -> bool:
        """A steady sound can be coherent at each frequency, and yet not be of one uniform source."""
        peaks = self.maps.peaks(found)
        spectra, shares = peaks.spectra, peaks.spectra.sum(1)
        is_spot = shares[:1] @ peaks.compact[:1] > shares.sum() / 2
        take_turns = np.count_nonzero((spectra > ALONE * np.maximum(spectra.sum(0), 0.5)).any(1)) > 1
        is_poor = spectra.shape[1] < LEAST_FREQUENCIES or incumbent.fit.unexplained > MOST_LEFT
        return bool(is_spot or take_turns or is_poor)

    def doubts(self, incumbent: Guess) -> bool:
        return False

    def challenger(self, found: Sequence[Any], incumbent: Guess) -> None:
        """Its evidence, being of the matrices, cannot be compared with a coherent source's."""


def _table(peaks: Peaks, maps: Sequence[Mapped], kept: Array, reach: float) -> Array:
    """As `Patch.all_of` takes it: the cells of the peaks that are kept, and those that are of no peak."""
    tables = []
    for own in maps:
        found, owners = own.found, peaks.owners(own.found, reach)
        rows = np.broadcast_arrays(owners, own.band, *found.cells.T, found.variances, found.shares.sum(0), found.blur)
        tables.append(np.column_stack(rows)[np.isin(owners, [*kept, BACKGROUND])])
    return np.concatenate(tables)
