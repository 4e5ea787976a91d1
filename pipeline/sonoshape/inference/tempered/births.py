"""New parts and holes. Far from its boundaries no member has a source to move, so the update alone cannot make one."""

from dataclasses import dataclass

import numpy as np

from sonoshape.acoustics.sensitivity import label_pairs
from sonoshape.arrays import Array
from sonoshape.geometry.contours import labels_of
from sonoshape.inference.tempered.fronts import Fronts
from sonoshape.inference.tempered.kalman import Kalman, Linearisation

SIGNIFICANT = 5.0  # standard deviations; noise alone reaches about 4 somewhere in the disk
LARGE_SHARE = 0.15
PLACES = 700
SETTLED = 2.5  # a lead this many deviations from zero is beyond the members' reach
FIRMNESS = 24.0  # the total precision of the sites that start a birth; it halves at each iteration
MOST_BYTES = 2**26


@dataclass(frozen=True, eq=False)
class Birth:
    change: Array  # (field, node): added to every member
    cleared: Array  # (node,): where the sites that kept the patch out are dropped
    hold: Array  # (node,): the precision of sites that keep it in, for a start


def birth(fronts: Fronts, linear: Linearisation, kalman: Kalman, phi: Array) -> Birth | None:
    """A score test for a small patch of another value at each place, allowing for what the present shape can mimic."""
    mesh, values, pairs = fronts.mesh, fronts.values, label_pairs(len(fronts.values))
    places = max(50, min(PLACES, MOST_BYTES // (4 * len(linear.residual))))
    nodes = np.linspace(0, len(mesh.points) - len(mesh.rim) - 1, places).astype(int)
    clouds = np.tile([1, 0, 0, mesh.spacing**2 / 4, 0, mesh.spacing**2 / 4], (len(nodes), 1))
    fields = linear.fields.of(clouds, nodes, linear.scale).reshape(len(nodes), -1).astype(float)
    fields = fields if linear.decorrelate is None else fields @ linear.decorrelate.T
    mimicked, energy = fields @ kalman.influence, (fields**2).sum(1)
    information = np.maximum(energy - (mimicked**2).sum(1), 1e-4 * energy) + 1e-300
    amounts = fields @ kalman.unfitted / information  # area times jump
    scores, labels = np.abs(amounts) * np.sqrt(information), labels_of(phi)[nodes]
    certainty = np.abs(fronts.sums.leads.mean[:, nodes]) / fronts.deviation[:, nodes]
    # A missing part raises the inferred noise and so hides itself. Explaining much of the residual also counts.
    needed = np.clip(np.sqrt(LARGE_SHARE * kalman.unfitted @ kalman.unfitted), SIGNIFICANT / 2, SIGNIFICANT)
    for place in np.argsort(-scores, kind="stable"):
        if scores[place] < needed:
            break
        old, node = int(labels[place]), nodes[place]
        jumps = (values - values[old]) * np.sign(amounts[place])
        if jumps.max() <= 0:
            continue
        new = int(np.where(jumps > 0, jumps, np.inf).argmin())
        pair = pairs.index((max(old, new), min(old, new)))
        if certainty[pair, place] > SETTLED:
            radius = np.clip(np.sqrt(abs(amounts[place]) / jumps[new] / np.pi), 1.5 * mesh.spacing, mesh.radius / 6)
            return _patch(np.hypot(*(mesh.points - mesh.points[node]).T) / radius, phi, old, new)
    return None


def _patch(distance: Array, phi: Array, old: int, new: int) -> Birth:
    """`distance` (node,) is from the patch's centre, in its radii."""
    scores, change = np.vstack([np.zeros(phi.shape[1]), phi]), np.zeros(phi.shape)
    lift = np.maximum(0.7 * (1 - distance) - (scores[new] - scores[old]), 0) * np.clip(4 - distance, 0, 1)
    change[(new or old) - 1] = lift if new else -lift
    return Birth(change, distance < 4, FIRMNESS * (distance < 2) / (distance < 2).sum())
