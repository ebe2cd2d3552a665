"""A run's heights and tilts, and their errors against truth."""

from array import array
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kf_localization.estimator.parts import Elevation
from kf_localization.filters.core import Array
from kf_localization.messages.records import SECOND, Odometry, StampedPose
from kf_localization.models.spatial import normalised, tilt_of
from kf_localization.offline.scoring.track import LARGEST_COORDINATE, elevation_row

NAMES = 'z', 'roll', 'pitch'
_VALUES = slice(len(NAMES))
_VARIANCES = slice(len(NAMES), None)


class Heights:
    """Stamped rows of z, roll and pitch, and then their variances."""

    def __init__(self) -> None:
        self.stamps = array('q')
        self._values = array('d')

    def __len__(self) -> int:
        return len(self.stamps)

    @property
    def rows(self) -> Array:
        """A copy of the rows, (n, 6), in m and rad."""
        return np.array(self._values).reshape(-1, 6)

    def times(self, origin: int) -> Array:
        """Return the seconds since the stamp `origin`."""
        return (np.array(self.stamps, dtype=np.int64) - origin) / SECOND

    def keep(self, mask: NDArray[np.bool_]) -> None:
        """Keep only the rows that the mask selects."""
        self._values = array('d', self.rows[mask].tobytes())
        self.stamps = array('q', np.array(self.stamps)[mask].tobytes())

    def append(self, stamp: int, elevation: Elevation) -> None:
        """Add an estimate."""
        self.stamps.append(stamp)
        self._values.extend(elevation_row(elevation))

    def append_truth(self, record: Odometry | StampedPose) -> None:
        """Add a true pose, if it is valid and newer than the last."""
        _, _, z = record.pose.translation
        rotation = normalised(record.pose.rotation)
        is_newer = not self.stamps or record.stamp > self.stamps[-1]
        if rotation and abs(z) < LARGEST_COORDINATE and is_newer:
            self.stamps.append(record.stamp)
            self._values.extend((z, *tilt_of(rotation), 0.0, 0.0, 0.0))


class HeightErrors(NamedTuple):
    """The errors and claimed variances at the truth's stamps, (n, 3), in the order of `NAMES`."""

    error: Array
    variance: Array

    @property
    def rmse(self) -> Array:
        """The root mean squared error of z, m, and of roll and pitch, rad."""
        return np.asarray(np.sqrt(np.mean(self.error**2, axis=0)))

    @property
    def nees(self) -> Array:
        """The mean of each squared error over its variance; about 1 is right."""
        return np.asarray(np.mean(self.error**2 / self.variance, axis=0))


def compare_heights(estimate: Heights, truth: Heights, start: float) -> HeightErrors | None:
    """Return the errors from `start` seconds after the first estimate on, if there are any."""
    if not len(estimate) or not len(truth):
        return None
    own, times = estimate.times(estimate.stamps[0]), truth.times(estimate.stamps[0])
    inside = (times >= start) & (times <= own[-1])
    if not inside.any():
        return None
    rows = np.column_stack([np.interp(times[inside], own, column) for column in estimate.rows.T])
    return HeightErrors(rows[:, _VALUES] - truth.rows[inside, _VALUES], rows[:, _VARIANCES])
