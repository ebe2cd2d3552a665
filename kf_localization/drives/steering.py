"""Reads the steering joints, and splits the steered wheels' travel into columns.

Steering angles are in radians from the base frame's x axis, positive to the left. The columns are
those of `kinematics.columns_of`.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from kf_localization.drives.kinematics import Wheel
from kf_localization.drives.settings import DriveSettings
from kf_localization.models.planar import wrap

_FLIP = 1.0
"""A module that steers further between two messages has turned round to reverse, rad."""
_LEAST_COSINE = 0.2
"""A floor that keeps the curvature finite where a wheel with no encoder stands across."""


class SteeredMotion(NamedTuple):
    """The motion of one tick, with an entry for each column."""

    travel: list[float]
    """Each column's distance, m."""
    speed: list[float]
    """Each column's speed at the end of the tick, m/s."""
    rolled: list[float]
    """How far each column's wheel rolled, whichever way it pointed, m."""


class Steering:
    """Keeps the steering angles, and resolves each steered wheel's motion along x and y.

    An angle holds until the next, since it may come in a message of its own.
    """

    def __init__(self, drive: DriveSettings, wheels: Sequence[Wheel]) -> None:
        self._drive = drive
        self._wheels = wheels
        self.names = [wheel.steering for wheel in wheels if wheel.steering]
        """The steering joints; none for a drive that does not steer."""
        self.read_at = dict.fromkeys(self.names, -math.inf)
        """When each joint was last read, s."""
        self.missing = self.names.copy()
        """The joints that have never been read."""
        self._angles: dict[str, float] = {}
        self._angles_at_last_tick: dict[str, float] = {}

    def note(self, name: str, position: float, now: float) -> None:
        """Take a joint's position as its message has it; NaN is ignored."""
        if math.isnan(position):
            return
        drive = self._drive
        sign = -1 if name in drive.reversed_wheel_names else 1
        self._angles[name] = sign * position * drive.steering_scale + drive.steering_offset
        self.read_at[name] = now
        if name in self.missing:
            self.missing.remove(name)

    def split(self, travel: Sequence[float], speed: Sequence[float]) -> SteeredMotion:
        """Turn each driven joint's travel, m, and speed, m/s, at the rim into the columns.

        The travel is resolved by the angle midway through the tick, and the speed by the latest.
        """
        midway = {}
        for name, angle in self._angles.items():
            change = wrap(angle - self._angles_at_last_tick.get(name, angle))
            has_flipped = abs(change) >= _FLIP
            midway[name] = angle if has_flipped else angle - change / 2
        self._angles_at_last_tick = dict(self._angles)
        return SteeredMotion(
            travel=self._columns(travel, midway),
            speed=self._columns(speed, self._angles),
            rolled=self._rolled(travel),
        )

    def _columns(self, rims: Sequence[float], angles: Mapping[str, float]) -> list[float]:
        """Return the columns for the driven joints' distances or speeds d, at steering angles a.

        A fixed wheel gives d, and a steered one d cos a and d sin a. One with no encoder gives its
        travel along y, which is x t, where the turn t is the curvature times the mean of all d.
        """
        remaining = iter(rims)
        columns: list[float] = []
        for wheel in self._wheels:
            if not wheel.steering:
                columns += [next(remaining) for _ in wheel.joints]
                continue
            angle = angles[wheel.steering]
            if wheel.joints:
                rim = next(remaining)
                columns += [rim * math.cos(angle), rim * math.sin(angle)]
            else:
                forward = sum(rims) / len(rims)
                columns.append(forward * wheel.x * _curvature(wheel, angle))
        return columns

    def _rolled(self, travel: Sequence[float]) -> list[float]:
        """Return how far each column's wheel rolled; with no encoder, the mean of the others."""
        remaining = iter(travel)
        mean = sum(travel) / len(travel)
        rolled: list[float] = []
        for wheel in self._wheels:
            distances = [next(remaining) for _ in wheel.joints] or [mean]
            for distance in distances:
                rolled += [distance] * len(wheel.rows)
        return rolled


def _curvature(wheel: Wheel, angle: float) -> float:
    """Return the curvature of the base frame's path, by a steered wheel's angle a, 1/m.

    The wheel at (x, y) points the way that it moves, so tan a = t x / (u - t y) for a twist with
    no sideways part. Then

        curvature = t / u = sin a / (x (cos a + y / x sin a))
    """
    divisor = math.cos(angle) + wheel.y / wheel.x * math.sin(angle)
    return math.sin(angle) / max(divisor, _LEAST_COSINE) / wheel.x
