"""Trajectories kept as compact rows, their files, and their errors against truth.

A complex number stands for a point in the plane: x + i y. Stamps are in ns, and times in s.
"""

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
"""The 95 % quantile for two degrees of freedom, for which P(NEES > c) = exp(-c / 2)."""
_MISLEADING_SIGMAS = 5
"""A consistent filter is this far off only about four times in a million."""
_LEAST_VARIANCE = 1e-15
"""Added to each variance, so that a track without covariances can be scored too."""
LARGEST_COORDINATE = 1e9
"""A true pose beyond this is corrupt, m. A comparison with it also refuses NaN."""
_NO_COVARIANCE = Covariance(*[0.0] * 6)

_COLUMNS = ('x', 'y', 'yaw', 'xx', 'xy', 'x_yaw', 'yy', 'y_yaw', 'yaw_yaw')
"""A track's row: the pose, and then its covariance's upper triangle."""
_WIDTH = len(_COLUMNS)
X_COLUMN = _COLUMNS.index('x')
Y_COLUMN = _COLUMNS.index('y')
YAW_COLUMN = _COLUMNS.index('yaw')
YAW_VARIANCE_COLUMN = _COLUMNS.index('yaw_yaw')
POSE_COLUMNS = slice(_COLUMNS.index('xx'))
_COVARIANCE_COLUMNS = slice(_COLUMNS.index('xx'), None)
_MATRIX_COLUMNS = [
    _COLUMNS.index(name)
    for row in (('xx', 'xy', 'x_yaw'), ('xy', 'yy', 'y_yaw'), ('x_yaw', 'y_yaw', 'yaw_yaw'))
    for name in row
]
"""The columns that make up the whole covariance matrix, row by row."""


def format_stamp(stamp: int) -> str:
    """Write nanoseconds as seconds, exactly."""
    return f'{stamp // SECOND}.{stamp % SECOND:09d}'


def elevation_row(elevation: Elevation) -> tuple[float, ...]:
    """Return z, roll and pitch, and then their variances."""
    return elevation.height[0], *elevation.tilt, elevation.height[1], *elevation.tilt_variance


def csv_twist(twist: Sequence[float]) -> str:
    """Format the `TWIST_COLUMNS`, for the end of a `csv_row`."""
    return _CSV_TWIST % tuple(twist)


def csv_row(
    stamp: str, pose: Pose, covariance: Covariance, elevation: Sequence[float] = (), end: str = ''
) -> str:
    """Format one line of a trajectory file. `end` is any further columns, already formatted."""
    xx, xy, _, yy, _, yaw_variance = covariance
    spatial = _CSV_ELEVATION % tuple(elevation) if elevation else ''
    return f'{_CSV_ROW % (stamp, *pose, xx, xy, yy, yaw_variance)}{spatial}{end}\n'


def tum_row(stamp: str, pose: Pose, elevation: Sequence[float] = ()) -> str:
    """Format one line of a TUM file, as evo reads it: stamp, position and quaternion."""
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
        x, y, _ = record.pose.translation
        rotation = normalised(record.pose.rotation)
        is_newer = not self.stamps or record.stamp > self.stamps[-1]
        if abs(x) + abs(y) < LARGEST_COORDINATE and is_newer:
            self.append(record.stamp, (x, y, yaw_of(rotation) if rotation else 0.0))

    def from_row(self, first: int) -> 'Track':
        """Return the later part."""
        part = Track()
        part.stamps = self.stamps[first:]
        part._values = self._values[_WIDTH * first :]
        return part

    def keep(self, mask: NDArray[np.bool_]) -> None:
        """Keep only the rows that the mask selects."""
        self._values = array('d', self.rows[mask].tobytes())
        self.stamps = array('q', np.array(self.stamps)[mask].tobytes())

    def moved(self, factor: complex, shift: complex) -> 'Track':
        """Return the poses with each x + iy multiplied and then shifted, without covariances."""
        rows = self.rows
        points = factor * (rows[:, X_COLUMN] + 1j * rows[:, Y_COLUMN]) + shift
        rows[:, X_COLUMN] = points.real
        rows[:, Y_COLUMN] = points.imag
        rows[:, YAW_COLUMN] += cmath.phase(factor)
        rows[:, _COVARIANCE_COLUMNS] = 0.0
        result = Track()
        result.stamps = self.stamps[:]
        result._values = array('d', rows.tobytes())
        return result

    @property
    def rows(self) -> Array:
        """A copy of the rows, (n, 9): x, y, yaw, and then the covariance's upper triangle."""
        return np.array(self._values).reshape(-1, _WIDTH)

    def times(self, origin: int) -> Array:
        """Return the seconds since the stamp `origin`."""
        return (np.array(self.stamps, dtype=np.int64) - origin) / SECOND

    def at(self, times: Array, origin: int) -> Array:
        """Interpolate the rows at seconds since `origin`; yaw comes back unwrapped."""
        rows, own = self.rows, self.times(origin)
        rows[:, YAW_COLUMN] = np.unwrap(rows[:, YAW_COLUMN])
        return np.column_stack([np.interp(times, own, column) for column in rows.T])


def ellipses(rows: Array) -> Array:
    """Return the major and minor half axes, m, and the angle, rad, of each row's 95 % ellipse.

    A half axis is sqrt(chi^2 eigenvalue), for each eigenvalue of the position's covariance:

        eigenvalues = (xx + yy) / 2 +- sqrt(((xx - yy) / 2)^2 + xy^2)
        tan(2 angle) = 2 xy / (xx - yy)
    """
    xx, xy, _, yy, _, _ = rows[:, _COVARIANCE_COLUMNS].T
    mean = (xx + yy) / 2
    half_gap = np.hypot((xx - yy) / 2, xy)
    axes = np.sqrt(_CHI_SQUARED_95 * np.maximum([mean + half_gap, mean - half_gap], 0.0))
    return np.column_stack((*axes, np.arctan2(2 * xy, xx - yy) / 2))


def placed_like(track: Track, model: Track, stamp: int) -> Track:
    """Return `track` from `stamp` on, moved rigidly to meet `model` there."""
    ours, theirs = (
        each.at(np.zeros(1), stamp)[0, POSE_COLUMNS].tolist() for each in (track, model)
    )
    offset = compose(theirs, inverse(ours))
    placed = Track()
    for own_stamp, pose in zip(track.stamps, track.rows[:, POSE_COLUMNS].tolist(), strict=True):
        if own_stamp >= stamp:
            placed.append(own_stamp, compose(offset, pose))
    return placed


class Errors(NamedTuple):
    """A track's errors at the truth's stamps, with no alignment."""

    times: Array
    """The times since the track's first row, (n,), s."""
    error: Array
    """The estimate less the truth, (n, 3): x and y in the world frame, m, and yaw, rad."""
    covariance: Array
    """The covariance that the track claims, (n, 3, 3)."""
    truth_sigma: float = 0.0
    """The truth's own error on each axis, m."""

    @property
    def distance(self) -> Array:
        """The horizontal errors, (n,), m."""
        return np.asarray(np.hypot(self.error[:, X_COLUMN], self.error[:, Y_COLUMN]))

    @property
    def rmse(self) -> float:
        """The position's root mean squared error, m."""
        return float(np.sqrt(np.mean(self.distance**2)))

    @property
    def coverage(self) -> float:
        """The share of errors inside the 95 % position ellipse."""
        return float(np.mean(self.nees(2) <= _CHI_SQUARED_95))

    @property
    def misled(self) -> float:
        """The share of position errors beyond five sigma."""
        return float(np.mean(self.nees(2) > _MISLEADING_SIGMAS**2))

    @property
    def bloat(self) -> float:
        """The usual claimed error, sqrt(median(xx + yy)), over the RMSE; about 1 is right."""
        claimed = np.median(self.covariance[:, 0, 0] + self.covariance[:, 1, 1])
        return math.sqrt(claimed) / self.rmse

    def nees(self, size: int = 3) -> Array:
        """Return the normalised squared errors of the position (2) or the pose (3).

        NEES = e' (P + R)^-1 e, for the error e, its claimed covariance P and the truth's own, R.
        """
        error = self.error[:, :size, None]
        covariance = self.covariance[:, :size, :size]
        truth = np.diag([self.truth_sigma**2, self.truth_sigma**2, 0.0][:size])
        weighted = np.linalg.solve(covariance + truth + _LEAST_VARIANCE * np.eye(size), error)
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
            'yaw_rmse': float(np.sqrt(np.mean(self.error[:, YAW_COLUMN] ** 2))),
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
    error = rows[:, POSE_COLUMNS] - truth.rows[inside, POSE_COLUMNS]
    error[:, YAW_COLUMN] = (error[:, YAW_COLUMN] + np.pi) % (2 * np.pi) - np.pi
    return Errors(times[inside], error, rows[:, _MATRIX_COLUMNS].reshape(-1, 3, 3))
