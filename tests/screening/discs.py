"""The field of discs in closed form, and arrays to hear it."""

import numpy as np
from scipy.special import hankel1, j1


def circle(count, radius, z=0.0):
    angles = 2 * np.pi * np.arange(count) / count
    return np.c_[radius * np.cos(angles), radius * np.sin(angles), np.full(count, z)]


def field(frequencies, receivers, discs, speed=343.0, noise=0.02):
    """(frequency, receiver). A disc is (x, y, radius). Receivers off the plane hear it as from afar, in space."""
    k, total = 2 * np.pi * np.asarray(frequencies)[:, None] / speed, 0
    for x, y, radius in discs:
        aside, distance = np.hypot(*(receivers[:, :2] - (x, y)).T), np.linalg.norm(receivers - (x, y, 0), axis=1)
        along = k * np.maximum(aside / distance, 1e-9)
        kernel = np.exp(1j * k * distance) / distance if receivers[:, 2].any() else hankel1(0, k * distance)
        total = total + radius * j1(along * radius) / along * kernel
    return total + noise * np.abs(total).mean() * (np.random.default_rng(0).normal(size=(*total.shape, 2)) @ [1, 1j])
