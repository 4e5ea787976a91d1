"""A single measurement's map of power, by maximum likelihood on a coarse mesh, cut into regions."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sonoshape.arrays import Array
from sonoshape.geometry.mesh import Mesh
from sonoshape.likelihood.matrices import Matrices, Mixture, adjoint
from sonoshape.likelihood.patterns import Aperture
from sonoshape.start.parts import Cloud

STEPS = 14
FLOOR, OVER_BACKGROUND = 0.15, 8.0  # a part's least power, over the domain's mean and over its background
CONTOUR = 0.2  # of the nearest peak of power, at which a part's first boundary lies
FAINTEST = 0.008  # of the power: a weaker part is left out


@dataclass(frozen=True, eq=False)
class PowerMap:
    mesh: Mesh
    power: Array  # (node,)
    mixture: Mixture


def _links(mesh: Mesh) -> sparse.csr_array:
    """(node, node): the mean over a node and its neighbours."""
    links = sparse.csr_array(abs(mesh.gradient).T @ abs(mesh.gradient)).astype(bool).astype(float)
    return sparse.csr_array(links / links.sum(1)[:, None])


def power_map(mesh: Mesh, aperture: Aperture, data: Matrices) -> PowerMap:
    """Every node is an independent source, with one spectrum for all. Steps are smoothed, or the map gets spiky."""
    fields, links = data.of_fields(aperture.fields(mesh.points)), _links(mesh)
    fields /= np.sqrt(np.mean(np.abs(fields) ** 2, (1, 2), keepdims=True))
    transposed, diffuse = np.ascontiguousarray(adjoint(fields)), data.combined(aperture.diffuse)
    power, mixture = np.full(len(mesh.points), 1 / len(mesh.points)), None
    for _ in range(STEPS):
        patterns = np.stack([(fields * power.astype(np.float32)) @ transposed, diffuse], 1)
        mixture = (Mixture.begun(data, patterns) if mixture is None else replace(mixture, patterns=patterns)).fitted(1)
        seen, expected = (
            mixture.variances[:, 0]
            @ np.einsum(
                "fnr,fnr->fn",
                (transposed @ matrices.astype(np.complex64)).view(np.float32),
                transposed.view(np.float32),
            )
            for matrices in (mixture.weighted, mixture.inverse)
        )
        power = power * ((links @ (power * seen)) / (links @ (power * expected) + 1e-300)).clip(0.05, 10) ** 1.5 + 1e-12
        power /= power.sum()
    assert mixture is not None
    return PowerMap(mesh, power, mixture)


def regions_of(found: PowerMap, resolution: float) -> list[Cloud]:
    """The most powerful first."""
    mesh, links = found.mesh, _links(found.mesh)

    def grown(values: Array, reach: float) -> Array:
        for _ in range(max(round(reach / mesh.spacing), 1)):
            values = np.maximum.reduceat(values[links.indices], links.indptr[:-1])
        return values

    smooth = links @ found.power
    floor = max(FLOOR / len(smooth), OVER_BACKGROUND * np.quantile(smooth, 0.3))
    loud = smooth > np.maximum(CONTOUR * grown(smooth, 1.5 * resolution), floor)
    inside = np.flatnonzero(~grown(~grown(loud, resolution), resolution))  # the map of a part is mottled
    labels = connected_components(links[inside][:, inside], directed=False)[1]
    powers = np.bincount(labels, found.power[inside])
    regions = [inside[labels == label] for label in np.argsort(-powers, kind="stable") if powers[label] > FAINTEST]
    return [Cloud(nodes, found.power[nodes]) for nodes in regions]
