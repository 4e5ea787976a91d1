"""Where the receivers really are: the array's pose, and each position. A flow seems to move them too."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from sonoshape.arrays import Array
from sonoshape.errors import Finding
from sonoshape.interfaces import Columns, Nudge, Scales, Scene, Sources, Tangent, Variables
from sonoshape.labelled import labelled
from sonoshape.parameters.gaussian import Gaussian
from sonoshape.parameters.setting import Setting
from sonoshape.settings import IN_LIQUID

POSE = 0.03  # of the distance to the source, at scale 1: the prior deviation of how far a pose error moves a receiver
POSITION = 0.003  # the same for each coordinate of each receiver; or of twice the array's size, if that is less
BY_HAND = 0.5  # the chance of an error of pose, where a hydrophone scans a plane
MACH = 0.06  # the prior deviation of each component of a flow that nobody stated, at scale 1
NUDGE = 0.02  # radians of the shortest wave, for the derivatives

Motion = tuple[str, str, str]  # its variable's name, unit and meaning
Moves = Callable[[Array], Array]  # from a value to each receiver's shift, (receiver, 3)

SCALE = "pose_scale", "1", "relative error of the array's size"
RADIUS = *SCALE[:2], "relative error of the ring's radius"
STEP = "pose_step", "1", "relative error of the angular step"
OUT_OF_PLANE = (
    ("pose_distance", "m", "error of the distance from the source's plane"),
    ("pose_tilt_x", "rad", "tilt about the x axis"),
    ("pose_tilt_y", "rad", "tilt about the y axis"),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Displacement(Gaussian):
    moves: Moves
    receiver: Array  # (datum,)
    step: float  # m

    def applied(self, value: Array, scene: Scene) -> Scene:
        return replace(scene, shifts=self.moves(value) + (0 if scene.shifts is None else scene.shifts))

    def responses(self, value: Array, tangent: Tangent) -> Array:
        """G at a receiver depends on its own place alone, so moving them all along each axis gives every derivative."""
        receiver, nudges = self.receiver[tangent.kept], [Nudge(tuple(shift)) for shift in self.step * np.eye(3)]
        patterns = _slopes(self.moves, value, self.step) / self.step
        axes = np.flatnonzero(patterns.any((0, 1)))
        return sum(tangent.along(patterns[:, receiver, axis], nudges[axis]) for axis in axes)  # type: ignore[return-value]

    def summary(self, value: Array, covariance: Array) -> Variables:
        size = self.size(value, covariance)
        return {"position_error": labelled(("quantile",), size, "m", "error of a coordinate, root mean square")}


@dataclass(frozen=True, eq=False, kw_only=True)
class Pose(Displacement):
    motions: Sequence[Motion]
    reach: Array  # (entry,): an entry is in metres at the receiver that it moves furthest, and this many to its unit
    carries: bool = True

    def linearised(self, value: Array, source: Sources) -> Columns:
        """Points alone are given no tilt unasked. A difference in their depths would pass for one, and move all."""
        columns = super().linearised(value, source)
        if self.scales is None or len(source.contours.ends):
            return columns
        kept = np.array([motion not in OUT_OF_PLANE[1:] for motion in self.motions])[:, None]
        return replace(columns, responses=lambda tangent: columns.responses(tangent) * kept)

    def raising(self, rises: Array) -> Array:
        """The value that moves the receivers along z by about so much."""
        return np.linalg.lstsq(_slopes(self.moves, self.initial, self.step)[..., 2].T, rises)[0]

    def summary(self, value: Array, covariance: Array) -> Variables:
        found = zip(self.motions, self.intervals(value, covariance) / self.reach[:, None], strict=True)
        return {name: labelled(("quantile",), ends, unit, meaning) for (name, unit, meaning), ends in found}


@dataclass(frozen=True, eq=False, kw_only=True)
class Drift(Displacement):
    """To first order, a flow M along the plane moves a receiver by -M times its distance. The value is that, in m."""

    rate: float  # 1/s: the flow's speed for each metre of the value
    carries: bool = True

    def summary(self, value: Array, covariance: Array) -> Variables:
        found = zip("xy", self.rate * self.intervals(value, covariance), strict=True)
        return {f"flow_{axis}": labelled(("quantile",), ends, "m/s", f"flow along {axis}") for axis, ends in found}


def flow_findings(result: Variables) -> list[Finding]:
    """The first order is enough to find a flow, but not to draw a shape in one."""
    if "flow_x" not in result:
        return []
    x, y = (result[name].values[1] for name in ("flow_x", "flow_y"))
    found = f"The data show a flow of about ({x:.2g}, {y:.2g}) m/s, which the case does not state"
    return [Finding("flow", f"{found}. Set medium.flow, and for an open jet medium.shear_layer.", "medium.flow")]


def _slopes(moves: Moves, value: Array, step: float) -> Array:
    """(entry, receiver, 3)"""
    return np.array([moves(value + own) - moves(value - own) for own in step * np.eye(len(value))]) / (2 * step)


def _heard(at: Setting) -> dict[str, Any]:
    return {"receiver": at.data.receiver, "step": NUDGE / at.wavenumber}


def positions(at: Setting) -> Displacement | None:
    size = min(at.distance, 2 * float(np.linalg.norm(np.ptp(at.receivers, axis=0))) or np.inf)
    if (prior := at.of_each(at.problem.settings.receivers.position_tolerance, POSITION * size)) is None:
        return None
    axes = np.eye(3)[: 2 + at.receivers[:, 2].any()]
    initial = np.zeros(len(at.receivers) * len(axes))
    return Displacement(
        name="positions",
        initial=initial,
        moves=lambda value: value.reshape(-1, len(axes)) @ axes,
        **prior,
        **_heard(at),
    )


def flow(at: Setting) -> Drift | None:
    """Only beside each receiver's own errors, which would otherwise pass for it."""
    medium = at.problem.settings.medium
    if medium.flow or medium.sound_speed > IN_LIQUID or (prior := at.of_each(None, MACH * at.distance)) is None:
        return None
    shares = np.linalg.norm(at.receivers - (*at.mesh.center, 0), axis=1, keepdims=True) / at.distance
    prior |= {"rate": medium.sound_speed / at.distance, **_heard(at)}
    return Drift(name="flow", initial=np.zeros(2), moves=lambda value: -shares * (*value, 0), **prior)


def pose(at: Setting) -> Pose | None:
    """No data can show a shift along the source's plane or a turn about its normal, so no entry makes one."""
    if at.receivers[:, 2].any():
        return _pose(at, "pose", *_out_of_plane(at.receivers))
    if (ring := _ring(at)) is not None:
        return _pose(at, "pose", [RADIUS], lambda value: _flat(value * ring))
    arms = at.receivers - at.receivers.mean(0)
    is_asked = at.problem.settings.receivers.pose_tolerance and arms.any()
    return _pose(at, "pose", [SCALE], lambda value: value * arms) if is_asked else None


def angular_step(at: Setting) -> Pose | None:
    """Apart from the radius, whose error would else seem far less likely than one of the sound speed, its twin."""
    if at.receivers[:, 2].any() or (arms := _ring(at)) is None:
        return None
    angles = np.angle(arms)
    order = np.argsort([int(name) if name.isdecimal() else 0 for name in at.problem.measurement.names], kind="stable")
    steps = np.diff(np.unwrap(angles[order]))
    if (steps > 0).all() or (steps < 0).all():  # the channels' numbers tell where it begins, even if it closes
        angles[order] = np.unwrap(angles[order])
    else:
        ordered = np.sort(angles)
        gaps = np.diff(ordered, append=ordered[0] + 2 * np.pi)
        angles = (angles - ordered[gaps.argmax()] - gaps.max() / 2) % (2 * np.pi)
    return _pose(at, "pose_step", [STEP], lambda value: _flat(arms * np.expm1(1j * value * (angles - angles.mean()))))


def _pose(at: Setting, name: str, motions: Sequence[Motion], moves: Moves) -> Pose | None:
    if (prior := at.of_array(at.problem.settings.receivers.pose_tolerance, POSE * at.distance)) is None:
        return None
    if "scales" in prior and at.is_scanned:
        prior["scales"] = Scales(BY_HAND)
    initial = np.zeros(len(motions))
    reach = np.linalg.norm(_slopes(moves, initial, 1e-6), axis=2).max(1)
    own = {"motions": motions, "reach": reach, "moves": lambda value: moves(value / reach)}
    return Pose(name=name, initial=initial, **own, **prior, **_heard(at))


def _out_of_plane(receivers: Array) -> tuple[Sequence[Motion], Moves]:
    """The turn is exact. Its first order would stretch the array, which clean data can tell from a turn."""
    arms, away = receivers - receivers.mean(0), (0, 0, np.copysign(1, receivers[:, 2].mean()))
    axes = [axis for axis in (0, 1) if np.cross(np.eye(3)[axis], arms).any()]

    def moves(value: Array) -> Array:
        turn = np.cross(value[1:] @ np.eye(3)[axes], np.eye(3))
        return arms @ linalg.expm(turn) - arms + value[0] * np.array(away)

    return [OUT_OF_PLANE[0], *(OUT_OF_PLANE[1 + axis] for axis in axes)], moves


def _ring(at: Setting) -> Array | None:
    """(receiver,): x + iy from the centre, if they lie on a circle."""
    size, flat = at.distance, at.receivers[:, :2] - at.receivers[:, :2].mean(0)
    design = np.column_stack([2 * flat, np.full(len(flat), size)])
    fitted, _, rank, _ = np.linalg.lstsq(design, (flat**2).sum(1), rcond=1e-6)
    arms = (flat - fitted[:2]) @ (1, 1j)
    return None if len(flat) < 5 or rank < 3 or np.ptp(np.abs(arms)) > 1e-3 * size else arms


def _flat(shifts: Array) -> Array:
    return np.column_stack([shifts.real, shifts.imag, np.zeros(len(shifts))])
