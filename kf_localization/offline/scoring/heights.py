"""A run's heights and tilts, and their errors against truth."""

from array import array
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kf_localization.estimator.parts import Elevation
from kf_localization.filters.core import Array
from kf_localization.messages.records import SECOND, Odometry, StampedPose
from kf_localization.models.spatial import normalised, tilt_of
from kf_localization.offline.scoring.track import elevation_row

NAMES = 'z', 'roll', 'pitch'


class Heights:
    """Stamped rows of z, roll and pitch, and then their variances."""

    def __init__(self) -> None:
        self.stamps, self._values = array('q'), array('d')

    def __len__(self) -> int:
        return len(self.stamps)

    @property
    def rows(self) -> Array:
        """One for each stamp."""
        return np.array(self._values).reshape(-1, 6)

    def times(self, origin: int) -> Array:
        """Return the seconds since the stamp `origin`."""
        return (np.array(self.stamps, dtype=np.int64) - origin) / SECOND

    def keep(self, mask: NDArray[np.bool_]) -> None:
        """Drop the other rows."""
        self._values = array('d', self.rows[mask].tobytes())
        self.stamps = array('q', np.array(self.stamps)[mask].tobytes())

    def append(self, stamp: int, elevation: Elevation) -> None:
        """Add an estimate."""
        self.stamps.append(stamp)
        self._values.extend(elevation_row(elevation))

    def append_truth(self, record: Odometry | StampedPose) -> None:
        """Add a true pose, if it is valid and newer than the last."""
        z, rotation = record.pose.translation[2], normalised(record.pose.rotation)
        if rotation and abs(z) < 1e9 and (not self.stamps or record.stamp > self.stamps[-1]):
            self.stamps.append(record.stamp)
            self._values.extend((z, *tilt_of(rotation), 0.0, 0.0, 0.0))


class HeightErrors(NamedTuple):
    """At the truth's stamps, with a column for each of `NAMES`."""

    error: Array
    variance: Array

    @property
    def rmse(self) -> Array:
        """In m and rad."""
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
    if not (inside := (times >= start) & (times <= own[-1])).any():
        return None
    rows = np.column_stack([np.interp(times[inside], own, column) for column in estimate.rows.T])
    return HeightErrors(rows[:, :3] - truth.rows[inside, :3], rows[:, 3:])
