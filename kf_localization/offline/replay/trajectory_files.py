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
    elevation_row,
    format_stamp,
    tum_row,
)

NAMES = ('trajectory.csv', 'local.csv', 'trajectory.tum')
_BATCH = 500
"""Formatting many rows at once is a third quicker than between the filter's steps."""


class TrajectoryFiles:
    """`add` is a sink for a `Run`."""

    def __init__(self, filtered: TextIO, local: TextIO, tum: TextIO) -> None:
        self._filtered, self._local, self._tum = filtered, local, tum
        self._waiting: list[tuple[int, Estimate]] = []

    def add(self, stamp: int, estimate: Estimate) -> None:
        """Take a published estimate."""
        self._waiting.append((stamp, estimate))
        if len(self._waiting) >= _BATCH:
            self.flush()

    def flush(self) -> None:
        """Write the rows that are waiting."""
        for nanoseconds, estimate in self._waiting:
            stamp, high = format_stamp(nanoseconds), estimate.elevation
            more, in_odom = (
                (elevation_row(high), elevation_row(high.in_odom)) if high else ((), ())
            )
            twist = estimate.twist + estimate.twist_variance
            self._filtered.write(csv_row(stamp, estimate.pose, estimate.covariance, more, twist))
            local = estimate.odom_pose, estimate.odom_covariance
            self._local.write(csv_row(stamp, *local, in_odom, twist))
            self._tum.write(tum_row(stamp, estimate.pose, more))
        self._waiting.clear()


@contextmanager
def trajectory_files(folder: Path, header: str) -> Iterator[TrajectoryFiles]:
    """Open them under other names, which they give up only if the block ends well."""
    with ExitStack() as stack:
        filtered, local, tum = (stack.enter_context(atomic_writer(folder / n)) for n in NAMES)
        header = f'{header.rstrip()},{TWIST_COLUMNS}\n'
        filtered.write(header)
        local.write(header)
        files = TrajectoryFiles(filtered, local, tum)
        yield files
        files.flush()
