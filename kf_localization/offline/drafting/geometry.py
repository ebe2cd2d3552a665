"""Estimates the wheel radius and lever from the gyro, GPS or the drive's own odometry."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.filters.core import Array
from kf_localization.messages import records
from kf_localization.messages.records import SECOND
from kf_localization.messages.validity import is_plausible
from kf_localization.models.geodesy import Datum, LocalFrame
from kf_localization.models.spatial import Transform, rotate
from kf_localization.offline.drafting.survey import Survey
from kf_localization.offline.drafting.wheels import Motion, integral

_SCATTER = 0.3
_GPS_WINDOW = 10
_LEAST_GPS_CHORD = 4.0


class Estimate(NamedTuple):
    """A value and where it came from."""

    value: float
    source: str


class Reference(NamedTuple):
    """A total from another sensor, against time."""

    time: Array
    total: Array
    source: str


def _reference(rows: Sequence[tuple[int, float]], source: str) -> Reference | None:
    table = np.array([(stamp / SECOND, rate) for stamp, rate in rows if abs(rate) < 1e3])
    if len(table) < 10:
        return None
    time, rate = table[np.unique(table[:, 0], return_index=True)[1]].T
    return Reference(time, integral(time, rate), source)


def _odometry(survey: Survey, axis: int) -> Reference | None:
    topic = survey.wheel_odometry()
    rows = [(each.stamp, each.twist[axis]) for each in survey.records[topic]] if topic else []
    return _reference(rows, str(topic))


def _turning(survey: Survey, base: str) -> Reference | None:
    for topic in survey.topics(records.IMU):
        samples = survey.records[topic]
        mount = survey.frames.lookup(base, samples[0].frame) or Transform()
        return _reference(
            [(s.stamp, rotate(mount.rotation, s.rate)[2]) for s in samples], 'the gyro'
        )
    return _odometry(survey, 2)


class Geometry:
    """Compares the mean rotation of each side with the other sensors, second by second."""

    def __init__(
        self, survey: Survey, base: str, left: Sequence[Motion], right: Sequence[Motion]
    ) -> None:
        self._survey = survey
        self._times = np.arange(left[0].time[0], left[0].time[-1], 1.0)[:100_000]
        self._left, self._right = (
            np.mean([wheel.at(self._times) for wheel in side], axis=0) for side in (left, right)
        )
        self._turning = _turning(survey, base)

    def _ratio(self, reference: Reference | None, wheels: Array, least: float) -> Estimate | None:
        """Return the reference's change for one unit of `wheels`, where both clearly move."""
        if reference is None or len(self._times) < 5:
            return None
        theirs = np.diff(np.interp(self._times, reference.time, reference.total))
        ours = np.diff(wheels)
        moving = np.abs(theirs) > max(least, 0.3 * np.percentile(np.abs(theirs), 95))
        if moving.sum() < 3:
            return None
        ratios = ours[moving] / theirs[moving]
        inverse = float(np.median(ratios))
        # A robot that is turned by hand shows no steady ratio.
        is_steady = np.median(np.abs(ratios - inverse)) < _SCATTER * abs(inverse)
        return Estimate(1 / inverse, reference.source) if is_steady else None

    def radius_over_lever(self) -> Estimate | None:
        """Return the turn for each radian between the sides; negative if they are swapped."""
        return self._ratio(self._turning, self._right - self._left, 0.1)

    def radius(self) -> Estimate | None:
        """Return the distance for each radian of the wheels."""
        rolled = (self._left + self._right) / 2
        return self._ratio(_odometry(self._survey, 0), rolled, 0.05) or self._radius_by_gps(rolled)

    def _radius_by_gps(self, rolled: Array) -> Estimate | None:
        topics = self._survey.topics(records.NAV_SAT_FIX)
        fixes = self._survey.records[topics[0]] if topics else []
        fixes = [fix for fix in fixes if fix.status >= 0 and is_plausible(fix)]
        if len(fixes) < 20 or len(rolled) <= 2 * _GPS_WINDOW:
            return None
        middle = fixes[len(fixes) // 2]
        frame = LocalFrame(Datum(middle.latitude, middle.longitude, 0.0))
        time = np.array([fix.stamp / SECOND for fix in fixes])
        points = np.array([complex(*frame.to_local(fix.latitude, fix.longitude)) for fix in fixes])
        nearest = np.minimum(np.searchsorted(time, self._times), len(time) - 1)
        path = np.where(np.abs(time[nearest] - self._times) < 0.6, points[nearest], np.nan)
        yaw: Array = np.zeros(len(rolled))
        if self._turning:
            yaw = np.interp(self._times, self._turning.time, self._turning.total)
        steps = np.diff(rolled) * np.exp(0.5j * (yaw[1:] + yaw[:-1]))
        reckoned = np.concatenate(([0], np.cumsum(steps)))
        with np.errstate(invalid='ignore'):
            by_gps, by_wheels = (
                np.abs(p[_GPS_WINDOW:] - p[:-_GPS_WINDOW]) for p in (path, reckoned)
            )
            usable = (
                (by_gps > _LEAST_GPS_CHORD) & (by_wheels >= np.median(by_wheels)) & (by_wheels > 0)
            )
        if usable.sum() < 5:
            return None
        return Estimate(float(np.median(by_gps[usable] / by_wheels[usable])), 'GPS')
