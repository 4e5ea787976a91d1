"""New parts and holes. Far from its boundaries no member has a source to move, so the update alone cannot make one."""

from dataclasses import replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.tempered.fit import Fit
from sonoshape.inference.tempered.state import State

SIGNIFICANT = 5.0  # standard deviations; noise alone reaches about 4 somewhere in the domain
LARGE_SHARE = 0.15
PLACES, MOST_BYTES = 700, 2**26
SETTLED = 2.5  # a lead this many deviations from zero is beyond the members' reach
FIRMNESS = 24.0  # the total precision of the sites that hold a new patch; it halves at each iteration


def nucleated(fit: Fit, state: State) -> State:
    """A score test for a small patch of another value at each place, allowing for what the present fit can mimic."""
    boundary, linearised, mesh, values = fit.boundary, fit.linearised, fit.space.levels.mesh, fit.scene.values
    places = max(50, min(PLACES, MOST_BYTES // (4 * len(linearised.residual))))
    nodes = np.linspace(0, len(mesh.points) - len(mesh.rim) - 1, places).astype(int)
    fields = linearised.whitened(linearised.jacobian(boundary.patches(nodes), nodes))
    mimicked, energy = fields @ fit.influence, (fields**2).sum(1)
    information = np.maximum(energy - (mimicked**2).sum(1), 1e-4 * energy) + 1e-300
    amounts = fields @ fit.unfitted / information  # area times jump
    scores, by_label = np.abs(amounts) * np.sqrt(information), np.vstack([0 * fit.state.phi[0], fit.state.phi])
    certainty = np.abs(boundary.mean[:, nodes]) / boundary.deviation[:, nodes]
    # A missing part raises the inferred noise and so hides itself. Explaining much of the residual also counts.
    left = fit.unfitted @ fit.unfitted or np.inf
    needed = np.clip(np.sqrt(LARGE_SHARE * left), SIGNIFICANT / 2, SIGNIFICANT)
    for place in np.argsort(-scores, kind="stable")[: np.count_nonzero(scores >= needed)]:
        node = nodes[place]
        old = int(by_label[:, node].argmax())
        jumps = (values - values[old]) * np.sign(amounts[place])
        new = int(np.where(jumps > 0, jumps, np.inf).argmin())
        if jumps[new] > 0 and certainty[boundary.pairs.tolist().index([max(old, new), min(old, new)]), place] > SETTLED:
            radius = np.clip(np.sqrt(abs(amounts[place]) / jumps[new] / np.pi), 1.5 * mesh.spacing, mesh.radius / 6)
            distance = np.hypot(*(mesh.points - mesh.points[node]).T) / radius
            return _with_patch(state, fit.space.levels.leads, distance, by_label[new] - by_label[old], new or -old)
    return state


def _with_patch(state: State, leads: Array, distance: Array, lead: Array, field: int) -> State:
    """Raise field number `field`, or lower number -`field`, until `lead` is positive within a `distance` of 1."""
    phi = state.phi.copy()
    phi[abs(field) - 1] += np.sign(field) * np.maximum(0.7 * (1 - distance) - lead, 0) * np.clip(4 - distance, 0, 1)
    hold = np.broadcast_to(FIRMNESS * (distance < 2) / (distance < 2).sum(), state.sites.shape[1:])
    sites = np.where(distance < 4, np.stack([hold, hold * (leads @ phi)]), state.sites)
    schedule = replace(state.schedule, nucleations=state.schedule.nucleations + 1, streak=0)
    return replace(state, phi=phi, sites=sites, schedule=schedule)
