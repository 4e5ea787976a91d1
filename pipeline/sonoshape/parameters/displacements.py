"""Where the receivers really are: the array's pose, and each position."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.interfaces import Nudge, Scene, Tangent, Variables
from sonoshape.labelled import labelled
from sonoshape.parameters.gaussian import Gaussian
from sonoshape.parameters.setting import Setting

POSE = 0.03  # of the distance to the source, at scale 1: the prior deviation of how far a pose error moves a receiver
POSITION = 0.003  # the same for each coordinate of each receiver
NUDGE = 0.02  # radians of the shortest wave, for the derivatives

Motion = tuple[Array, str, str, str]  # of each receiver (receiver, 3); its variable's name, unit and meaning


@dataclass(frozen=True, eq=False, kw_only=True)
class Displacement(Gaussian):
    patterns: Array  # (entry, receiver, 3): how far each entry moves each receiver
    receiver: Array  # (datum,)
    step: float  # m

    def applied(self, value: Array, scene: Scene) -> Scene:
        shifts = np.tensordot(value, self.patterns, 1)
        return replace(scene, shifts=shifts if scene.shifts is None else shifts + scene.shifts)

    def responses(self, value: Array, tangent: Tangent) -> Array:
        """G at a receiver depends on its own place alone, so moving them all along each axis gives every derivative."""
        receiver, nudges = self.receiver[tangent.kept], [Nudge(tuple(shift)) for shift in self.step * np.eye(3)]
        axes = np.flatnonzero(self.patterns.any((0, 1)))
        return sum(tangent.along(self.patterns[:, receiver, axis] / self.step, nudges[axis]) for axis in axes)  # type: ignore[return-value]

    def summary(self, value: Array, covariance: Array) -> Variables:
        size = self.size(value, covariance)
        return {"position_error": labelled(("quantile",), size, "m", "error of a coordinate, root mean square")}


@dataclass(frozen=True, eq=False, kw_only=True)
class Pose(Displacement):
    motions: list[Motion]  # each entry's, which is in metres at the receiver that it moves furthest

    def summary(self, value: Array, covariance: Array) -> Variables:
        return {
            name: labelled(("quantile",), ends / _reach(pattern), unit, meaning)
            for (pattern, name, unit, meaning), ends in zip(
                self.motions, self.intervals(value, covariance), strict=True
            )
        }


def _reach(pattern: Array) -> float:
    return np.linalg.norm(pattern, axis=1).max()


def _heard(at: Setting) -> dict[str, Any]:
    return {"receiver": at.data.receiver, "step": NUDGE / at.wavenumber}


def positions(at: Setting) -> Displacement | None:
    if (prior := at.of_each(at.problem.settings.receivers.position_tolerance, POSITION * at.distance)) is None:
        return None
    patterns = np.eye(at.receivers.size).reshape(len(at.receivers), 3, -1, 3)[:, : 2 + at.receivers[:, 2].any()]
    patterns = patterns.reshape(-1, *at.receivers.shape)
    return Displacement(name="positions", initial=np.zeros(len(patterns)), patterns=patterns, **prior, **_heard(at))


def pose(at: Setting) -> Pose | None:
    """No data can show a shift along the source's plane or a turn about its normal, so no entry makes one."""
    tolerance = at.problem.settings.receivers.pose_tolerance
    if (prior := at.of_array(tolerance, POSE * at.distance)) is None:
        return None
    motions = _out_of_plane(at.receivers) if at.receivers[:, 2].any() else _of_ring(at)
    if tolerance and not motions and (arms := at.receivers - at.receivers.mean(0)).any():
        motions = [(arms, "pose_scale", "1", "relative error of the array's size")]
    if not motions:
        return None
    patterns = np.array([pattern / _reach(pattern) for pattern, *_ in motions])
    return Pose(name="pose", initial=np.zeros(len(motions)), motions=motions, patterns=patterns, **prior, **_heard(at))


def _out_of_plane(receivers: Array) -> list[Motion]:
    arms, away = (
        receivers - receivers.mean(0),
        np.tile([0, 0, np.copysign(1, receivers[:, 2].mean())], (len(receivers), 1)),
    )
    tilts = [
        (np.cross(axis, arms), f"pose_tilt_{name}", "rad", f"tilt about the {name} axis")
        for name, axis in zip("xy", np.eye(3), strict=False)
    ]
    return [
        (away, "pose_distance", "m", "error of the distance from the source's plane"),
        *(tilt for tilt in tilts if tilt[0].any()),
    ]


def _of_ring(at: Setting) -> list[Motion]:
    """Nothing, unless the receivers lie on a circle."""
    receivers = at.receivers
    size, flat = at.distance, receivers[:, :2] - receivers[:, :2].mean(0)
    design = np.column_stack([2 * flat, np.full(len(flat), size)])
    fitted, _, rank, _ = np.linalg.lstsq(design, (flat**2).sum(1), rcond=1e-6)
    arms = np.pad(flat - fitted[:2], ((0, 0), (0, 1)))
    radii = np.linalg.norm(arms, axis=1)
    if len(receivers) < 5 or rank < 3 or np.ptp(radii) > 1e-3 * size:
        return []
    angles = np.arctan2(arms[:, 1], arms[:, 0])
    order = np.argsort([int(name) if name.isdecimal() else 0 for name in at.problem.measurement.names], kind="stable")
    steps = np.diff(np.unwrap(angles[order]))
    if (steps > 0).all() or (steps < 0).all():  # the channels' numbers tell where it begins, even if it closes
        angles[order] = np.unwrap(angles[order])
    else:
        ordered = np.sort(angles)
        gaps = np.diff(ordered, append=ordered[0] + 2 * np.pi)
        angles = (angles - ordered[gaps.argmax()] - gaps.max() / 2) % (2 * np.pi)
    stretch = np.cross((0, 0, 1), arms) * (angles - angles.mean())[:, None]
    return [
        (arms, "pose_scale", "1", "relative error of the ring's radius"),
        (stretch, "pose_step", "1", "relative error of the angular step"),
    ]
