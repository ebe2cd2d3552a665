"""Running totals of the wheels' nominal motion and noise, so any recent interval can be read."""

import math
from bisect import bisect_left
from operator import add, sub
from typing import NamedTuple

from kf_localization.estimator.measurements import WheelTick
from kf_localization.models.drives import Drive, sampling_variance
from kf_localization.models.planar import ORIGIN, Covariance, Pose, arc, between, compose, twist_of
from kf_localization.parameters.schema import DriveSettings

GAP = 0.5
"""A longer wait between ticks is a gap, s."""
LEAST_BLUR = 5e-4
_STILL_AFTER = 0.3
_CREEP_SPEED = 0.003
"""Coarse encoders must be quiet long enough to rule out this speed, m/s."""
_STILL_WITHIN = 3e-4
_MAX_ROWS = 100_000


class Span(NamedTuple):
    """The wheels' account of an interval."""

    twist: Pose
    """The constant twist with the same displacement as the ticks' exact arcs."""
    noise: Covariance
    rolled: float
    mismatch: float
    unseen_turn: float
    """Variance of how a counted turn was spread over a gap; it says nothing against the total."""
    still: bool
    blur: float
    """What encoder counts and stamps blur at a rim, m. It does not add up over time."""


class _Row(NamedTuple):
    pose: Pose
    totals: tuple[float, ...]
    last_moved: float


class WheelLog:
    """Takes ticks in time order."""

    def __init__(self, drive: Drive, settings: DriveSettings, start: float) -> None:
        self._drive, self._settings = drive, settings
        self.times = [start]
        self._rows = [_Row(ORIGIN, (0.0,) * 12, -math.inf)]
        self._rest_pose = ORIGIN
        self._period = math.inf
        self._blur, self._still_after = LEAST_BLUR, _STILL_AFTER
        self.speed: Pose = ORIGIN
        """The latest nominal twist, per second."""
        self.speed_variance: Pose = ORIGIN

    def add(self, tick: WheelTick) -> None:
        """Integrate one tick along its exact arc."""
        settings, drive, last = self._settings, self._drive, self._rows[-1]
        dt = tick.time - self.times[-1]
        self._blur = max(tick.resolution / 2, LEAST_BLUR)
        self._still_after = min(max(tick.resolution / _CREEP_SPEED, _STILL_AFTER), 5.0)
        twist = drive.twist(tick.travel)
        distances = [abs(distance) for distance in tick.travel]
        rolled = max(distances)
        per_metre = settings.wheel_noise**2
        uu, uv, ut, vv, vt, tt = drive.covariance([per_metre * d for d in distances])
        vv += settings.side_noise**2 * rolled
        tt += settings.turn_noise**2 * abs(twist[2])
        lost = dt > GAP and dt > 3 * self._period
        self._period = min(dt, 1.2 * self._period)
        unseen = 0.0
        if rolled or (lost and tick.sampled):
            unseen = sampling_variance(min(dt, 1e3), settings.acceleration_noise)
            bend = rolled**2 * min(unseen, 3.0) / 4
            uu, vv = uu + bend / 2, vv + bend
            if tick.sampled:
                guess = rolled**2 if tick.guessed else 0.0
                stated_u, stated_v, stated_t = tick.stated_variance
                uu += unseen + guess + stated_u * dt * dt
                vv += stated_v * dt * dt + (unseen if twist[1] else 0.0)
                tt += unseen + guess / drive.lever**2 + stated_t * dt * dt
                unseen = 0.0

        pose = compose(last.pose, arc(twist))
        rest = self._rest_pose
        crept = abs(pose[0] - rest[0]) + abs(pose[1] - rest[1])
        moved = lost or crept + abs(pose[2] - rest[2]) * drive.lever > _STILL_WITHIN
        if moved:
            self._rest_pose = pose
        step = (*twist, uu, uv, ut, vv, vt, tt, rolled, drive.mismatch(tick.travel), 4 * unseen)
        totals = tuple(map(add, last.totals, step))
        self.times.append(tick.time)
        self._rows.append(_Row(pose, totals, tick.time if moved else last.last_moved))
        self._note_speed(drive.twist(tick.speed), (uu, vv, tt), dt)

    def _note_speed(self, speed: Pose, noise: Pose, dt: float) -> None:
        # At a kilohertz a tick holds a count or two, so speeds are averaged over 20 ms.
        window = max(dt, 0.02)
        new, old = dt / window, 1 - dt / window
        u, v, t = self.speed
        self.speed = old * u + new * speed[0], old * v + new * speed[1], old * t + new * speed[2]
        blur = (self._blur / window) ** 2 / 4
        rate = 1 / (dt * window)
        turn_blur = 4 * blur / self._drive.lever**2
        self.speed_variance = (
            noise[0] * rate + blur,
            noise[1] * rate + blur,
            noise[2] * rate + turn_blur,
        )

    def _row_at(self, time: float) -> _Row:
        index = min(bisect_left(self.times, time), len(self.times) - 1)
        after = self._rows[index]
        if index == 0 or self.times[index] <= time:
            return after
        before = self._rows[index - 1]
        share = (time - self.times[index - 1]) / (self.times[index] - self.times[index - 1])
        part = [share * change for change in map(sub, after.totals, before.totals)]
        pose = compose(before.pose, arc((part[0], part[1], part[2])))
        return _Row(pose, tuple(map(add, before.totals, part)), after.last_moved)

    def span(self, start: float, end: float) -> Span:
        """Return the motion between two times."""
        first, last = self._row_at(start), self._row_at(end)
        u, v, turn, uu, uv, ut, vv, vt, tt, rolled, mismatch, unseen = map(
            sub, last.totals, first.totals
        )
        twist = twist_of(between(first.pose, last.pose)) if abs(turn) < 3 else (u, v, turn)
        still = start - last.last_moved >= self._still_after
        return Span(twist, (uu, uv, ut, vv, vt, tt), rolled, mismatch, unseen, still, self._blur)

    def forget_before(self, time: float) -> None:
        """Drop what no interval from `time` on needs."""
        count = max(bisect_left(self.times, time) - 1, len(self.times) - _MAX_ROWS, 0)
        del self.times[:count], self._rows[:count]
