"""A drive that is known only by the odometry that its driver works out."""

import math
from collections import deque

from kf_localization.drives.base import (
    IMPOSSIBLE_SPEED,
    MAX_BRIDGE,
    NO_VARIANCE,
    Drive,
    WheelTick,
)
from kf_localization.drives.kinematics import Kinematics, two_sides
from kf_localization.estimator.health import Health
from kf_localization.messages import records
from kf_localization.messages.frames import StaticFrames
from kf_localization.messages.validity import reject_not_finite, stated_variance
from kf_localization.models.planar import TwistVariance
from kf_localization.models.spatial import Vector, yaw_of
from kf_localization.parameters.schema import DRIVE

_USUAL_SEPARATION = 0.5
"""It just shares the noise between distance and turn, m."""
_ROBOT_SPEED, _WIDEST = 4.0, 8.0
"""What goes faster than this, m/s, is a road vehicle: wider, and steadier on its course."""
_POSE_SLACK = 0.05
"""By which a driver's pose may differ from what its twist leads to expect, m."""
_UNUSED_AXIS = 10.0
"""A larger variance marks an axis as unused, and says nothing about the wheels."""


class Odometry(Drive):
    """Takes the twist of a nav_msgs/Odometry."""

    message_type, default_topic = records.ODOMETRY, 'wheel/odometry'
    other_words = 'odom|twist'
    strafes = True

    def kinematics(self) -> Kinematics:
        """Return stand-ins for its wheels: left, right, and one that rolls sideways."""
        sides = two_sides(self.settings.wheel_separation or _USUAL_SEPARATION)
        return Kinematics([*sides.columns, (0.0, 1.0, 0.0)], sides.lever, ())

    def reader(self, health: Health, frames: StaticFrames) -> 'TwistReader':
        """Return a reader of the twist."""
        return TwistReader(self, health, frames)


class TwistReader:
    """Integrates the twist of Odometry messages; their pose only shows a restart."""

    def __init__(self, drive: Odometry, health: Health, frames: StaticFrames) -> None:
        self._settings, self._health, self._frames = drive.settings, health, frames
        self._base, self._half_lever = (
            drive.all_settings.base_link_frame,
            drive.kinematics().lever / 2,
        )
        self._speeds: Vector = (0.0, 0.0, 0.0)
        """Of the stand-in wheels."""
        self._variance = NO_VARIANCE
        self._widening = 1.0
        self._last: tuple[float, Vector] | None = None
        self._place: Vector = (0.0, 0.0, 0.0)
        self._places: deque[Vector] = deque(maxlen=2)
        """The last two different positions of the driver's own pose."""

    def gather(self, odometry: records.Odometry, arrival: int) -> bool:
        """Note a message's twist; tell whether it is usable."""
        self._place = odometry.pose.translation
        forward, left, turn = odometry.twist
        if not all(map(math.isfinite, odometry.twist)):
            reject_not_finite(DRIVE, self._health)
            return False
        if max(abs(forward), abs(left), abs(turn) * self._half_lever) > self._settings.max_speed:
            self._health.reject(DRIVE, 'impossible speed', IMPOSSIBLE_SPEED.format('the twist'))
            return False
        if mount := self._frames.lookup(self._base, odometry.child):
            yaw, (x, y, _) = yaw_of(mount.rotation), mount.translation
            c, s = math.cos(yaw), math.sin(yaw)
            forward, left = c * forward - s * left + turn * y, s * forward + c * left - turn * x
        self._speeds = forward - turn * self._half_lever, forward + turn * self._half_lever, left
        self._variance = NO_VARIANCE
        if self._settings.use_message_covariance and odometry.twist_variance[0] != -1:
            stated = [
                stated_variance(each, _UNUSED_AXIS) or 0.0 for each in odometry.twist_variance
            ]
            self._variance = TwistVariance(stated[0], stated[1] if left else 0.0, stated[2])
        return True

    def counted_on(self, dt: float) -> bool | None:
        """Tell whether the noted pose follows from the last; None if it has never changed."""
        if len(self._places) < 2:
            return None
        reach = 2 * max(map(abs, self._speeds)) * dt + _POSE_SLACK
        return math.dist(self._place, self._places[-1]) <= reach

    def discard(self) -> None:
        """Do nothing: the next message replaces the noted twist."""

    def tick(self, time: float) -> WheelTick:
        """Turn the noted twist into a tick."""
        then, before = self._last or (time, self._speeds)
        self._last = time, self._speeds
        if self._place not in self._places:
            self._places.append(self._place)
        half = min(time - then, MAX_BRIDGE) / 2
        travel = [(a + b) * half for a, b in zip(before, self._speeds, strict=True)]
        if not self._settings.wheel_separation:
            forward = (before[0] + before[1] + self._speeds[0] + self._speeds[1]) / 4
            self._widening = max(self._widening, min((forward / _ROBOT_SPEED) ** 2, _WIDEST))
        return WheelTick(
            time, travel, self._speeds, True, False, self._variance, 0.0, self._widening
        )
