"""How an ensemble's mean field responds to the level-set functions at each node.

Raising phi at a node moves the boundary within that node's hat function by hat / |grad phi|. Summed over the members,
those stretches of boundary form a small cloud, which is kept as its weight, centroid and covariance. A Gaussian of
that shape has a closed-form field, so the Jacobian costs one table look-up per entry at any frequency.
"""

import numba
import numpy as np

from sonoshape.acoustics.physics import Physics
from sonoshape.arrays import Array, Precision
from sonoshape.geometry.contours import RIM, Contours, score
from sonoshape.geometry.mesh import Mesh

PHASE_PER_SAMPLE = 0.25  # radians at the top frequency, between linearly interpolated samples of the kernel
WIDTH_SAMPLES = 256


def label_pairs(labels: int) -> list[tuple[int, int]]:
    return [(left, right) for left in range(1, labels) for right in range(left)]


def clouds_of(mesh: Mesh, phi: Array, contours: Contours) -> Array:
    """(label pair, node, 6): sums over the members of the weight times 1, x, y, xx, xy, yy, about the node."""
    found = contours.offsets, contours.ends, contours.labels, contours.triangles
    return _clouds(mesh.points, mesh.triangles, np.ascontiguousarray(phi), *found)


@numba.njit(nogil=True, cache=True, fastmath=True, error_model="numpy")
def _clouds(
    points: Array, triangles: Array, phi: Array, offsets: Array, ends: Array, labels: Array, owners: Array
) -> Array:
    kinds = phi.shape[1] + 1
    clouds = np.zeros((kinds * (kinds - 1) // 2, len(points), 6))
    for m in range(len(phi)):
        fields = phi[m]
        for s in range(offsets[m], offsets[m + 1]):
            if owners[s] == RIM:
                continue
            left, right = labels[s, 0], labels[s, 1]
            a, b, c = triangles[owners[s], 0], triangles[owners[s], 1], triangles[owners[s], 2]
            bx, by = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1]
            cx, cy = points[c, 0] - points[a, 0], points[c, 1] - points[a, 1]
            at_a = score(fields, left, a) - score(fields, right, a)
            to_b = score(fields, left, b) - score(fields, right, b) - at_a
            to_c = score(fields, left, c) - score(fields, right, c) - at_a
            twice_area = bx * cy - by * cx
            slope2 = ((to_b * cy - to_c * by) ** 2 + (to_c * bx - to_b * cx) ** 2) / twice_area**2
            dx, dy = ends[s, 1, 0] - ends[s, 0, 0], ends[s, 1, 1] - ends[s, 0, 1]
            half = np.sqrt((dx * dx + dy * dy) / slope2) / 2
            for along in (0.21132486540518713, 0.7886751345948129):  # Gauss points: exact for these cubics
                x, y = ends[s, 0, 0] + along * dx - points[a, 0], ends[s, 0, 1] + along * dy - points[a, 1]
                hat_b, hat_c = (x * cy - y * cx) / twice_area, (bx * y - by * x) / twice_area
                pair = left * (left - 1) // 2 + right
                _add(clouds[pair, a], half * (1 - hat_b - hat_c), x, y)
                _add(clouds[pair, b], half * hat_b, x - bx, y - by)
                _add(clouds[pair, c], half * hat_c, x - cx, y - cy)
    return clouds


@numba.njit(nogil=True, cache=True, fastmath=True, inline="always")
def _add(cloud: Array, weight: float, x: float, y: float) -> None:
    cloud[0] += weight
    cloud[1] += weight * x
    cloud[2] += weight * y
    cloud[3] += weight * x * x
    cloud[4] += weight * x * y
    cloud[5] += weight * y * y


class CloudFields:
    """The fields of clouds within one mesh."""

    def __init__(self, physics: Physics, mesh: Mesh, dtype: Precision = np.float32):
        self.mesh, self.factors = mesh, physics.paths.factors
        self.images = np.ascontiguousarray(physics.paths.images, float)
        k = physics.wavenumbers
        aside, height = np.linalg.norm(self.images[..., :2] - mesh.center, axis=-1), self.images[..., 2]
        near, far = (np.hypot(np.maximum(aside + side * mesh.radius, 0), height) for side in (-1, 1))
        self.step = min(PHASE_PER_SAMPLE / k.max(), mesh.spacing / 2)
        self.first = (near / self.step).astype(np.int64)
        self.samples = int((far / self.step - self.first).max()) + 3
        used = np.unique(self.first[..., None] + np.arange(self.samples))
        self.rows = np.searchsorted(used, self.first)
        table = physics.radial(np.maximum(used, 0.25) * self.step)
        self.table = np.stack([table.real, table.imag], 1).astype(dtype)  # (distance, 2, frequency)
        self.width_step = 0.6 * mesh.spacing / WIDTH_SAMPLES
        self.damping = np.exp(-((np.arange(WIDTH_SAMPLES)[:, None] * self.width_step * k) ** 2) / 2).astype(dtype)

    def of(self, clouds: Array, nodes: Array, scale: Array) -> Array:
        """(node, receiver, 2, frequency): real and imaginary parts of the fields of clouds (node, 6).

        Each is multiplied by scale (receiver, frequency), whose width also sets how many frequencies are computed.
        """
        weight = clouds[:, 0]
        x, y, xx, xy, yy = (clouds[:, 1:] / weight[:, None]).T
        shapes = np.stack([weight, *(self.mesh.points[nodes].T + (x, y)), xx - x * x, xy - x * y, yy - y * y], -1)
        factors = self.factors[:, None, : scale.shape[1]] * scale
        scales = np.stack([factors.real, factors.imag], 2).astype(self.table.dtype)
        where = self.images, self.first, self.rows, self.samples, self.step, self.width_step
        return _fields(shapes, scales, self.table, self.damping, *where)


@numba.njit(nogil=True, cache=True, fastmath=True, error_model="numpy")
def _fields(
    shapes: Array,
    scales: Array,
    table: Array,
    damping: Array,
    images: Array,
    first: Array,
    rows: Array,
    samples: int,
    step: float,
    width_step: float,
) -> Array:
    paths, receivers, _, frequencies = scales.shape
    out, mix = np.zeros((len(shapes), receivers, 2, frequencies), table.dtype), np.empty(2, table.dtype)
    for n in range(len(shapes)):
        for r in range(receivers):
            for p in range(paths):
                dx, dy = shapes[n, 1] - images[p, r, 0], shapes[n, 2] - images[p, r, 1]
                distance2 = dx * dx + dy * dy + images[p, r, 2] ** 2
                width2 = (shapes[n, 3] * dx * dx + 2 * shapes[n, 4] * dx * dy + shapes[n, 5] * dy * dy) / distance2
                damp = damping[min(int(np.sqrt(max(width2, 0.0)) / width_step + 0.5), len(damping) - 1)]
                place = np.sqrt(distance2) / step - first[p, r]
                low = min(max(int(place), 0), samples - 2)
                mix[0], mix[1] = shapes[n, 0] * (low + 1 - place), shapes[n, 0] * (place - low)
                before, after, row = mix[0], mix[1], rows[p, r] + low
                real0, imag0, real1, imag1 = table[row, 0], table[row, 1], table[row + 1, 0], table[row + 1, 1]
                scale_real, scale_imag, out_real, out_imag = (
                    scales[p, r, 0],
                    scales[p, r, 1],
                    out[n, r, 0],
                    out[n, r, 1],
                )
                for f in range(frequencies):
                    real = damp[f] * (before * real0[f] + after * real1[f])
                    imag = damp[f] * (before * imag0[f] + after * imag1[f])
                    out_real[f] += real * scale_real[f] - imag * scale_imag[f]
                    out_imag[f] += real * scale_imag[f] + imag * scale_real[f]
    return out
