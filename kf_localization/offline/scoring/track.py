"""Trajectories kept as compact rows, their files, and their errors against truth."""

import cmath
import math
from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kf_localization.estimator.parts import Elevation
from kf_localization.filters.core import Array
from kf_localization.messages.records import SECOND, Odometry, StampedPose
from kf_localization.models.planar import Covariance, Pose, compose, inverse
from kf_localization.models.spatial import from_rpy, normalised, yaw_of

CSV_HEADER = 'stamp,x,y,yaw,var_x,cov_xy,var_y,var_yaw\n'
SPATIAL_CSV_HEADER = f'{CSV_HEADER[:-1]},z,roll,pitch,var_z,var_roll,var_pitch\n'
TWIST_COLUMNS = 'vx,vy,wz,var_vx,var_vy,var_wz'
_CSV_TWIST = ',%.6f,%.6f,%.6f,%.6g,%.6g,%.6g'
_CSV_ROW = '%s,%.6f,%.6f,%.7f,%.9g,%.9g,%.9g,%.7g'
_CSV_ELEVATION = ',%.6f,%.7f,%.7f,%.7g,%.7g,%.7g'
_TUM_ROW = '%s %.6f %.6f 0 0 0 %.9f %.9f\n'
_SPATIAL_TUM_ROW = '%s %.6f %.6f %.6f %.9f %.9f %.9f %.9f\n'
SETTLING_TIME = 30.0
"""Left out of the score of a run that starts with an unknown pose, s."""
SIGMAS_95 = 1.96
"""The half-width of the 95 % band of one axis."""
_CHI_SQUARED_95 = -2 * math.log(0.05)
_NO_COVARIANCE = Covariance(*[0.0] * 6)


def format_stamp(stamp: int) -> str:
    """Write nanoseconds as seconds, exactly."""
    return f'{stamp // SECOND}.{stamp % SECOND:09d}'


def elevation_row(elevation: Elevation) -> tuple[float, ...]:
    """Return z, roll and pitch, and then their variances."""
    return elevation.height[0], *elevation.tilt, elevation.height[1], *elevation.tilt_variance


def csv_row(
    stamp: str,
    pose: Pose,
    covariance: Covariance,
    elevation: Sequence[float] = (),
    twist: Sequence[float] = (),
) -> str:
    """Format one line of a trajectory file."""
    xx, xy, _, yy, _, aa = covariance
    more = _CSV_ELEVATION % tuple(elevation) if elevation else ''
    more += _CSV_TWIST % tuple(twist) if twist else ''
    return f'{_CSV_ROW % (stamp, *pose, xx, xy, yy, aa)}{more}\n'


def tum_row(stamp: str, pose: Pose, elevation: Sequence[float] = ()) -> str:
    """Format one line for evo."""
    x, y, yaw = pose
    if elevation:
        z, roll, pitch = elevation[:3]
        return _SPATIAL_TUM_ROW % (stamp, x, y, z, *from_rpy(roll, pitch, yaw))
    return _TUM_ROW % (stamp, x, y, math.sin(yaw / 2), math.cos(yaw / 2))


class Track:
    """Stamped poses with covariances."""

    def __init__(self) -> None:
        self.stamps = array('q')
        self._values = array('d')

    def __len__(self) -> int:
        return len(self.stamps)

    def append(self, stamp: int, pose: Pose, covariance: Covariance = _NO_COVARIANCE) -> None:
        """Add a row."""
        self.stamps.append(stamp)
        self._values.extend(pose + covariance)

    def append_truth(self, record: Odometry | StampedPose) -> None:
        """Add a true pose, if it is valid and newer than the last."""
        (x, y, _), rotation = record.pose[0], normalised(record.pose[1])
        if abs(x) + abs(y) < 1e9 and (not self.stamps or record.stamp > self.stamps[-1]):
            self.append(record.stamp, (x, y, yaw_of(rotation) if rotation else 0.0))

    def from_row(self, first: int) -> 'Track':
        """Return the later part."""
        part = Track()
        part.stamps, part._values = self.stamps[first:], self._values[9 * first :]
        return part

    def keep(self, mask: NDArray[np.bool_]) -> None:
        """Drop the other rows."""
        self._values = array('d', self.rows[mask].tobytes())
        self.stamps = array('q', np.array(self.stamps)[mask].tobytes())

    def moved(self, factor: complex, shift: complex) -> 'Track':
        """Return the poses with each x + iy multiplied and then shifted, without covariances."""
        rows, result = self.rows, Track()
        points = factor * (rows[:, 0] + 1j * rows[:, 1]) + shift
        rows[:, 0], rows[:, 1], rows[:, 3:] = points.real, points.imag, 0.0
        rows[:, 2] += cmath.phase(factor)
        result.stamps, result._values = self.stamps[:], array('d', rows.tobytes())
        return result

    @property
    def rows(self) -> Array:
        """Columns x, y, yaw, then the covariance's upper triangle."""
        return np.array(self._values).reshape(-1, 9)

    def times(self, origin: int) -> Array:
        """Return the seconds since the stamp `origin`."""
        return (np.array(self.stamps, dtype=np.int64) - origin) / SECOND

    def at(self, times: Array, origin: int) -> Array:
        """Interpolate the rows at seconds since `origin`; yaw comes back unwrapped."""
        rows, own = self.rows, self.times(origin)
        rows[:, 2] = np.unwrap(rows[:, 2])
        return np.column_stack([np.interp(times, own, column) for column in rows.T])


def ellipses(rows: Array) -> Array:
    """Return the two half axes and the angle of each row's 95 % ellipse."""
    xx, xy, yy = rows[:, 3], rows[:, 4], rows[:, 6]
    mean, spread = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    axes = np.sqrt(_CHI_SQUARED_95 * np.maximum([mean + spread, mean - spread], 0.0))
    return np.column_stack((*axes, np.arctan2(2 * xy, xx - yy) / 2))


def placed_like(track: Track, model: Track, stamp: int) -> Track:
    """Return `track` from `stamp` on, moved rigidly to meet `model` there."""
    ours, theirs = (each.at(np.zeros(1), stamp)[0, :3].tolist() for each in (track, model))
    offset, placed = compose(theirs, inverse(ours)), Track()
    for own_stamp, pose in zip(track.stamps, track.rows[:, :3].tolist(), strict=True):
        if own_stamp >= stamp:
            placed.append(own_stamp, compose(offset, pose))
    return placed


class Errors(NamedTuple):
    """A track's errors at the truth's stamps, with no alignment."""

    times: Array
    """Since the track's first row, s."""
    error: Array
    """Columns x, y, yaw."""
    covariance: Array
    """A 3-by-3 matrix for each."""
    truth_sigma: float = 0.0
    """The truth's own error on each axis, m."""

    @property
    def distance(self) -> Array:
        """The horizontal errors."""
        return np.asarray(np.hypot(self.error[:, 0], self.error[:, 1]))

    @property
    def rmse(self) -> float:
        """Of the position."""
        return float(np.sqrt(np.mean(self.distance**2)))

    @property
    def coverage(self) -> float:
        """The share of errors inside the 95 % position ellipse."""
        return float(np.mean(self.nees(2) <= _CHI_SQUARED_95))

    @property
    def misled(self) -> float:
        """The share of position errors beyond five sigma."""
        return float(np.mean(self.nees(2) > 5**2))

    @property
    def bloat(self) -> float:
        """The usual claimed error over the real one; about 1 is right."""
        claimed = np.median(self.covariance[:, 0, 0] + self.covariance[:, 1, 1])
        return math.sqrt(claimed) / self.rmse

    def nees(self, size: int = 3) -> Array:
        """Return the normalised squared errors of the position (2) or the pose (3)."""
        error, covariance = self.error[:, :size, None], self.covariance[:, :size, :size]
        truth = np.diag([self.truth_sigma**2, self.truth_sigma**2, 0.0][:size])
        weighted = np.linalg.solve(covariance + truth + 1e-15 * np.eye(size), error)
        return np.asarray((error * weighted).sum(axis=(1, 2)))

    def between(self, start: float, end: float = math.inf) -> 'Errors':
        """Return the part in a window of time."""
        inside = (self.times >= start) & (self.times <= end)
        return Errors(
            self.times[inside], self.error[inside], self.covariance[inside], self.truth_sigma
        )

    def summary(self) -> dict[str, float]:
        """Return the headline figures."""
        return {
            'rmse': self.rmse,
            'max': float(self.distance.max()),
            'yaw_rmse': float(np.sqrt(np.mean(self.error[:, 2] ** 2))),
            'coverage': self.coverage,
            'mean_nees': float(self.nees().mean()),
            'samples': len(self.times),
            'scored_from': float(self.times[0]),
        }


def compare(track: Track, truth: Track) -> Errors | None:
    """Return the errors where both have data, or None if that is nowhere."""
    if not len(track) or not len(truth):
        return None
    origin = track.stamps[0]
    times = truth.times(origin)
    inside = (times >= 0) & (times <= (track.stamps[-1] - origin) / SECOND)
    if not inside.any():
        return None
    rows = track.at(times[inside], origin)
    error = rows[:, :3] - truth.rows[inside, :3]
    error[:, 2] = (error[:, 2] + np.pi) % (2 * np.pi) - np.pi
    return Errors(times[inside], error, rows[:, [3, 4, 5, 4, 6, 7, 5, 7, 8]].reshape(-1, 3, 3))
