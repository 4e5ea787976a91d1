"""The first shapes of independent parts: each region of a map of power is a point, a disc, a plain body, or itself."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from sonoshape.arrays import Array
from sonoshape.geometry.mesh import Mesh
from sonoshape.interfaces import Values
from sonoshape.lazy import cached_property
from sonoshape.likelihood.matrices import AUDIBLE, LOUD, SHARED, Matrices, Mixture, adjoint
from sonoshape.likelihood.patterns import Aperture, normalised
from sonoshape.likelihood.points import POINT_RADIUS, placed, radii_for, size_profile
from sonoshape.start.bodies import Body, gains_of, likeliest_body, moulded, share_of

COMPACT = 0.7  # in resolutions: the root mean square radius of a region that may be a point
LEAST_RADIUS = 2.0  # of a shape, in the mesh's spacings
SHAPED = 1.5  # radians of the shortest wave: the half width from which a body's outline can show
SLENDER = 1.1  # a strip's length over its width, at least
SHAPE_EVIDENCE = 10.0  # in log likelihood, that a larger disc or a body needs
MIMICRY = 2.0  # and for each frequency: what a body's four further entries can gain on errors that all share
MOST_BODIES = 6
KEPT = np.geomspace(0.35, 1, 7)  # of a region's area: the shares that are tried
ABSORBED = 0.1  # of its power: a region that a body leaves less was one of its edges


@dataclass(frozen=True, eq=False)
class Cloud:
    """A region of a map."""

    nodes: Array
    power: Array  # (node,)
    peak: int = 0  # its number in the map

    def centre(self, mesh: Mesh) -> Array:
        return np.average(mesh.points[self.nodes], 0, self.power)

    def top(self, mesh: Mesh) -> Array:
        return mesh.points[self.nodes[self.power.argmax()]]

    def axes(self, mesh: Mesh) -> Array:
        """(2, 2): from the centre to the end and to the side of the box that has its second moments."""
        gaps = mesh.points[self.nodes] - self.centre(mesh)
        variances, ways = np.linalg.eigh(gaps.T * self.power @ gaps / self.power.sum())
        return (ways * np.sqrt(3 * variances.clip(0))).T[::-1]

    def radius(self, mesh: Mesh) -> float:
        """The root mean square."""
        return float(np.linalg.norm(self.axes(mesh)) / np.sqrt(3))

    def is_line(self, mesh: Mesh) -> bool:
        """Whether the mesh can carry its length, but not its width."""
        along, across = 2 * np.hypot(*self.axes(mesh).T) / np.sqrt(3)
        return bool(across <= LEAST_RADIUS * mesh.spacing < along)


@dataclass(frozen=True, eq=False)
class Disc:
    place: Array
    radius: float = 0.0  # 0 for a point


Part = Cloud | Disc | Body


@dataclass(frozen=True, eq=False)
class Regions:
    """Those of a map, with the most powerful first, and the data that they are fitted to."""

    mesh: Mesh
    clouds: Sequence[Cloud]
    aperture: Aperture
    data: Matrices
    resolution: float  # m

    @cached_property
    def _first(self) -> tuple[list[Part], Mixture]:
        compact = max(COMPACT * self.resolution, self.mesh.spacing)
        return _discs(self.mesh, self.clouds, self.aperture, self.data, compact)

    @property
    def signals(self) -> int:
        """How many the loud ones have between them."""
        mixture = self._first[1]
        labels = connected_components(_shared(mixture))[1]
        powers = np.bincount(labels, mixture.powers.sum(0)[:-1])
        return int(np.count_nonzero(powers > LOUD * powers.max(initial=0)))

    def parts(self) -> list[Part]:
        mesh, clouds, aperture = self.mesh, self.clouds, self.aperture
        parts, mixture = list(self._first[0]), self._first[1]
        least, places = ABSORBED * mixture.powers.sum(0)[:-1], np.array([own.top(mesh) for own in clouds])
        left = (index for index in range(len(clouds)) if mixture.powers.sum(0)[index] > least[index])
        for index in islice(left, MOST_BODIES):
            alike = np.flatnonzero(_shared(mixture)[index])
            others = mixture.without([index, *alike])
            corners = places[[i for i in np.union1d(index, alike) if not isinstance(parts[i], Body)]]
            before, mixture = mixture, mixture.fitted(5)
            for body in _bodies(aperture, others, places[index], corners):
                tried = before.with_pattern(index, _pattern(mesh, aperture, body)).fitted(5)
                # An incoherent part whose own fields are coherent is wrong, so the body has the benefit of the doubt.
                if (mixture.cost - tried.cost) * tried.averages > _needed(tried, index) * (-1 if index in alike else 1):
                    parts[index], mixture = body, tried
                    break
        kept, centres = mixture.powers.sum(0)[:-1] > least, np.array([own.centre(mesh) for own in clouds])
        for index, part in enumerate(parts):
            if isinstance(part, Body) and kept[index]:  # parts do not overlap
                kept &= (part.depths(centres) < 0) | (np.arange(len(parts)) == index)
        found = [_trimmed(mesh, aperture, mixture, i, clouds[i], parts[i]) for i in map(int, np.flatnonzero(kept))]
        return [*found, *_unmapped(mesh, aperture, mixture, [*clouds, *found], self.resolution)]


def _bodies(aperture: Aperture, others: Mixture, place: Array, corners: Array) -> Iterator[Body]:
    """A plain one first, since a free outline can reach into a neighbour's sound."""
    yield (body := likeliest_body(aperture, others, place))
    if len(corners) > 2:
        yield moulded(aperture, others, body, corners[np.hypot(*(corners - place).T).argsort()])


def _shared(mixture: Mixture) -> Array:
    """(part, part) bool: whether they share a signal."""
    return mixture.coherences(np.eye(len(mixture.knots))[:-1]) > SHARED


def _unmapped(mesh: Mesh, aperture: Aperture, mixture: Mixture, parts: Sequence[Part], resolution: float) -> list[Body]:
    """One more, apart from these. A map takes most of a wide body's sound for noise, if it beams at a few receivers."""
    powers, held = mixture.powers.sum(0)[:-1], np.any([_depths(mesh, own) > -mesh.spacing for own in parts], 0)
    if not len(powers) or not held.any() or len(mixture.noise) - powers.sum() < LOUD * powers.max():
        return []
    gaps = KDTree(mesh.points[held]).query(mesh.points)[0]
    if not len(places := mesh.points[gaps > 2 * resolution][:: 1 + len(gaps) // 2000]):
        return []
    place = places[gains_of(mixture, aperture.fields(places)).argmax()]
    body, index = likeliest_body(aperture, mixture, place), len(powers)
    if np.hypot(*body.axes[1]) < resolution or body.share(mesh) @ held:  # a narrow one is sound from beyond the rim
        return []
    tried = mixture.with_one_more(_pattern(mesh, aperture, body)).fitted(5)
    is_loud = tried.powers.sum(0)[index] > LOUD * powers.max()
    gain = (mixture.fitted(5).cost - tried.cost) * tried.averages
    return [body] * bool(is_loud and gain > _needed(tried, index))


def _needed(mixture: Mixture, body: int) -> float:
    return SHAPE_EVIDENCE + MIMICRY * np.count_nonzero(mixture.variances[:, body] > AUDIBLE)


def _depths(mesh: Mesh, part: Part) -> Array:
    """(node,) m: how far each lies within it."""
    if isinstance(part, Cloud):
        return np.where(np.isin(np.arange(len(mesh.points)), part.nodes), np.inf, -np.inf)
    if isinstance(part, Disc):
        return part.radius - np.linalg.norm(mesh.points - part.place, axis=1)
    return part.depths(mesh.points)


def _discs(
    mesh: Mesh, clouds: Sequence[Cloud], aperture: Aperture, data: Matrices, compact: float
) -> tuple[list[Part], Mixture]:
    """The clouds, with those that a point or a small disc explains as such; and their fit."""
    places = {index: own.centre(mesh) for index, own in enumerate(clouds) if own.radius(mesh) < compact}
    parts: list[Part] = [Disc(places[index]) if index in places else own for index, own in enumerate(clouds)]
    patterns = normalised([*(_pattern(mesh, aperture, own) for own in parts), aperture.diffuse])[0]
    mixture = Mixture.begun(data, patterns).fitted(8)
    for _ in range(4 * bool(places)):
        for index, place in places.items():
            places[index] = placed(aperture, mixture, index, place)
            mixture = mixture.with_pattern(index, aperture.spot(places[index])[0])
        mixture = mixture.fitted(2)
    for index, place in places.items():
        radius = _radius(aperture, mixture, index, place)
        parts[index] = clouds[index] if radius is None else Disc(place, radius)
        mixture = mixture.with_pattern(index, _pattern(mesh, aperture, parts[index]))
    return parts, mixture.fitted(4)


def _trimmed(mesh: Mesh, aperture: Aperture, mixture: Mixture, index: int, cloud: Cloud, part: Part) -> Part:
    """The map blurs a region. Of the uniform ones within its contours, and its disc if it has one, the likeliest."""
    if isinstance(part, Body) or (isinstance(part, Disc) and not part.radius):
        return part
    order = np.argsort(-cloud.power, kind="stable")
    counts = np.unique(np.ceil(len(order) * KEPT).astype(int))
    tried: list[Part] = [part] * isinstance(part, Disc)
    tried += [Cloud(cloud.nodes[order[:count]], np.ones(count), cloud.peak) for count in counts]
    return min(tried, key=lambda own: mixture.with_pattern(index, _pattern(mesh, aperture, own)).fitted(2).cost)


def drawn(parts: Sequence[Part], mesh: Mesh, finest: float, top: float, bold: bool = False) -> tuple[Array, Values]:
    """The source (node,), and the points and strips: those that a mesh of the spacing `finest` cannot carry.

    If `bold`, the mesh is also given bodies that it barely carries, where the waves may show more than a box of them.
    """
    source, points, strips = np.zeros(len(mesh.points)), [], []
    for part in parts:
        if isinstance(part, Cloud) and part.is_line(mesh):
            strips.append([*part.centre(mesh), *part.axes(mesh)[0], 1 / top])
            continue
        if isinstance(part, Body):
            place, (length, width) = part.centre, np.hypot(*part.axes.T)
        elif isinstance(part, Disc):
            place, length, width = part.place, part.radius, part.radius
        else:
            place, length = part.centre(mesh), np.sqrt(2) * part.radius(mesh)
            width = length
        is_tried = bold and isinstance(part, Body) and width > max(finest, SHAPED / top)
        if is_tried or width > LEAST_RADIUS * finest:
            source = np.maximum(source, share_of(mesh, _depths(mesh, part)))
        elif isinstance(part, Body) and length > max(SLENDER * width, POINT_RADIUS / top):
            strips.append([*place, *part.axes[0], top * width**2])
        else:
            points.append([*place, 0 if isinstance(part, Cloud) else top * length * width])
    return source, {"points": np.reshape(points, (-1, 3)), "strips": np.reshape(strips, (-1, 5))}


def _pattern(mesh: Mesh, aperture: Aperture, part: Part) -> Array:
    if isinstance(part, Disc):
        return aperture.spot(part.place, part.radius)[-1]  # one that moves as one is left to the search for a body
    if isinstance(part, Body):
        return part.field @ adjoint(part.field) * aperture.lags(part.centre)
    fields = aperture.fields(mesh.points[part.nodes]) * np.sqrt(part.power / part.power.sum()).astype(np.float32)
    return fields @ adjoint(fields)


def _radius(aperture: Aperture, mixture: Mixture, pattern: int, place: Array) -> float | None:
    """0 if the data cannot tell it from a point, and None if it is wider than any disc that is tried."""
    radii, costs = size_profile(aperture, mixture, [pattern], place)
    if costs[radii * aperture.transfer.wavenumbers.max() < POINT_RADIUS].min() < costs.min() + SHAPE_EVIDENCE:
        return 0.0
    return None if costs.argmin() == len(radii_for(aperture, place)) else float(radii[costs.argmin()])
