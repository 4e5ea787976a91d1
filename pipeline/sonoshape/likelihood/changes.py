"""How the covariance of independent parts changes with the transfer, and with the place and the area of shapes."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.interfaces import Nudge
from sonoshape.likelihood.matrices import adjoint
from sonoshape.likelihood.terms import Terms


class Changes(Terms):
    def _half(self, nudge: Nudge | None) -> tuple[Array, Array]:
        """No nudge changes the patches or the diffuse field. Alone, the latter tests no channel.

        The difference is central. Points can follow some motions of the array exactly, and an error would hide that.
        """
        if nudge is not None:
            ends = (self._factors(self.likelihood.aperture.in_scene(nudge.of(self.scene, way))) for way in (0.5, -0.5))
            return self._changed(ahead - behind for (ahead, _), (behind, _) in zip(*ends, strict=True))
        own = [factor for factor, _ in self._factors(self.aperture)]
        (half, lagged), variances = self._changed(own), self._variances.T[len(own) :, :, None, None]
        unmoved = sum(map(np.multiply, variances, self._unmoved)) if len(self._variances.T) > 1 else 0
        return half + unmoved, lagged + unmoved

    def _changed(self, changes: Iterable[Array]) -> tuple[Array, Array]:
        """The sum of dZ t Z*, without the lags and with, for changes of the first of the `_factors`."""
        half, lagged = np.zeros_like(self._unmoved[-1]), np.zeros_like(self._unmoved[-1])
        terms = zip(changes, self._factors(self.aperture), self._variances.T[..., None, None], strict=False)
        for change, (factor, lags), variance in terms:
            term = change @ adjoint(factor * variance)
            half += term
            lagged += term * lags
        return half, lagged

    def _half_of_motion(self, motion: Array) -> tuple[Array, Array]:
        """The same, from minus this motion of all the regions to it."""
        mesh = self.source.mesh
        ahead, behind = (
            [z for own in self.regions for z in replace(own, shifts=mesh.shifts(way, own.places)).factors]
            for way in (motion, -motion)
        )
        return self._changed(map(np.subtract, ahead, behind))

    def _pairs(self, places: Array, nodes: Array) -> tuple[Array, Array]:
        """k and v (frequency, receiver, place): a cell's area added there adds k v* + v k* to the covariance."""
        fields, count = self.aperture.fields(places), len(self.likelihood.lengths)
        partners = np.zeros_like(fields)
        for part, region in enumerate(self.regions):
            own, variances = np.flatnonzero(self._owner[nodes] == part), self._variances[:, count * part :][:, :count]
            partners[..., own] = region.partners(places[own], fields[..., own], variances)
        return fields, partners
