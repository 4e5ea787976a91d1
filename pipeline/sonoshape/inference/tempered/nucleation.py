"""New parts and holes. Far from its boundaries no member has a source to move, so the update alone cannot make one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.tempered.fit import Fit
from sonoshape.inference.tempered.model import Space
from sonoshape.inference.tempered.pieces import CHUNK_BYTES, Added, Residual
from sonoshape.inference.tempered.state import State
from sonoshape.interfaces import Rows

SIGNIFICANT = 5.0  # standard deviations; noise alone reaches about 4 somewhere in the domain
LARGE_SHARE = 0.15
PLACES = 700
SETTLED = 2.5  # a lead this many deviations from zero is beyond the members' reach
FIRMNESS = 24.0  # the total precision of the sites that hold a new patch; it halves at each iteration


@dataclass(frozen=True, eq=False)
class Patches:
    nodes: Array
    clouds: Array


@dataclass(frozen=True, eq=False)
class PatchScores(Added):
    """Products of the patches' whitened fields."""

    mimicked: Array  # (patch, n): with the influence
    energy: Array  # (patch,): with themselves
    overlap: Array  # (patch,): with the residual
    left: float  # the residual's with itself


def patches_for(fit: Fit) -> Patches:
    mesh = fit.space.levels.mesh
    nodes = np.linspace(0, len(mesh.points) - len(mesh.rim) - 1, PLACES).astype(int)
    return Patches(nodes, fit.weighed.boundary.patches(nodes))


def patch_scores(rows: Rows, residual: Residual, patches: Patches) -> PatchScores:
    found, area = [], patches.clouds[0, 3]  # about a cell's, which keeps the squares within single precision
    for own in np.array_split(np.arange(PLACES), min(1 + 4 * PLACES * len(residual.unfitted) // CHUNK_BYTES, PLACES)):
        fields = rows.derivatives(patches.clouds[own] * (area, 1, 1, 1, 1, 1), patches.nodes[own])[0]
        overlap = fields @ residual.unfitted.astype(fields.dtype)
        found.append((fields @ residual.influence, np.einsum("pr,pr->p", fields, fields), overlap))
    mimicked, energy, overlap = (np.concatenate(parts, dtype=float) / area for parts in zip(*found, strict=True))
    return PatchScores(mimicked, energy / area, overlap, float(residual.unfitted @ residual.unfitted))


def nucleated(
    space: Space, boundary: Any, values: Array, last: State, state: State, patches: Patches, sums: PatchScores
) -> State:
    """A score test for a small patch of another value at each place, allowing for what the present fit can mimic."""
    mesh, nodes = space.levels.mesh, patches.nodes
    information = np.maximum(sums.energy - (sums.mimicked**2).sum(1), 1e-4 * sums.energy) + 1e-300
    amounts = sums.overlap / information  # area times jump
    scores, by_label = np.abs(amounts) * np.sqrt(information), np.vstack([0 * last.phi[0], last.phi])
    certainty = np.abs(boundary.mean[:, nodes]) / boundary.deviation[:, nodes]
    # A missing part raises the inferred noise and so hides itself. Explaining much of the residual also counts.
    needed = np.clip(np.sqrt(LARGE_SHARE * (sums.left or np.inf)), SIGNIFICANT / 2, SIGNIFICANT)
    for place in np.argsort(-scores, kind="stable")[: np.count_nonzero(scores >= needed)]:
        node = nodes[place]
        old = int(by_label[:, node].argmax())
        jumps = (values - values[old]) * np.sign(amounts[place])
        new = int(np.where(jumps > 0, jumps, np.inf).argmin())
        if jumps[new] > 0 and certainty[boundary.pairs.tolist().index([max(old, new), min(old, new)]), place] > SETTLED:
            radius = np.clip(np.sqrt(abs(amounts[place]) / jumps[new] / np.pi), 1.5 * mesh.spacing, mesh.radius / 6)
            distance = np.hypot(*(mesh.points - mesh.points[node]).T) / radius
            return _with_patch(state, space.levels.leads, distance, by_label[new] - by_label[old], new or -old)
    return state


def _with_patch(state: State, leads: Array, distance: Array, lead: Array, field: int) -> State:
    """Raise field number `field`, or lower number -`field`, until `lead` is positive within a `distance` of 1."""
    phi = state.phi.copy()
    phi[abs(field) - 1] += np.sign(field) * np.maximum(0.7 * (1 - distance) - lead, 0) * np.clip(4 - distance, 0, 1)
    hold = np.broadcast_to(FIRMNESS * (distance < 2) / (distance < 2).sum(), state.sites.shape[1:])
    sites = np.where(distance < 4, np.stack([hold, hold * (leads @ phi)]), state.sites)
    schedule = replace(state.schedule, nucleations=state.schedule.nucleations + 1, streak=0)
    return replace(state, phi=phi, sites=sites, schedule=schedule)
