"""Errors of single channels that the data cannot tell from a move of a few points.

Only their prior would hold the two apart, and the least error of the model outweighs it. So they are left out.
"""

import numpy as np
from scipy import linalg

from sonoshape.arrays import Array
from sonoshape.interfaces import Tangent

ALIKE = 0.9  # the share of a move's information that the errors can take
PHASE_ERROR = 0.05  # radians, that a channel has unless it is said to have none


def unlike(moves: Array, responses: Array) -> Array:
    """`responses` (entry, row and last the gradient) without the combinations that mimic any of `moves` (n, row)."""
    rows, moves = responses[:, :-1], moves.astype(float)
    shared = rows @ moves.T
    mimics = np.linalg.solve(rows @ rows.T + np.eye(len(rows)), shared)
    shares, directions = linalg.eigh(shared.T @ mimics, moves @ moves.T + np.eye(len(moves)))
    like = np.linalg.qr(shared @ directions[:, shares > ALIKE])[0]
    return responses - like @ (like.T @ responses)


def beside_phases(tangent: Tangent, receivers: int, responses: Array) -> Array:
    """`responses` that change the receivers' phases, with each receiver's own error of PHASE_ERROR integrated out.

    For an array that is too large to have those errors in its model.
    """
    signs = np.random.default_rng(0).choice([-1j, 1j], receivers).repeat(len(tangent.kept) // receivers)
    inflation = 1 + PHASE_ERROR**2 * (tangent.along(signs[None])[0, :-1] ** 2).sum() / receivers
    return np.column_stack([responses[:, :-1] / np.sqrt(inflation), responses[:, -1] / inflation])
