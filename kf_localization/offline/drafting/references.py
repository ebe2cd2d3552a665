"""The robot's motion by the gyro, odometry or GPS, against which the joints are measured."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from kf_localization.filters.core import Array
from kf_localization.messages import records
from kf_localization.messages.poses import is_finite
from kf_localization.messages.records import SECOND
from kf_localization.messages.validity import is_plausible
from kf_localization.models.geodesy import Datum, LocalFrame
from kf_localization.models.planar import STANDING, Pose, between, wrap
from kf_localization.models.similarity import Similarity
from kf_localization.models.spatial import (
    Transform,
    conjugate,
    from_rpy,
    multiply,
    normalised,
    rotate,
    up_by_gravity,
    yaw_of,
)
from kf_localization.motion.tilt.state import GRAVITY
from kf_localization.offline.drafting.survey import Survey
from kf_localization.offline.drafting.wheels import integral

STEP = 0.1
"""The joints are sampled this often, which follows the steering closely enough, s."""
_STEPS = 10
"""The samples in a window that is compared, which is long against the sensors' delays."""
_LEAST_TURN = 0.1
"""A smaller turn in a window is too noisy to divide by, rad."""
_LEAST_TRAVEL = 0.02
"""The same for the travel, m."""
_BIAS = 0.03
"""A slower turn may be only the gyro's bias, rad/s."""
_SPARSE = 0.3
"""Rates that come more seldom miss too much of a turn, s."""
_GPS_WINDOWS = 10
"""Wheels and GPS are compared over chords of so many windows, since fixes are noisy."""
_LEAST_GPS_CHORD = 4.0
"""A shorter chord is too much the fixes' own error, m."""
_WELL_EXPLAINED = 0.1
"""A fit of a wheel's response may leave this share of its squared motion unexplained."""
_WELL_VARIED = 0.03
"""The least ratio of the motions' singular values at which all three were seen apart."""


class Estimate(NamedTuple):
    """A value and where it came from."""

    value: float
    source: str


class Reference(NamedTuple):
    """A sensor's account of each window."""

    values: Any
    source: str


def in_windows(steps: Any) -> Any:
    """Add steps up."""
    return steps[: len(steps) // _STEPS * _STEPS].reshape(-1, _STEPS).sum(axis=1)


class References:
    """The other sensors' travel and turn in each window. The joints are sampled at `times`."""

    def __init__(self, survey: Survey, base: str, times: Array) -> None:
        self._survey, self._edges = survey, times[::_STEPS]
        self.travel: Reference | None = None
        """Forward and to the left, as complex numbers."""
        self.turn: Reference | None = None
        if topic := survey.wheel_odometry() or next(
            iter(survey.other_odometry() + survey.poses()), None
        ):
            forward, left, turn = self._by_odometry(survey.records[topic])
            self.travel = Reference(forward + 1j * left, topic) if forward.any() else None
            self.turn = Reference(turn, topic) if turn.any() else None
        for topic in survey.topics(records.IMU)[::-1]:
            samples = survey.records[topic]
            mount = survey.frames.lookup(base, samples[0].frame) or _by_gravity(samples)
            rates = [(each.stamp, rotate(mount.rotation, each.rate)[2]) for each in samples]
            turn = self._integrated(rates)
            is_sparse = samples[-1].stamp - samples[0].stamp > _SPARSE * SECOND * len(samples)
            if (is_sparse or not turn.any()) and (
                by_yaw := self._by_orientation(samples, mount)
            ).any():
                turn = by_yaw
            if turn.any():
                self.turn = Reference(turn * (np.abs(turn) > _BIAS), 'the gyro')

    def _windowed(self, time: Array, total: Array) -> Array:
        changes = np.diff(np.interp(self._edges, time, total))
        usual = np.percentile(np.abs(changes), 95) if len(changes) else 0.0
        return np.asarray(changes * (np.abs(changes) < 10 * usual + 1))  # The rest are restarts.

    def _integrated(self, rows: Sequence[tuple[int, float]]) -> Array:
        table = np.array([(0, 0), *((t / SECOND, rate) for t, rate in rows if abs(rate) < 1e3)])
        time, rate = table[np.unique(table[:, 0], return_index=True)[1]].T
        if len(time) < 10:
            return np.zeros(max(len(self._edges) - 1, 0))
        return self._windowed(time[1:], integral(time[1:], rate[1:]))

    def _by_orientation(self, samples: Sequence[records.Imu], mount: Transform) -> Array:
        back, rows = conjugate(mount.rotation), {0.0: 0.0}
        for each in samples:
            if rotation := normalised(each.orientation):
                rows[each.stamp / SECOND] = yaw_of(multiply(rotation, back))
        time = sorted(rows)[len(rows) > 1 :]
        return self._windowed(np.array(time), np.unwrap([rows[each] for each in time]))

    def _by_odometry(self, found: Sequence[Any]) -> list[Array]:
        """Prefer the pose, as the drive does."""
        if isinstance(found[0], records.Velocity):
            twists = [(each.stamp, (*each.linear[:2], each.angular[2])) for each in found]
        else:
            twists = [(each.stamp, getattr(each, 'twist', STANDING)) for each in found]
            poses = {
                each.stamp / SECOND: (*each.pose.translation[:2], yaw_of(each.pose.rotation))
                for each in found
                if is_finite(records.StampedPose(0, '', each.pose))
            }
            if len(set(poses.values())) > 10:
                time = sorted(poses)
                moves = [between(poses[a], poses[b]) for a, b in pairwise(time)]
                totals = np.cumsum([(0, 0, 0), *((x, y, wrap(a)) for x, y, a in moves)], axis=0)
                return [self._windowed(np.array(time), each) for each in totals.T]
        return [self._integrated([(t, twist[axis]) for t, twist in twists]) for axis in range(3)]

    def response(self, rolled: Array) -> Pose | None:
        """Return how a wheel turns with each way of moving, if all three were seen apart."""
        if not (self.travel and self.turn):
            return None
        moves = np.column_stack(
            (self.travel.values.real, self.travel.values.imag, self.turn.values)
        )
        sizes = np.linalg.svd(moves * (1, 1, 0.2), compute_uv=False)
        if len(sizes) < 3 or sizes[2] < _WELL_VARIED * sizes[0]:
            return None
        ours = in_windows(rolled)
        slopes = np.linalg.lstsq(moves, ours, rcond=None)[0]
        is_explained = np.sum((ours - moves.dot(slopes)) ** 2) < _WELL_EXPLAINED * ours.dot(ours)
        return tuple(slopes.tolist()) if is_explained else None

    def turn_for(self, steps: Array) -> Estimate | None:
        """Return the turn for one unit of `steps`."""
        return _ratio(self.turn, in_windows(steps), _LEAST_TURN)

    def radius(self, travel: Any) -> Estimate | None:
        """Return the distance for one unit of `travel`."""
        theirs = self.travel and self.travel._replace(values=np.abs(self.travel.values))
        windows = in_windows(travel)
        return _ratio(theirs, np.abs(windows), _LEAST_TRAVEL) or self._radius_by_gps(windows)

    def _radius_by_gps(self, travel: Any) -> Estimate | None:
        topics = self._survey.topics(records.NAV_SAT_FIX)
        fixes = self._survey.records[topics[0]] if topics else []
        fixes = [fix for fix in fixes if fix.status >= 0 and is_plausible(fix)]
        if len(fixes) < 20 or len(travel) < 2 * _GPS_WINDOWS:
            return None
        middle = fixes[len(fixes) // 2]
        frame = LocalFrame(Datum(middle.latitude, middle.longitude, 0.0))
        time = np.array([fix.stamp / SECOND for fix in fixes])
        points = np.array([complex(*frame.to_local(fix.latitude, fix.longitude)) for fix in fixes])
        nearest = np.minimum(np.searchsorted(time, self._edges), len(time) - 1)
        path = np.where(np.abs(time[nearest] - self._edges) < 0.6, points[nearest], np.nan)
        turns = self.turn.values if self.turn else np.zeros(len(travel))
        reckoned = np.cumsum([0, *(travel * np.exp(1j * (np.cumsum(turns) - turns / 2)))])
        with np.errstate(invalid='ignore'):
            by_gps, by_wheels = (
                np.abs(p[_GPS_WINDOWS:] - p[:-_GPS_WINDOWS]) for p in (path, reckoned)
            )
            is_far = (by_wheels >= np.median(by_wheels)) & (by_wheels > 0)
            usable = is_far & (by_gps > _LEAST_GPS_CHORD) & np.isfinite(by_gps)
        if usable.sum() < 5:
            return None
        return _steady(by_wheels[usable] / by_gps[usable], 'GPS')


def _by_gravity(samples: Sequence[records.Imu]) -> Transform:
    """Return a mounting that puts an IMU upright, as the node does with no transform."""
    force = np.nan_to_num(np.median([each.acceleration for each in samples[:500]], axis=0))
    if np.linalg.norm(force) < GRAVITY / 2:
        return Transform()
    x, y, z = up_by_gravity(force.tolist())
    return Transform(rotation=from_rpy(math.atan2(y, z), math.atan2(-x, math.hypot(y, z)), 0.0))


def _ratio(reference: Reference | None, ours: Array, least: float) -> Estimate | None:
    """Return the reference's change for one unit of `ours`, where it clearly moves."""
    if reference is None or len(ours) < 4:
        return None
    theirs = reference.values
    moving = np.abs(theirs) > max(least, 0.3 * np.percentile(np.abs(theirs), 95))
    return _steady(ours[moving] / theirs[moving], reference.source) if moving.sum() > 2 else None


def _steady(inverses: Array, source: str) -> Estimate | None:
    """Return the inverse of their median, unless they scatter, as when turned by hand."""
    fit = Similarity.of(inverses.tolist())
    sign = -1 if fit.points_back else 1
    return Estimate(sign / fit.scale, source) if fit.is_steady else None
