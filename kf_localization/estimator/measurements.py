"""Checked measurements, in the base frame and on the estimator's clock (s), and their fates."""

from collections.abc import Sequence
from typing import NamedTuple

from kf_localization.models.planar import Point, Pose

OUTLIER = 'outlier'
SLIP = 'wheel slip'
TOO_LATE = 'too late'
UNKNOWN_ID = 'unknown id'
UNMATCHED = 'unmatched'
MAP_FULL = 'map full'
NOT_LOCATED = 'pose not found yet'


class WheelTick(NamedTuple):
    """Wheel motion since the last tick, at the rims, in the order of the drive's columns."""

    time: float
    travel: Sequence[float]
    speed: Sequence[float]
    sampled: bool = False
    """True where the travel was not counted, but integrated from speeds or guessed."""
    guessed: bool = False
    stated_variance: Pose = (0.0, 0.0, 0.0)
    """Of the twist, where the message gives one."""
    resolution: float = 0.0
    """One encoder count at the rim, where that is known."""


class GyroSample(NamedTuple):
    """A rate about the robot's z axis, rad/s."""

    time: float
    rate: float
    variance: float | None = None


class Heading(NamedTuple):
    """The robot's yaw by a compass."""

    time: float
    yaw: float
    variance: float


class Position(NamedTuple):
    """Where a point on the robot is in the map, and perhaps the robot's yaw."""

    time: float
    point: Point
    covariance: tuple[float, float, float]
    """xx, xy, yy."""
    mount: Point = (0.0, 0.0)
    yaw: float | None = None
    yaw_variance: float = 0.0


class Sighting(NamedTuple):
    """A landmark in the plane, from the sensor's origin; bearing 0 is the robot's x axis."""

    id: int | None
    range: float
    bearing: float


class Scan(NamedTuple):
    """One sensor's sightings at one time."""

    time: float
    sightings: Sequence[Sighting]
    mount: Point = (0.0, 0.0)


Measurement = GyroSample | Heading | Position | Scan


class Outcome(NamedTuple):
    """What became of one measurement."""

    source: str
    reason: str = ''
    """Why it was not fused; empty if it was."""
    nis: float = 0.0
    size: int = 0
    """The innovation's degrees of freedom; 0 where there was none."""
    log_det: float = 0.0
    """Of the innovation's covariance."""
    landmark: int | None = None
    notice: tuple[str, str] | None = None
    """A warning's key and text. It waits here because a late message may yet undo it."""
