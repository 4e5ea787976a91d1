"""From afar, a wrong sound speed, pose or flow looks like a source of another place and size.

A shape's own Jacobian mimics that motion too roughly, and the rest would pass for information. So such a parameter
carries the shape: each of its entries goes with the motion that best makes up for it.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import linalg

from sonoshape.arrays import Array
from sonoshape.interfaces import Values


def ridged(design: Array) -> Array:
    """The lower factor of the normal matrix, for entries that have standard priors."""
    return np.linalg.cholesky(design @ design.T * (1 + 1e-12 * np.eye(len(design))) + np.eye(len(design)))


def carried_by(motions: Array, others: Sequence[Array], carriers: Mapping[str, Array]) -> Values:
    """(entry, 3) for each carrier, with the help of the others. All are whitened responses, (entry, row)."""
    design = np.concatenate([motions, *others], dtype=float)
    weights = linalg.cho_solve((ridged(design), True), np.eye(len(design), 3), check_finite=False).T @ design
    return {name: -own @ weights.T for name, own in carriers.items()}
