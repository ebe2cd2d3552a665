"""Armadillo Pichi, a tracked field robot of the University of Southern Denmark, with RTK."""

import math

import numpy as np

from benchmarks.bag_writer import Recording, planar_pose, wheel_odometry
from benchmarks.recordings.download import Files, Source
from benchmarks.recordings.entry import Entry
from benchmarks.recordings.geodesy import Datum, direction_of_travel, to_ecef
from benchmarks.recordings.messages import (
    AT_BASE_LINK,
    COVARIANCE_APPROXIMATED,
    MILLISECOND,
    STATUS_GBAS_FIX,
    fix_with_variances,
)

FOLDER = 'fmProcessors/localization_mapping/pose_2d_estimator/simulation'
ODOMETRY_FILE = f'{FOLDER}/sim_odometry.txt'
FIXES_FILE = f'{FOLDER}/sim_gnss.txt'
DATUM = Datum(latitude=55.3736274, longitude=10.401035, altitude=0.0)

RTK_SIGMA = 0.02
"""What nmea_navsat_driver multiplies the HDOP by for a fixed solution (m)."""

SIGMA_RATIOS = np.array([1, 1, 4])
"""The sigmas to the east, to the north and upwards, over the horizontal one."""

FIELD_RADIUS = 100
"""How far from the datum a true point may be (m). One corrupted sentence lies 420 m off."""

HEADING_REACH = 0.5
"""How far to each side the direction of travel is taken (m), which is well over RTK's noise."""


def convert(files: Files) -> Recording:
    """Convert the lap."""
    recording = Recording()
    _add_odometry(recording, *read_table(files[ODOMETRY_FILE]))
    stamps, fixes = read_table(files[FIXES_FILE])
    _add_fixes(recording, stamps, fixes)
    _add_truth(recording, stamps, fixes)
    recording.add_mount('gps_link', AT_BASE_LINK)
    return recording


def read_table(content: bytes) -> tuple[list[int], np.ndarray]:
    """Return the stamps (ns) in a CSV file's first column, and the numbers in the others.

    A time is two integers, seconds and milliseconds: the export rounds 0.9995 s up to '.1000'.
    """
    rows = [line.split(',') for line in content.decode().split()]
    times = [row[0].split('.') for row in rows]
    stamps = [(int(seconds) * 1000 + int(millis)) * MILLISECOND for seconds, millis in times]
    return stamps, np.array([row[1:] for row in rows], dtype=float)


def _add_odometry(recording: Recording, stamps: list[int], poses: np.ndarray) -> None:
    """Add the logged poses (x, y, yaw), each with the twist that leads to it from the last."""
    for index in range(1, len(stamps)):
        stamp = stamps[index]
        dt = (stamp - stamps[index - 1]) / 1e9
        _, _, last_yaw = poses[index - 1]
        dx, dy, yaw_change = poses[index] - poses[index - 1]
        turn = math.remainder(yaw_change, math.tau)
        middle_yaw = last_yaw + turn / 2
        forward = dx * math.cos(middle_yaw) + dy * math.sin(middle_yaw)
        odometry = wheel_odometry(stamp, forward / dt, turn / dt)
        odometry.pose.pose = planar_pose(*poses[index])
        recording.add('/wheel/odometry', stamp, odometry)


def _add_fixes(recording: Recording, stamps: list[int], fixes: np.ndarray) -> None:
    for stamp, (latitude, longitude, *_, hdop) in zip(stamps, fixes, strict=True):
        fix = fix_with_variances(
            stamp,
            (latitude, longitude, math.nan),
            (hdop * RTK_SIGMA * SIGMA_RATIOS) ** 2,
            status=STATUS_GBAS_FIX,
            covariance_type=COVARIANCE_APPROXIMATED,
        )
        recording.add('/gps/fix', stamp, fix)


def _add_truth(recording: Recording, stamps: list[int], fixes: np.ndarray) -> None:
    """Add the fixes as the truth, facing backwards since the odometry reports reversing."""
    latitudes, longitudes, *_ = fixes.T
    points = DATUM.enu(to_ecef(latitudes, longitudes, np.zeros(len(fixes))))
    east, north, _ = points.T
    is_in_field = np.hypot(east, north) < FIELD_RADIUS
    points = points[is_in_field]
    courses = direction_of_travel(points, reach=HEADING_REACH)
    kept_stamps = np.array(stamps)[is_in_field]
    for stamp, (x, y, _), course in zip(kept_stamps, points, courses, strict=True):
        recording.add_truth(int(stamp), planar_pose(x, y, course + math.pi))


ENTRIES = [
    Entry(
        name='frobomind_pichi',
        summary='A tracked field robot drives one lap of 16 by 32 m, with RTK and bad odometry.',
        credit='Kjeld Jensen, University of Southern Denmark, for FroboMind.',
        licence="BSD 3-Clause, according to the readme in the data's folder.",
        notes="""
            - The odometry is faulty, so this tests robustness. Its speed is negative, and is off
              by about 1.8 m times the yaw rate. Its yaw falls about 1 rad short over the lap.
            - The fixes are about 0.2 s late and have no altitude. One lies 420 m off. Their sigma
              is the converter's: 2 cm times the HDOP.
            - The truth is those fixes without the bad one, so it is independent only where fixes
              are withheld. Its heading is opposite to the direction of travel.
        """,
        source=Source(
            repository='FroboLab/frobomind',
            commit='8ee1ff27371833fe89f460dd3e42ee154655d1de',
            paths=(ODOMETRY_FILE, FIXES_FILE),
        ),
        convert=convert,
    )
]
