"""What the cross-spectra of a run give without a shape: matrices as the likelihood takes them, and free maps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sonoshape.acoustics.transfer import Transfer
from sonoshape.arrays import Array
from sonoshape.bands import band_of, bands_over
from sonoshape.geometry.mesh import mesh_of
from sonoshape.geometry.raster import axes_over, spread_over
from sonoshape.interfaces import Scene, Variables
from sonoshape.labelled import labelled
from sonoshape.likelihood.matrices import MOST_CHANNELS, USUAL_AVERAGES, Matrices, adjoint, diagonals
from sonoshape.likelihood.patterns import Aperture
from sonoshape.likelihood.powers import band_shares
from sonoshape.maps.band import BandMap, band_map
from sonoshape.maps.peaks import Peaks
from sonoshape.model.study import Study

MOST_LINES = 8  # of a band, that its map is fitted to
BLOCK = 4  # pixels a side that share a value, which the store compresses well


def matrices_at(study: Study, transfer: Transfer, lines: Array, most: int | None = None) -> tuple[Aperture, Matrices]:
    """With `most`, of no more than so many receivers, at random."""
    problem, data = study.problem, study.all_data
    kept = np.sort(np.random.default_rng(0).permutation(data.receivers)[:most])
    segment = None if problem.measurement.pure_tones else problem.settings.recording.segment
    aperture, radiated = Aperture.of(transfer.restricted(lines, kept), segment), None
    if len(kept) > MOST_CHANNELS:
        radiated = aperture.fields(mesh_of(study.domain, study.effort.picture_nodes).points)
    if (spectra := problem.measurement.cross_spectra) is not None:
        spectra = spectra[np.ix_(lines, kept, kept)].astype(complex)
        return aperture, Matrices.of(spectra, problem.measurement.averages, radiated)
    snapshots = data.values.reshape(data.receivers, -1).T[np.ix_(lines, kept)][..., None]
    return aperture, Matrices.of(snapshots @ adjoint(snapshots), 1, radiated)


@dataclass(frozen=True, eq=False)
class Mapped:
    band: int  # its number
    found: BandMap
    powers: Array  # (frequency,) Pa^2: what each of its frequencies' shares are of


@dataclass(frozen=True, eq=False)
class Maps:
    """One for each third-octave band that holds a frequency. Without cross-spectra there are none."""

    study: Study

    @cached_property
    def bands(self) -> Array:
        measurement = self.study.problem.measurement
        return np.unique(band_of(measurement.frequencies))[: 0 if measurement.cross_spectra is None else None]

    @property
    def averages(self) -> float:
        return self.study.problem.measurement.averages or USUAL_AVERAGES

    @property
    def powers(self) -> Array:
        """(frequency, band) Pa^2: what was measured."""
        problem = self.study.problem
        assert problem.measurement.cross_spectra is not None
        return diagonals(problem.measurement.cross_spectra).mean(1)[:, None] * band_shares(problem)

    def mapped(self, index: int, scene: Scene | None = None) -> Mapped:
        """With the array and the sound speed as the scene has them."""
        transfer, receivers = Transfer.of(self.study.problem), self.study.all_data.receivers
        if scene is not None:
            factors = scene.factor.reshape(receivers, -1)
            factors = np.divide(factors, factors[0], out=np.ones_like(factors), where=factors[0] != 0)
            if scene.shifts is not None or scene.slowness != 1 or not np.allclose(factors, 1):
                return self._mapped(index, transfer.moved(scene.shifts, scene.slowness), factors.T)
        if (key := (Mapped, index)) not in self.study.memo:
            self.study.memo[key] = self._mapped(index, transfer, np.ones((1, receivers)))
        return self.study.memo[key]

    def _mapped(self, index: int, transfer: Transfer, factors: Array) -> Mapped:
        """`factors` (frequency, receiver) are the channels'. The last serve for higher frequencies too."""
        problem, band = self.study.problem, int(self.bands[index])
        widths, powers = (own[:, band - self.bands[0]] for own in (band_shares(problem), self.powers + 1e-300))
        lines = np.flatnonzero(band_of(problem.measurement.frequencies) == band)
        lines = np.sort(lines[np.argsort(-powers[lines], kind="stable")[:MOST_LINES]])
        aperture, data = matrices_at(self.study, transfer, lines)
        aperture = replace(aperture, factors=factors[lines.clip(None, len(factors) - 1), :, None])
        return Mapped(band, band_map(aperture, data), data.power * widths[lines] * powers.sum() / powers[lines].sum())

    def peaks(self, maps: Sequence[Mapped]) -> Peaks:
        return Peaks.of([own.found for own in maps], [own.powers for own in maps], self.averages, self.study.domain)

    def variables(self, maps: Sequence[Mapped], pixels: int) -> Variables:
        if not maps:
            return {}
        axes, bands = (
            axes_over(self.study.domain.bounds, pixels),
            bands_over(self.study.problem.measurement.frequencies),
        )
        counts = [np.bincount(np.arange(len(axis)) // BLOCK) for axis in axes]
        x, y = (np.add.reduceat(axis, np.arange(0, len(axis), BLOCK)) / n for axis, n in zip(axes, counts, strict=True))
        picture = np.full((len(bands), len(axes[1]), len(axes[0])), np.nan, np.float32)
        for own in maps:
            found = own.found
            blocks = spread_over(found.cells[found.inside], (own.powers @ found.shares)[found.inside], found.blur, x, y)
            blocks = blocks * (blocks > 1e-6 * blocks.max()) / np.outer(counts[1], counts[0])
            picture[own.band - bands[0]] = blocks.astype(np.float32).repeat(counts[1], 0).repeat(counts[0], 1)
        meaning = "mean square pressure at the receivers that the pixel gives, with no shape assumed"
        return {"power_map": labelled(("band", "y", "x"), picture, "Pa2", meaning)}
