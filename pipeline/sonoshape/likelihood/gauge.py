"""Errors of single channels that the data cannot tell from a move of a few points.

Only their prior would hold the two apart, and the least error of the model outweighs it. So they are left out.
"""

import numpy as np
from scipy import linalg

from sonoshape.arrays import Array
from sonoshape.interfaces import Tangent

ALIKE = 0.9  # the share of a move's information that the errors can take
MISPLACED = 0.02  # radians: what a receiver's error of position leaves beside its clock, between two parts


def unlike(moves: Array, responses: Array) -> Array:
    """`responses` (entry, row and last the gradient) without the combinations that mimic any of `moves` (n, row)."""
    rows, moves = responses[:, :-1], moves.astype(float)
    shared = rows @ moves.T
    mimics = np.linalg.solve(rows @ rows.T + np.eye(len(rows)), shared)
    shares, directions = linalg.eigh(shared.T @ mimics, moves @ moves.T + np.eye(len(moves)))
    like = np.linalg.qr(mimics @ directions[:, shares > ALIKE])[0]
    return responses - like @ (like.T @ responses)


def beside_positions(tangent: Tangent, receivers: int, responses: Array) -> Array:
    """`responses` with a phase of MISPLACED at each receiver integrated out, where the model has no positions."""
    signs = np.random.default_rng(0).choice([-1j, 1j], receivers).repeat(len(tangent.kept) // receivers)
    inflation = 1 + MISPLACED**2 * (tangent.along(signs[None])[0, :-1] ** 2).sum() / receivers
    return np.column_stack([responses[:, :-1] / np.sqrt(inflation), responses[:, -1] / inflation])
