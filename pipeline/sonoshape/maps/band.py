"""The map of one third-octave band: every cell is an independent source, and no shape is assumed."""

from dataclasses import dataclass, replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.geometry.beams import beam_phase
from sonoshape.geometry.domains import Domain
from sonoshape.likelihood.matrices import Matrices, Mixture, adjoint
from sonoshape.likelihood.patterns import Aperture

PER_BEAM, CELLS = 4.0, (200, 2500)  # cells across the beam; and the least and the most in the domain
BEYOND, COARSER = 0.7, 2.5  # how far cells reach past the domain, in its radii, and their spacing over that within
STEPS, HASTE = 40, 1.6
LOADING = 0.03  # of the mean power: a source between cells, or a slightly wrong array, errs by about so much
FAINT = 0.01  # of an even share of the power: a weaker cell is dropped


@dataclass(frozen=True, eq=False)
class BandMap:
    cells: Array  # (cell, 2) m
    inside: Array  # (cell,) bool
    variances: Array  # (cell,): on the aperture's fields
    shares: Array  # (frequency, cell): of `Matrices.power`
    strengths: Array  # (cell,): the sum of its shares, had it been as near to the array as the usual cell
    evidence: Array  # (cell,): what one snapshot's log likelihood would lose without it
    skill: float  # and without them all
    spacing: float  # m
    beam: float  # m

    @property
    def blur(self) -> float:
        """m: a cell's deviation in a picture. The map itself is spiky, and no finer than this."""
        return max(0.2 * self.beam, 0.6 * self.spacing)

    def only(self, kept: Array) -> "BandMap":
        """With the other cells silent."""
        return replace(self, shares=self.shares * kept, strengths=self.strengths * kept, evidence=self.evidence * kept)


def _cells(domain: Domain, spacing: float) -> tuple[Array, Array]:
    """Within the domain, and around it."""

    def lattice(step: float, margin: float) -> Array:
        ends = np.reshape(domain.bounds, (2, 2)) + (-margin, margin)
        x, y = (own.mean() + step * np.arange(-(n := np.ptp(own) // (2 * step)), n + 1) for own in ends)
        return np.stack(np.meshgrid(x, y), -1).reshape(-1, 2)

    within, around = lattice(spacing, 0), lattice(COARSER * spacing, BEYOND * domain.radius)
    gaps = domain.signed_distance(around)
    return within[domain.signed_distance(within) < 0], around[(gaps > spacing) & (gaps < BEYOND * domain.radius)]


def band_map(aperture: Aperture, data: Matrices) -> BandMap:
    """By maximum likelihood, with one spectrum for all cells, a diffuse field and each channel's own noise."""
    transfer, data = aperture.transfer, data.loaded(LOADING)
    domain = transfer.domain
    beam = min(beam_phase(transfer.receivers, domain.center) / transfer.wavenumbers.max(), 2 * domain.radius)
    spacing = float(np.clip(beam / PER_BEAM, *np.sqrt(domain.area / np.array(CELLS[::-1]))))
    within, around = _cells(domain, spacing)
    cells, kept = np.vstack([within, around]), np.arange(len(within) + len(around))
    fields = np.concatenate([aperture.exact_fields(own).astype(np.complex64) for own in np.array_split(cells, 8)], 2)
    sizes = np.mean(np.abs(fields) ** 2, (0, 1), dtype=float) + 1e-30
    norms = np.linalg.norm(fields, axis=1) / np.sqrt(sizes) + 1e-15
    fields = data.of_fields(fields / np.sqrt(sizes).astype(np.float32)).astype(np.complex64)
    heard = (np.linalg.norm(fields, axis=1) / norms) ** 2
    power, diffuse, mixture = np.full(len(cells), 1 / len(cells)), data.combined(aperture.diffuse), None
    for _ in range(STEPS):
        patterns = np.stack([(fields * power.astype(np.float32)) @ adjoint(fields), diffuse], 1)
        mixture = (Mixture.begun(data, patterns) if mixture is None else replace(mixture, patterns=patterns)).fitted(1)
        seen, expected = (mixture.variances[:, 0] @ _forms(fields, own) for own in (mixture.weighted, mixture.inverse))
        power = power * (seen / (expected + 1e-300)).clip(0.05, 10) ** HASTE
        loud = power > FAINT * power.sum() / len(cells)
        kept, fields, power = kept[loud], fields[..., loud], power[loud] / power.sum()
    assert mixture is not None
    patterns = np.stack([(fields * power.astype(np.float32)) @ adjoint(fields), diffuse], 1)
    mixture = replace(mixture, patterns=patterns).fitted(3)
    variances = mixture.variances[:, :1] * power
    shares = data.at_receivers((variances * _forms(fields, mixture.wiener)).clip(0), heard[:, kept])
    held = (variances * _forms(fields, mixture.inverse)).clip(0, 0.999)
    evidence = (held / (1 - held) + np.log1p(-held)).sum(0)
    skill = max(mixture.without_sources().cost - mixture.cost, 0)
    strengths = shares.sum(0) * np.median(sizes[: len(within)]) / sizes[kept]
    own = power / sizes[kept], shares, strengths, evidence
    return BandMap(cells[kept], kept < len(within), *own, skill, spacing, beam)


def _forms(fields: Array, matrices: Array) -> Array:
    """(frequency, cell): the real part of g* M g."""
    product = matrices.astype(np.complex64) @ fields
    return (fields.real * product.real + fields.imag * product.imag).sum(1).astype(float)
