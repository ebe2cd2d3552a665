"""The files that get a line for every estimate, written as the run goes."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TextIO

from kf_localization.common.files import atomic_writer
from kf_localization.estimator.output import Estimate
from kf_localization.offline.scoring.track import (
    TWIST_COLUMNS,
    csv_row,
    csv_twist,
    elevation_row,
    format_stamp,
    tum_row,
)

NAMES = ('trajectory.csv', 'local.csv', 'trajectory.tum')
_BATCH = 500
"""Formatting many rows at once is a third quicker than between the filter's steps."""


class TrajectoryFiles:
    """Writes each estimate to the three open files of `NAMES`. `add` is a sink for a `Run`."""

    def __init__(self, filtered: TextIO, odom: TextIO, tum: TextIO) -> None:
        self._filtered = filtered
        self._odom = odom
        self._tum = tum
        self._waiting: list[tuple[int, Estimate]] = []

    def add(self, stamp: int, estimate: Estimate) -> None:
        """Take a published estimate."""
        self._waiting.append((stamp, estimate))
        if len(self._waiting) >= _BATCH:
            self.flush()

    def flush(self) -> None:
        """Write the rows that are waiting."""
        for nanoseconds, estimate in self._waiting:
            stamp = format_stamp(nanoseconds)
            twist = csv_twist(estimate.twist + estimate.twist_variance)
            elevation: tuple[float, ...] = ()
            odom_elevation: tuple[float, ...] = ()
            if estimate.elevation:
                elevation = elevation_row(estimate.elevation)
                odom_elevation = elevation_row(estimate.elevation.in_odom)
            row = csv_row(stamp, estimate.pose, estimate.covariance, elevation, twist)
            self._filtered.write(row)
            row = csv_row(
                stamp, estimate.odom_pose, estimate.odom_covariance, odom_elevation, twist
            )
            self._odom.write(row)
            self._tum.write(tum_row(stamp, estimate.pose, elevation))
        self._waiting.clear()


@contextmanager
def trajectory_files(folder: Path, header: str) -> Iterator[TrajectoryFiles]:
    """Open them under other names, which they give up only if the block ends well."""
    with ExitStack() as stack:
        filtered, odom, tum = (stack.enter_context(atomic_writer(folder / n)) for n in NAMES)
        header = f'{header.rstrip()},{TWIST_COLUMNS}\n'
        filtered.write(header)
        odom.write(header)
        files = TrajectoryFiles(filtered, odom, tum)
        yield files
        files.flush()
