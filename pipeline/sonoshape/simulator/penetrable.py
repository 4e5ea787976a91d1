"""The field that a penetrable shape scatters, by the Lippmann-Schwinger equation on a grid.

u = u_emitter + k^2 (i / 4) integral of H0(k |x - y|) contrast(y) u(y) dy

The convolution is that of Vico, Greengard and Ferrando (2016), by FFT with a truncated kernel.
"""

import numpy as np
import shapely
from scipy import fft
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import LinearOperator, gmres
from scipy.spatial.distance import cdist
from scipy.special import hankel1, j0, j1, y0

from sonoshape.arrays import Array
from sonoshape.errors import RunError
from sonoshape.geometry import quadrature
from sonoshape.geometry.shapes import Shape

PER_WAVELENGTH = 12  # nodes, in the slowest medium
LEAST_NODES = 48  # across the shape
MARGIN = 3  # nodes
NEGLIGIBLE = 1e-6  # of the largest weight
TOLERANCE, RESTART, CYCLES = 1e-6, 500, 4  # of GMRES


def scattered(shape: Shape, k: float, index: float, spacing: float, emitters: Array, receivers: Array) -> Array:
    """(emitter, receiver), for emitters (n, 2) whose own field is H0.

    The shape's jumps add up to its contrast. `index` is the largest c0 / c, and the grid is no coarser than `spacing`.
    """
    corners = np.concatenate(shape.outlines)
    step = min(spacing, 2 * np.pi / (k * index * PER_WAVELENGTH), np.ptp(corners, axis=0).max() / LEAST_NODES)
    x, y = (np.arange(ends.min() - MARGIN * step, ends.max() + (MARGIN + 1) * step, step) for ends in corners.T)
    weights = weights_of(shape, x, y)
    used = np.nonzero(np.abs(weights) > NEGLIGIBLE * np.abs(weights).max())
    nodes, strengths = np.column_stack([x[used[0]], y[used[1]]]), k**2 * weights[used]
    spectrum = _kernel_spectrum(k, step, weights.shape)

    def left_side(field: Array) -> Array:
        sources = np.zeros(spectrum.shape, complex)
        sources[used] = strengths * field
        return field - fft.ifft2(spectrum * fft.fft2(sources, overwrite_x=True), overwrite_x=True)[used]

    def lit_from(place: Array) -> Array:
        kr = k * np.maximum(cdist([place], nodes)[0], step / 4)  # a node outside the shape may lie at the place itself
        return j0(kr) + 1j * y0(kr)

    equation = LinearOperator((len(nodes), len(nodes)), left_side, dtype=complex)
    sources = np.array([strengths * _solved(equation, lit_from(emitter)) for emitter in emitters])
    return 0.25j * np.column_stack([sources @ lit_from(receiver) for receiver in receivers])


def weights_of(shape: Shape, x: Array, y: Array) -> Array:
    """(x, y): the integral of the contrast times each node's bicubic spline, along the outlines by Green's theorem."""
    across, up = CubicSpline(x, np.eye(len(x))).antiderivative(), CubicSpline(y, np.eye(len(y)))
    (along, shares), weights = quadrature.along(1, 1), np.zeros((len(x), len(y)))
    for outline, jump in zip(shape.outlines, shape.jumps, strict=True):
        ring = shapely.LinearRing(outline)
        ends = shapely.get_coordinates(ring.segmentize(x[1] - x[0]))
        edges = np.diff(ends, axis=0)
        for t, share in zip(along, shares * (jump if ring.is_ccw else -jump), strict=True):
            points = ends[:-1] + t * edges
            weights += share * across(points[:, 0]).T @ (edges[:, 1:] * up(points[:, 1]))
    return weights


def _kernel_spectrum(k: float, step: float, counts: tuple[int, ...]) -> Array:
    """The FFT of (i / 4) H0 without the waves that are too short for the grid, padded for a convolution."""
    reach = step * np.linalg.norm(counts)
    along_x, along_y = (2 * np.pi * fft.fftfreq(fft.next_fast_len(n + int(reach / step) + 1), step) for n in counts)
    s = np.hypot(along_x[:, None], along_y)
    s[np.abs(s - k) < 1e-7 * k] = k * (1 + 1e-7)  # where the formula is 0 / 0
    rim = s * j1(reach * s) * hankel1(0, reach * k) - k * j0(reach * s) * hankel1(1, reach * k)
    kernel = fft.ifft2((1 + 0.5j * np.pi * reach * rim) / (s**2 - k**2)) / step**2
    sizes = [fft.next_fast_len(2 * n) for n in counts]
    return fft.fft2(kernel[np.ix_(*(np.minimum(np.arange(n), n - np.arange(n)) for n in sizes))])


def _solved(equation: LinearOperator, incident: Array) -> Array:
    field, failed = gmres(equation, incident, rtol=TOLERANCE, restart=RESTART, maxiter=CYCLES)
    if failed:
        raise RunError(
            f"The field in the scatterer did not converge in {RESTART * CYCLES} iterations. "
            "Lower the frequencies or the contrast.",
            code="not-converged",
        )
    return field
