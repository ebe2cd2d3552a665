"""Pathfinder, a skid-steered rover of West Virginia University. Its MATLAB files are HDF5."""

import io
import math
from typing import Any

import numpy as np

from benchmarks.bag_writer import Recording
from benchmarks.recordings.download import Files, Source
from benchmarks.recordings.entry import Entry
from benchmarks.recordings.geodesy import Datum, direction_of_travel, to_geodetic
from benchmarks.recordings.messages import (
    AT_BASE_LINK,
    COVARIANCE_APPROXIMATED,
    STATUS_GBAS_FIX,
    fix_with_variances,
    imu_reading,
    joint_state,
    level_pose,
    nanoseconds,
)

REPOSITORY = 'wvu-navLab/corenav-GP'
SINGLE_POINT_FILE = 'Matlab-PostProcess/s5t1.mat'
DIFFERENTIAL_FILE = 'core_navigation/matlab/test17run.mat'

WHEELS = {
    'front_left_wheel': 'frontLeft',
    'front_right_wheel': 'frontRight',
    'rear_left_wheel': 'rearLeft',
    'rear_right_wheel': 'rearRight',
}
"""Each joint's name, and how the names of its arrays begin in the source."""

DIFFERENTIAL_DATUM = Datum(latitude=39.64575, longitude=-79.96986, altitude=310.0)

GPS_WEEK_START = 1_566_691_200 - 18
"""The Unix time (s) at which the differential run's GPS week began, 18 leap seconds early."""

DIFFERENTIAL_VARIANCES = (4e-4, 4e-4, 64e-4)
"""What the differential fixes are made to state (m^2): 2 cm east and north, and 8 cm up."""

HEADING_REACH = 1.0
"""How far to each side the direction of travel is taken (m), which is well over its noise."""


def convert_single_point(files: Files) -> Recording:
    """Convert a winding run, with the receiver's own uncorrected fixes and no truth."""
    with _open(files[SINGLE_POINT_FILE]) as file:
        recording = _wheels_and_imu(file)
        stamps = _stamps(file, 'tTGPS')
        places = _columns(file, 'Lat', 'Lon', 'Height')
        sigmas = _columns(file, 'LonSigma', 'LatSigma', 'HeightSigma')
    for stamp, place, sigma in zip(stamps, places, sigmas, strict=True):
        recording.add('/gps/fix', stamp, fix_with_variances(stamp, place, sigma**2))
    _add_mounts(recording)
    return recording


def convert_differential(files: Files) -> Recording:
    """Convert a straight run, with a post-processed carrier-phase solution as fixes and truth."""
    with _open(files[DIFFERENTIAL_FILE]) as file:
        recording = _wheels_and_imu(file)
        # MATLAB keeps the columns of the table gpsECEF under these names.
        times_of_week = _columns(file, '#refs#/d').ravel()
        ecef = _columns(file, '#refs#/e', '#refs#/f', '#refs#/g')
    places = to_geodetic(ecef)
    points = DIFFERENTIAL_DATUM.enu(ecef)
    yaws = direction_of_travel(points, reach=HEADING_REACH)
    for time, place, point, yaw in zip(times_of_week, places, points, yaws, strict=True):
        stamp = nanoseconds(GPS_WEEK_START + time)
        fix = fix_with_variances(
            stamp,
            place,
            DIFFERENTIAL_VARIANCES,
            status=STATUS_GBAS_FIX,
            covariance_type=COVARIANCE_APPROXIMATED,
        )
        recording.add('/gps/fix', stamp, fix)
        recording.add_truth(stamp, level_pose(point, yaw))
    _add_mounts(recording)
    return recording


def _open(content: bytes) -> Any:
    import h5py  # Imported here, so that the other recordings can be made without it.

    return h5py.File(io.BytesIO(content), 'r')


def _columns(file: Any, *names: str) -> np.ndarray:
    """Return some of a file's vectors as the columns of one float64 array, in C order."""
    return np.ascontiguousarray(np.vstack([file[name] for name in names]).T, dtype=float)


def _stamps(file: Any, name: str) -> list[int]:
    return [nanoseconds(time) for time in _columns(file, name).ravel()]


def _wheels_and_imu(file: Any) -> Recording:
    """Convert the wheels and the IMU, which keep their own signs and axes."""
    recording = Recording()
    positions = _columns(file, *(f'{wheel}Pos' for wheel in WHEELS.values()))
    velocities = _columns(file, *(f'{wheel}Vel' for wheel in WHEELS.values()))
    for row, stamp in enumerate(_stamps(file, 'tTodom')):
        joints = joint_state(
            stamp, list(WHEELS), position=positions[row], velocity=velocities[row]
        )
        recording.add('/joint_states', stamp, joints)

    rates = _columns(file, 'Gx', 'Gy', 'Gz')
    specific_forces = _columns(file, 'Ax', 'Ay', 'Az')
    for row, stamp in enumerate(_stamps(file, 'tTimu')):
        recording.add('/imu/data', stamp, imu_reading(stamp, rates[row], specific_forces[row]))
    return recording


def _add_mounts(recording: Recording) -> None:
    recording.add_mount('imu_link', AT_BASE_LINK, rpy=(math.pi, 0.0, 0.0))  # Its z points down.
    recording.add_mount('gps_link', AT_BASE_LINK)


CREDIT = (
    'Cagri Kilic with Jason Gross and colleagues, Navigation Laboratory, West Virginia University.'
)
LICENCE = (
    'The repository is now under the MIT licence. At the pinned commit it stated none for the '
    'data, and GPL 2 for its package core_navigation.'
)
ROVER_NOTES = """
            - The left encoders count backwards. The wheels' true radius is 5 to 9 % larger than
              the authors' 0.11 m.
            - The IMU's z axis points down, and the chassis shakes it hard.
            - The antenna's place is not published, and is given as zero."""

ENTRIES = [
    Entry(
        name='wvu_pathfinder_spp',
        summary='A slow rover winds and stops for three minutes, with plain GPS.',
        credit=CREDIT,
        licence=LICENCE,
        notes=f"""{ROVER_NOTES}
            - The fixes are stamped on arrival, and come in bursts. There is no truth.
        """,
        source=Source(
            repository=REPOSITORY,
            commit='88ebf0896f95faa0d5e8d0c68b0a45ff4ed230ee',
            paths=(SINGLE_POINT_FILE,),
        ),
        convert=convert_single_point,
    ),
    Entry(
        name='wvu_pathfinder_dgps',
        summary='A slow rover drives 34 m in a straight line, with differential GPS.',
        credit=CREDIT,
        licence=LICENCE,
        notes=f"""{ROVER_NOTES}
            - The fixes are the authors' reference solution. Their sigma is the converter's.
            - The truth is that same solution, so it is independent only where fixes are withheld.
              Its heading is the direction of travel.
        """,
        source=Source(
            repository=REPOSITORY,
            commit='296c3b577d14c18f84f7dead13a11d380eac3bf1',
            paths=(DIFFERENTIAL_FILE,),
        ),
        convert=convert_differential,
    ),
]
