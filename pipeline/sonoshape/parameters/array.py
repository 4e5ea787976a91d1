"""Errors of the array: its pose, each position, and each channel's gain and phase."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.geometry.domains import domain_of
from sonoshape.interfaces import Point, Scales, Scene, Variables
from sonoshape.labelled import labelled
from sonoshape.observations import Observations
from sonoshape.parameters.gaussian import Gaussian
from sonoshape.problem import Problem

POSE = 0.03  # of the distance to the source, at scale 1: the prior deviation of how far a pose error moves a receiver
POSITION = 0.003  # the same for each coordinate of each receiver
GAIN_DB, PHASE_DEG = 1.0, 6.0
MOST_CHANNELS = 128  # a larger array is nearly always one scanned receiver, which has one gain and no scatter
DECIBEL = np.log(10) / 20


def _prior(tolerance: float | None, usual: float, chance: float) -> dict[str, Any]:
    """A stated tolerance is the prior's deviation. Otherwise the error is optional, and its size is inferred."""
    return {"deviation": usual, "scales": Scales(chance)} if tolerance is None else {"deviation": tolerance}


@dataclass(frozen=True, eq=False, kw_only=True)
class Displacement(Gaussian):
    patterns: Array  # (entry, receiver, 3): how far each entry moves each receiver
    receiver: Array  # (datum,)

    def applied(self, value: Array, scene: Scene) -> Scene:
        shifts = np.tensordot(value, self.patterns, 1)
        return replace(scene, shifts=shifts if scene.shifts is None else shifts + scene.shifts)

    def responses(self, value: Array, point: Point) -> Array:
        """A datum depends on its own receiver alone, so moving them all along one axis gives every derivative."""
        responses, step = np.zeros((len(value), len(point.kept)), complex), 0.02 / point.forward.wavenumbers.max()
        here = np.zeros(self.patterns.shape[1:]) if point.scene.shifts is None else point.scene.shifts
        for axis in np.flatnonzero(self.patterns.any((0, 1))):
            if (key := f"by position {axis}") not in point.shared:
                point.shared[key] = point.change(replace(point.scene, shifts=here + step * np.eye(3)[axis])) / step
            responses += self.patterns[:, self.receiver[point.kept], axis] * point.shared[key]
        return responses

    def summary(self, value: Array, covariance: Array) -> Variables:
        return {
            "position_error": labelled(
                ("quantile",), self.size(value, covariance), "m", "error of a coordinate, root mean square"
            )
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class Pose(Displacement):
    labels: tuple[tuple[str, float, str, str], ...]  # each entry's variable, its factor on metres, unit and meaning

    def summary(self, value: Array, covariance: Array) -> Variables:
        found = zip(self.labels, self.intervals(value, covariance), strict=True)
        return {
            name: labelled(("quantile",), factor * ends, unit, meaning) for (name, factor, unit, meaning), ends in found
        }


def _distance(problem: Problem) -> float:
    center = domain_of(problem.settings.domain).center
    return float(np.linalg.norm(problem.measurement.receivers - (*center, 0), axis=1).mean())


def pose(problem: Problem, data: Observations, chance: float) -> Pose | None:
    """No data can show a shift along the source's plane or a turn about its normal, so no entry makes one."""
    receivers, tolerance = problem.measurement.receivers, problem.settings.receivers.pose_tolerance
    motions = _out_of_plane(receivers) if receivers[:, 2].any() else _of_ring(problem)
    if not motions or tolerance == 0:
        return None
    reaches = [np.linalg.norm(pattern, axis=1).max() for pattern, _, _, _ in motions]
    return Pose(
        name="pose",
        initial=np.zeros(len(motions)),
        patterns=np.array([motion[0] / reach for motion, reach in zip(motions, reaches, strict=True)]),
        labels=tuple(
            (name, 1 / reach, unit, meaning) for (_, name, unit, meaning), reach in zip(motions, reaches, strict=True)
        ),
        receiver=data.receiver,
        **_prior(tolerance, POSE * _distance(problem), chance),
    )


def _out_of_plane(receivers: Array) -> list[tuple[Array, str, str, str]]:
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


def _of_ring(problem: Problem) -> list[tuple[Array, str, str, str]]:
    """Nothing, unless the receivers lie on a circle."""
    receivers = problem.measurement.receivers
    size, flat = _distance(problem), receivers[:, :2] - receivers[:, :2].mean(0)
    design = np.column_stack([2 * flat, np.full(len(flat), size)])
    fitted, _, rank, _ = np.linalg.lstsq(design, (flat**2).sum(1), rcond=1e-6)
    arms = np.pad(flat - fitted[:2], ((0, 0), (0, 1)))
    radii = np.linalg.norm(arms, axis=1)
    if len(receivers) < 5 or rank < 3 or np.ptp(radii) > 1e-3 * size:
        return []
    angles = np.arctan2(arms[:, 1], arms[:, 0])
    order = np.argsort([int(name) if name.isdecimal() else 0 for name in problem.measurement.names], kind="stable")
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


def positions(problem: Problem, data: Observations, chance: float) -> Displacement | None:
    receivers, tolerance = problem.measurement.receivers, problem.settings.receivers.position_tolerance
    if tolerance == 0 or (tolerance is None and len(receivers) > MOST_CHANNELS):
        return None
    patterns = (
        np.eye(receivers.size)
        .reshape(len(receivers), 3, -1, 3)[:, : 2 + receivers[:, 2].any()]
        .reshape(-1, *receivers.shape)
    )
    prior = _prior(tolerance, POSITION * _distance(problem), chance)
    return Displacement(
        name="positions", initial=np.zeros(len(patterns)), patterns=patterns, receiver=data.receiver, **prior
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Channels(Gaussian):
    """A factor exp(unit * value) on each receiver."""

    unit: complex
    units: str
    receiver: Array  # (datum,)

    def applied(self, value: Array, scene: Scene) -> Scene:
        return replace(scene, factor=scene.factor * np.exp(self.unit * value)[self.receiver])

    def responses(self, value: Array, point: Point) -> Array:
        return (np.arange(len(value))[:, None] == self.receiver[point.kept]) * (self.unit * point.predicted[point.kept])

    def summary(self, value: Array, covariance: Array) -> Variables:
        return {
            self.name: labelled(
                ("quantile",), self.size(value, covariance), self.units, "error of a channel, root mean square"
            )
        }


def gains(problem: Problem, data: Observations, chance: float) -> Channels | None:
    return _channels(data, "gain_error", DECIBEL, "dB", problem.settings.receivers.gain_tolerance_db, GAIN_DB, chance)


def phases(problem: Problem, data: Observations, chance: float) -> Channels | None:
    degrees = problem.settings.receivers.phase_tolerance_deg
    return _channels(data, "phase_error", 1j, "rad", degrees and np.radians(degrees), np.radians(PHASE_DEG), chance)


def _channels(
    data: Observations, name: str, unit: complex, units: str, tolerance: float | None, usual: float, chance: float
) -> Channels | None:
    if tolerance == 0 or (tolerance is None and data.receivers > MOST_CHANNELS):
        return None
    prior = _prior(tolerance, usual, chance)
    return Channels(
        name=name, initial=np.zeros(data.receivers), unit=unit, units=units, receiver=data.receiver, **prior
    )
