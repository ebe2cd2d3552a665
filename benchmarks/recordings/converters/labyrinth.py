"""The Labyrinth Dataset: a small differential robot with UWB ranges to four anchors.

Complex numbers x + iy stand for vectors in the plane.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import least_squares

from benchmarks.bag_writer import SECOND, Recording, header, new, planar_pose, wheel_odometry
from benchmarks.recordings.download import Files, Source
from benchmarks.recordings.entry import Entry

FILE = 'datasets/Indoor UWB/Data_Indoor_UWB.txt'

START = 1_500_000_000 * SECOND
"""A made-up stamp for the start (ns), since the file has no absolute time."""

ANCHORS = 4
"""How many ranges make a round, in which each anchor is heard once."""

MAZE_CENTRE = (1.2, 1.2)
"""Where the search for each position starts (m)."""

MAX_RANGE = 100.0
"""A nominal limit for the Range messages (m), far beyond the maze."""

RANGE_VARIANCE = 0.01
"""The variance that the Range messages state (m^2), for a sigma of 0.1 m."""

HEADING_SMOOTHING = 8
"""The sigma of the window in which the truth's heading is found (samples), about a second."""

HEADING_WINDOW = 20
"""How far that window reaches (sigmas). It is wide so that it spans the robot's stops."""


def convert(files: Files) -> Recording:
    """Convert wheels, ranges and truth, and add a position from each round of ranges."""
    lines = [line.split() for line in files[FILE].decode().splitlines() if line.strip()]

    def table(kind: str) -> np.ndarray:
        return np.array([numbers for first, *numbers in lines if first == kind], dtype=float)

    # The source calls the first wheel the right one and the distance the whole track, but the
    # truth fits only as they are named here.
    times, left_speeds, right_speeds, _, half_tracks, *_ = table('odom2diff').T
    speeds = (left_speeds + right_speeds) / 2
    yaw_rates = (right_speeds - left_speeds) / (2 * half_tracks)

    recording = Recording()
    for time, speed, yaw_rate in zip(times, speeds, yaw_rates, strict=True):
        stamp = _stamp(time)
        recording.add('/wheel/odometry', stamp, wheel_odometry(stamp, speed, yaw_rate))

    ranges = table('range2')
    _add_ranges(recording, ranges)
    _add_positions(recording, ranges)

    true_times, true_x, true_y = table('gt2').T
    wheel_yaws = np.cumsum(yaw_rates * np.diff(times, prepend=times[0]))
    yaws = _turn_onto_path(wheel_yaws, speeds, path=true_x + 1j * true_y)
    for time, x, y, yaw in zip(true_times, true_x, true_y, yaws, strict=True):
        recording.add_truth(_stamp(time), planar_pose(x, y, yaw))
    return recording


def _stamp(time: float) -> int:
    return START + round(time * SECOND)


def _add_ranges(recording: Recording, ranges: np.ndarray) -> None:
    """Add each range, and put its anchor on the map."""
    for time, distance, _, anchor_x, anchor_y, anchor in ranges:
        recording.landmarks[int(anchor)] = (anchor_x, anchor_y)
        message = new(
            'sensor_msgs/Range',
            header=header(_stamp(time), f'anchor_{anchor:.0f}'),
            range=distance,
            max_range=MAX_RANGE,
            variance=RANGE_VARIANCE,
        )
        recording.add('/uwb/range', _stamp(time), message)


def _add_positions(recording: Recording, ranges: np.ndarray) -> None:
    """Add what a UWB tag would report: a position for each round, stamped at its middle."""
    for first in range(0, len(ranges) - ANCHORS + 1, ANCHORS):
        times, distances, _, anchors_x, anchors_y, _ = ranges[first : first + ANCHORS].T
        message = new('geometry_msgs/PoseWithCovarianceStamped')
        message.header = header(_stamp(times.mean()), 'map')
        x, y = trilaterate(anchors_x, anchors_y, distances)
        message.pose.pose = planar_pose(x, y, 0.0)
        recording.add('/uwb/pose', _stamp(times[-1]), message)


def trilaterate(anchors_x: np.ndarray, anchors_y: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Return the position p (m) that minimises the sum of (|p - anchor| - distance)^2."""

    def residuals(position: np.ndarray) -> np.ndarray:
        x, y = position
        return np.hypot(x - anchors_x, y - anchors_y) - distances

    return least_squares(residuals, MAZE_CENTRE).x


def _turn_onto_path(wheel_yaws: np.ndarray, speeds: np.ndarray, path: np.ndarray) -> np.ndarray:
    """Return headings (rad) for a true path that has none: the wheels', without their drift.

        drift = arg(sum of weight * true_step * conj(speed * exp(i wheel_yaw)))

    is the turn that best lays the wheels' velocities on the true steps, in a Gaussian window.
    """
    true_steps = np.diff(path, prepend=path[0])
    products = true_steps * speeds * np.exp(-1j * wheel_yaws)
    drifts = np.angle(gaussian_filter1d(products, HEADING_SMOOTHING, truncate=HEADING_WINDOW))
    return wheel_yaws + drifts


ENTRIES = [
    Entry(
        name='labyrinth_uwb',
        summary='A small robot drives through a 2.4 m maze for 15 minutes, with four UWB anchors.',
        credit='Tim Pfeifer, TU Chemnitz: the Labyrinth Dataset, copyright 2017-2018.',
        licence='CC BY-SA 4.0, which also holds for the converted bag.',
        notes="""
            - `/uwb/range` has one anchor at a time, and reads about 0.11 m long. Its frame
              `anchor_ID` names a row of `landmarks.csv`.
            - `/uwb/pose` is made by the converter, from each round of four ranges. It has no
              orientation or covariance, and an RMS error of 0.19 m.
            - The wheels are swapped and the track is doubled against the source's notes, since
              the truth fits only so.
            - The truth's heading is that of the wheels, turned onto the true path. The date is
              made up.
        """,
        source=Source(
            repository='TUC-ProAut/libRSF',
            commit='c86e11af903829bf75fa1752a7959b05459b4c7b',
            paths=(FILE,),
        ),
        convert=convert,
    )
]
