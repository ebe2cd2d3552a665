"""Reads the steering joints, and splits the steered wheels' travel into columns."""

import cmath
import math
from collections.abc import Sequence

from kf_localization.drives.kinematics import Wheel
from kf_localization.drives.settings import DriveSettings
from kf_localization.models.planar import wrap

_FLIP = 1.0
"""A module that steers further between two messages has turned round to reverse, rad."""
_LEAST_COSINE = 0.2
"""Keeps the curve finite where a wheel that only follows stands across."""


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
            midway[name] = angle - change / 2 if abs(change) < _FLIP else angle
        self._before = dict(self._angles)
        rims, mean = iter(travel), sum(travel) / len(travel)
        rolled: list[float] = []
        for wheel in self._wheels:
            for distance in [next(rims) for _ in wheel.joints] or [mean]:
                rolled += [distance] * len(wheel.rows)
        return self._columns(travel, midway), self._columns(speed, self._angles), rolled

    def _columns(self, rims: Sequence[float], angles: dict[str, float]) -> list[float]:
        columns, remaining = [], iter(rims)
        for wheel in self._wheels:
            if not wheel.steering:
                columns += [next(remaining) for _ in wheel.joints]
            elif wheel.joints:
                moved = next(remaining) * cmath.exp(1j * angles[wheel.steering])
                columns += [moved.real, moved.imag]
            else:  # It shows only the curve on which the driven axle goes.
                columns.append(sum(rims) / len(rims) * wheel.x * _curvature(wheel, angles))
        return columns


def _curvature(wheel: Wheel, angles: dict[str, float]) -> float:
    """Return that of the base frame's path, by a steered wheel that only follows, 1/m."""
    angle = angles[wheel.steering]
    across = math.cos(angle) + wheel.y / wheel.x * math.sin(angle)
    return math.sin(angle) / max(across, _LEAST_COSINE) / wheel.x
