"""The Plaza data of Carnegie Mellon University: a lawn mower with ranges to four radio beacons.

Complex numbers x + iy stand for positions in the plane.
"""

import io

import numpy as np
from scipy.io import loadmat

from benchmarks.bag_writer import SECOND, Recording, header, new, planar_pose, wheel_odometry
from benchmarks.recordings.download import Files, Source
from benchmarks.recordings.entry import Entry

FILE = 'matlab/data/Plaza2.mat'

START = 1_200_000_000 * SECOND
"""A made-up stamp for the file's time zero (ns), since it has no absolute time."""

MAX_RANGE = 200.0
"""A nominal limit for the Range messages (m), beyond the size of the lawn."""

SHORTEST_STEP = 1e-3
"""The least time that a step is divided by (s). The first step takes none."""


def convert(files: Files) -> Recording:
    """Add up the odometry's steps, and copy the ranges, the beacons and the truth."""
    tables = loadmat(io.BytesIO(files[FILE]))
    beacons = tables['TL']
    steps = tables['DR']
    ranges = tables['TD']
    truth = tables['GT']

    recording = Recording()
    recording.landmarks = {int(beacon): (x, y) for beacon, x, y in beacons}
    start_time, *_ = truth[0]
    _add_odometry(recording, steps, start_time)

    for time, _, beacon, distance in ranges:
        message = new(
            'sensor_msgs/Range',
            header=header(_stamp(time), f'beacon_{beacon:.0f}'),
            range=distance,
            max_range=MAX_RANGE,
        )
        recording.add('/ranges', _stamp(time), message)

    heading_offset = tables['init_heading_offset'].item()
    for time, x, y, heading in truth:
        recording.add_truth(_stamp(time), planar_pose(x, y, heading + heading_offset))
    return recording


def _stamp(time: float) -> int:
    return START + round(time * SECOND)


def _add_odometry(recording: Recording, steps: np.ndarray, start_time: float) -> None:
    """Integrate rows of time (s), distance (m) and turn (rad), by the midpoint rule."""
    last_time = start_time
    position = 0j
    yaw = 0.0
    for time, distance, turn in [(start_time, 0.0, 0.0), *steps]:
        position += distance * np.exp(1j * (yaw + turn / 2))
        yaw += turn
        dt = max(time - last_time, SHORTEST_STEP)
        last_time = time
        odometry = wheel_odometry(_stamp(time), distance / dt, turn / dt)
        odometry.pose.pose = planar_pose(position.real, position.imag, yaw)
        recording.add('/wheel/odometry', _stamp(time), odometry)


ENTRIES = [
    Entry(
        name='plaza_2',
        summary='A lawn mower drives 1.4 km among four surveyed radio beacons.',
        credit='Joseph Djugash, Bradley Hamner and Stephan Roth, Carnegie Mellon University, '
        '2009, in the copy that comes with GP-SLAM, by Jing Dong and colleagues at Georgia Tech.',
        licence='The repository of the copy is under a BSD licence.',
        notes="""
            - `/ranges` has one beacon at a time. Its frame `beacon_ID` names a row of
              `landmarks.csv`. The ranges read 7 % long, and have 0.55 m of noise beyond that.
            - The odometry's yaw drifts by about 0.007 rad/s.
            - The true positions are from GPS. The true heading is not independent, and has the
              source's own offset of half a turn added. The date is made up.
        """,
        source=Source(
            repository='gtrll/gpslam',
            commit='2c56dbac000a41cbadc6e1ff01246b080eef47bc',
            paths=(FILE,),
        ),
        convert=convert,
    )
]
