"""Where no wave reaches a soft obstacle, its outline is the prior's, and may hide a cavity."""

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import Finding
from sonoshape.geometry.beams import widest_gap
from sonoshape.geometry.clouds import round_gaussians
from sonoshape.geometry.sources import Sources
from sonoshape.interfaces import Forward

DENT = 0.15  # in the radii of a disc of the obstacle's area: the width and the depth of a dent
MOST_HIDDEN = 0.1  # of the outline's length
UNSEEN = np.radians(120)  # from this gap in the views on, no ray reaches the floor of a square notch that faces it
SEALED = np.pi / 2  # radians of the shortest wave: a narrower gap lets next to nothing through
PLACES = 200


def hidden_share(forward: Forward, source: Sources, weights: Array) -> float:
    """Of the outline: where a dent would change the data, times `weights` (datum,), by less than 1."""
    if not len(ends := source.contours.ends):
        return 0.0
    some = ends[:: 1 + len(ends) // PLACES]
    dent = DENT**2 * source.loads.sum() / np.pi
    fields = forward.linearised(source).of_clouds(round_gaussians(some.mean(1), dent, 0.0))
    hidden = np.linalg.norm(fields * weights, axis=1) < 1
    return float(np.average(hidden, weights=np.linalg.norm(some[:, 1] - some[:, 0], axis=1)))


def narrowest_gap(source: Sources) -> float:
    """Between two parts, in m."""
    parts = source.parts
    others = (parts.owner >= 0) & (parts.owner != np.arange(len(parts.labels))[:, None])
    return float(parts.distances[others].min(initial=np.inf))


def shadow_findings(forward: Forward, source: Sources, weights: Array, places: Array) -> list[Finding]:
    """`places` are the emitters' and the receivers'."""
    if (share := hidden_share(forward, source, weights)) > MOST_HIDDEN:
        found = f"The waves barely reach {share:.0%} of the outline"
    elif (gap := widest_gap(places, source.mesh.center)) > UNSEEN:
        found = f"No emitter or receiver looks at the obstacle over {np.degrees(gap):.0f} degrees"
    elif narrowest_gap(source) < SEALED / forward.wavenumbers.max():
        found = "No wave passes between two of the parts, which may be pieces of one thin wall"
    else:
        return []
    advice = "Views from other sides, or higher frequencies, would help"
    return [Finding("hidden-outline", f"{found}. A notch or a cavity there would go unseen. {advice}.")]
