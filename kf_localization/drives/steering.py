"""Reads the steering joints, and splits the steered wheels' travel into columns."""

import cmath
import math
from collections.abc import Sequence

from kf_localization.drives.settings import DriveSettings
from kf_localization.drives.side import Side
from kf_localization.drives.wheel import Wheel
from kf_localization.models.planar import wrap

_FLIP = 1.0
"""A module that steers further between two messages has turned round to reverse, rad."""
_LEAST_COSINE = 0.2


class Steering:
    """An angle holds until the next, since it may come in a message of its own."""

    def __init__(self, drive: DriveSettings, wheels: Sequence[Wheel]) -> None:
        self._drive, self._wheels = drive, wheels
        self.names = [wheel.steering for wheel in wheels if wheel.steering]
        self.read_at = dict.fromkeys(self.names, -math.inf)
        self.missing = self.names.copy()
        """The joints that have never been read."""
        self._angles: dict[str, float] = {}
        self._before: dict[str, float] = {}
        self._column_counts = [len(each.rows) for each in wheels]
        self._followers = [each for each in wheels if each.steering and not each.joints]
        self._driven = [each for each in wheels if each.joints]
        self.axle = Side(range(len(self._driven)))
        """Given the curve, each wheel of a car's driven axle shows the speed by itself."""

    def note(self, name: str, position: float, now: float) -> None:
        """Take a joint's position."""
        drive = self._drive
        if not math.isnan(position):
            sign = -1 if name in drive.reversed_wheel_names else 1
            self._angles[name] = sign * position * drive.steering_scale + drive.steering_offset
            self.read_at[name] = now
            if name in self.missing:
                self.missing.remove(name)

    def split(
        self, travel: Sequence[float], speed: Sequence[float]
    ) -> tuple[list[float], list[float], list[float]]:
        """Take each driven wheel's motion; return each column's travel, speed and distance."""
        midway = {}
        for name, angle in self._angles.items():
            change = wrap(angle - self._before.get(name, angle))
            midway[name] = angle - change / 2 * (abs(change) < _FLIP)
        self._before = dict(self._angles)
        if self._followers:
            travel, speed = self._mended(travel, midway, True), self._mended(speed, self._angles)
        rims, mean = iter(travel), sum(travel) / len(travel)
        rolled: list[float] = []
        for wheel, columns in zip(self._wheels, self._column_counts, strict=True):
            rolled += [next(rims) if wheel.joints else mean] * columns
        return self._columns(travel, midway), self._columns(speed, self._angles), rolled

    def _columns(self, rims: Sequence[float], angles: dict[str, float]) -> list[float]:
        columns, remaining = [], iter(rims)
        for wheel in self._wheels:
            if wheel.joints and wheel.steering:
                moved = next(remaining) * cmath.exp(1j * angles[wheel.steering])
                columns += [moved.real, moved.imag]
            elif wheel.joints:
                columns.append(next(remaining))
            elif wheel.steering:  # It shows only the curve on which the driven axle goes.
                columns.append(sum(rims) / len(rims) * wheel.x * _curvature(wheel, angles))
        return columns

    def _mended(
        self, rims: Sequence[float], angles: dict[str, float], judge: bool = False
    ) -> Sequence[float]:
        """Return the driven wheels' motion, with that of one at fault taken from the other."""
        curvature = sum(_curvature(each, angles) for each in self._followers) / len(
            self._followers
        )
        shares = [max(1 - curvature * each.y, _LEAST_COSINE) for each in self._driven]
        speeds = [rim / share for rim, share in zip(rims, shares, strict=True)]
        if judge:
            self.axle.note(speeds)
        return [self.axle.mean(speeds) * each for each in shares] if self.axle.lacks_one else rims


def _curvature(wheel: Wheel, angles: dict[str, float]) -> float:
    """Return that of the base frame's path, by a steered wheel that only follows, 1/m."""
    angle = angles[wheel.steering]
    across = math.cos(angle) + wheel.y / wheel.x * math.sin(angle)
    return math.sin(angle) / max(across, _LEAST_COSINE) / wheel.x
