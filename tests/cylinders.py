"""The exact field that a cylinder scatters, under exp(-iwt), when an emitter's own is H0(k |x - emitter|).

Emitters and receivers are arrays (n, 2) outside the cylinder. Each function returns (emitter, receiver).
A contrast is (c0 / c)^2 - 1, and all densities are equal.
"""

import numpy as np
from scipy.special import h1vp, hankel1, jv, jvp, yv, yvp


def penetrable(k, center, radius, contrast, emitters, receivers):
    return layered(k, center, [radius], [contrast], emitters, receivers)


def layered(k, center, radii, contrasts, emitters, receivers):
    """Concentric layers, the innermost first."""
    inside = k * np.sqrt(1 + np.asarray(contrasts, float))
    n = _orders(max(k, *inside) * radii[-1])
    value, slope = jv(n, inside[0] * radii[0]), inside[0] * jvp(n, inside[0] * radii[0])
    for q, inner, outer in zip(inside[1:], radii[:-1], radii[1:], strict=True):
        j = value * q * yvp(n, q * inner) - slope * yv(n, q * inner)
        y = slope * jv(n, q * inner) - value * q * jvp(n, q * inner)
        value, slope = j * jv(n, q * outer) + y * yv(n, q * outer), q * (j * jvp(n, q * outer) + y * yvp(n, q * outer))
    x = k * radii[-1]
    modes = (slope * jv(n, x) - value * k * jvp(n, x)) / (value * k * h1vp(n, x) - slope * hankel1(n, x))
    return _summed(k, center, modes, emitters, receivers)


def soft(k, center, radius, emitters, receivers):
    """The total field is 0 on it."""
    n = _orders(k * radius)
    return _summed(k, center, -jv(n, k * radius) / hankel1(n, k * radius), emitters, receivers)


def _orders(x):
    return np.arange(int(x + 4 * x ** (1 / 3)) + 20)


def _summed(k, center, modes, emitters, receivers):
    """Graf's addition theorem. Orders n and -n are taken together."""
    n = np.arange(len(modes))
    e, r = ((np.asarray(points, float)[:, :2] - center) @ [1, 1j] for points in (emitters, receivers))
    lit, heard = np.where(n, 2, 1) * modes * hankel1(n, k * abs(e)[:, None]), hankel1(n, k * abs(r)[:, None])
    turns = np.angle(e)[:, None] - np.angle(r)
    return (lit[:, None] * heard * np.cos(n * turns[..., None])).sum(2)
