"""Independent sources in the unit disk under a planar array, and their cross-spectra from a finite number of averages.

From a ring in its own plane, a disc with a spectrum of its own could not be told from a point.
"""

import numpy as np
from scipy import special
from tempered_support import SMALL, SPEED

HZ = np.linspace(4, 18, 12) * SPEED / (2 * np.pi)
AVERAGES = 200
SETTINGS = SMALL | {"medium.kernel": "point"}
BOXES = (-0.65, -0.15, -0.5, 0.2), (0.2, 0.6, 0.1, 0.5)  # x from, x to, y from, y to


def spiral(count=32):
    index = np.arange(count)
    places = 1.6 * np.sqrt((index + 0.5) / count) * np.exp(2.39996j * index)
    return np.column_stack([places.real, places.imag, np.full(count, 1.2)])


RECEIVERS = spiral()


def points_at(places, receivers=RECEIVERS):
    """(frequency, receiver, point)"""
    distances = np.linalg.norm(receivers[:, None] - np.pad(places, ((0, 0), (0, 1))), axis=-1)
    return np.exp(2j * np.pi * HZ[:, None, None] / SPEED * distances) / (4 * np.pi * distances)


def nodes_in(box):
    """Gauss's, and their areas."""
    (left, right, bottom, top), (along, weights) = box, special.roots_sh_legendre(16)
    x, y = np.meshgrid(left + (right - left) * along, bottom + (top - bottom) * along)
    return np.column_stack([x.ravel(), y.ravel()]), np.outer(weights, weights).ravel() * (right - left) * (top - bottom)


def machines(receivers=RECEIVERS):
    """(frequency, receiver, 1) for each of the boxes. The smaller is the louder."""
    both = zip(map(nodes_in, BOXES), (1, 3), strict=True)
    return [gain * points_at(nodes, receivers) @ areas[:, None] for (nodes, areas), gain in both]


def error_from(result, boxes=BOXES):
    """The area that is wrong, over the true one."""
    x, y = result["x"], result["y"][:, None]
    truth = sum((left < x) & (x < right) & (bottom < y) & (y < top) for left, right, bottom, top in boxes)
    return ((result["probability"][1] > 0.5) != truth).sum() / truth.sum()


def power_of(fields):
    """The mean square pressure over the receivers, in the band."""
    return np.trapezoid((np.abs(fields) ** 2).sum(-1).mean(1), HZ)


def steady_data(sources, receivers=RECEIVERS, noise=0.05, seed=0):
    """Each column of each of the sources (frequency, receiver, n) follows a signal of its own."""
    rng, fields = np.random.default_rng(seed), np.concatenate(sources, -1)

    def signals(count):
        return rng.standard_normal((len(HZ), count, AVERAGES, 2)) @ (1, 1j) / np.sqrt(2)

    heard = fields @ signals(fields.shape[-1])
    heard += noise * np.sqrt(np.mean(np.abs(heard) ** 2, (1, 2), keepdims=True)) * signals(len(receivers))
    spectra = heard @ heard.conj().swapaxes(1, 2) / AVERAGES
    return {"frequency": HZ, "receivers": receivers, "cross_spectra": spectra, "averages": AVERAGES}
