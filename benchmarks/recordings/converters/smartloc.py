"""smartLoc at Potsdamer Platz: a car among tall buildings, with pseudoranges but no fixes."""

from collections import defaultdict

import numpy as np

from benchmarks.bag_writer import Recording, wheel_odometry
from benchmarks.recordings.download import Files, Source
from benchmarks.recordings.entry import Entry
from benchmarks.recordings.geodesy import Datum, direction_of_travel, to_geodetic
from benchmarks.recordings.messages import (
    AT_BASE_LINK,
    fix_with_variances,
    level_pose,
    nanoseconds,
    set_twist_variances,
)

INPUT_FILE = 'datasets/smartLoc/Berlin_Potsdamer_Platz_Input.txt'
TRUTH_FILE = 'datasets/smartLoc/Berlin_Potsdamer_Platz_GT.txt'
DATUM = Datum(latitude=52.5046, longitude=13.3737, altitude=76.0)

START = 1_465_207_200
"""A nominal Unix time for the start (s), since the source counts from zero."""

EARTH_ROTATION_RATE = 7.2921151467e-5  # rad/s
SPEED_OF_LIGHT = 299_792_458.0  # m/s

FEWEST_SATELLITES = 6
"""What an epoch needs for a fix: three for the position, two for clocks, and one to spare."""

ITERATIONS = 4
"""The steps of Gauss-Newton. The datum is so near the car that the problem is almost linear."""

HEADING_REACH = 1.0
"""How far to each side the direction of travel is taken (m), which is well over its noise."""

# The columns of a pseudorange's row, after its time.
PSEUDORANGE = 0  # m
SATELLITE_POSITION = slice(2, 5)  # ECEF, m
SATELLITE_SYSTEM = 6
CARRIER_TO_NOISE = 8  # dB-Hz

POSITION = slice(0, 3)
"""The position among the unknowns of a fix. The receiver's clock offsets follow it."""


def convert(files: Files) -> Recording:
    """Convert the drive, and solve each epoch of pseudoranges for a fix."""
    recording = Recording()
    epochs = defaultdict(list)
    for line in files[INPUT_FILE].decode().splitlines():
        kind, time, *words = line.split()
        stamp = nanoseconds(START + float(time))
        numbers = [float(word) for word in words]
        if kind == 'odom3':
            speed, _, _, _, _, yaw_rate, *variances = numbers
            odometry = wheel_odometry(stamp, speed, yaw_rate)
            set_twist_variances(odometry, variances)
            recording.add('/wheel/odometry', stamp, odometry)
        else:
            epochs[stamp].append(numbers)

    for stamp, rows in epochs.items():
        if len(rows) >= FEWEST_SATELLITES:
            position, variances = solve_fix(np.array(rows))
            fix = fix_with_variances(stamp, to_geodetic(position), variances)
            recording.add('/gps/fix', stamp, fix)

    _add_truth(recording, files[TRUTH_FILE])
    recording.add_mount('gps_link', AT_BASE_LINK)
    return recording


def solve_fix(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return one epoch's ECEF position (m), and its variances to the east, north and up (m^2).

    This is weighted least squares by Gauss-Newton. For a receiver at p and a satellite at s,

        pseudorange = |p - s| + (earth's rate / c) (s_x p_y - s_y p_x) + clock offset

    where the second term is the Sagnac effect, and each satellite system has its own offset (m).
    The weights W are the carrier-to-noise ratios. With the Jacobian J and the residuals r,

        covariance = (J' W J)^-1 (r' W r) / (satellites - unknowns)
    """
    satellites = rows[:, SATELLITE_POSITION]
    satellites_x, satellites_y, _ = satellites.T
    systems = rows[:, SATELLITE_SYSTEM]
    clock_jacobian = np.where(systems[:, None] == np.unique(systems), 1.0, 0.0)
    weights = 10 ** (rows[:, CARRIER_TO_NOISE] / 10)

    # The offsets enter linearly, so each step solves for the whole of them and none is carried.
    position = DATUM.origin.copy()
    for _ in range(ITERATIONS):
        x, y, _ = position
        lines_of_sight = position - satellites
        distances = np.linalg.norm(lines_of_sight, axis=1)
        sagnac = EARTH_ROTATION_RATE / SPEED_OF_LIGHT * (satellites_x * y - satellites_y * x)
        misfits = rows[:, PSEUDORANGE] - distances - sagnac
        jacobian = np.hstack([lines_of_sight / distances[:, None], clock_jacobian])
        cofactors = np.linalg.inv(jacobian.T @ (weights[:, None] * jacobian))
        step = cofactors @ jacobian.T @ (weights * misfits)
        position += step[POSITION]

    residuals = misfits - jacobian @ step
    degrees_of_freedom = max(len(rows) - len(step), 1)
    unit_variance = weights @ residuals**2 / degrees_of_freedom
    enu_cofactors = DATUM.enu_from_ecef @ cofactors[POSITION, POSITION] @ DATUM.enu_from_ecef.T
    return position, np.diag(enu_cofactors) * unit_variance


def _add_truth(recording: Recording, content: bytes) -> None:
    """Add the reference, whose lines start with their kind, a time and an ECEF position."""
    rows = [line.split() for line in content.decode().splitlines()]
    times = [float(time) for _, time, *_ in rows]
    points = DATUM.enu(np.array([(x, y, z) for _, _, x, y, z, *_ in rows], dtype=float))
    yaws = direction_of_travel(points, reach=HEADING_REACH)
    for time, point, yaw in zip(times, points, yaws, strict=True):
        recording.add_truth(nanoseconds(START + time), level_pose(point, yaw))


ENTRIES = [
    Entry(
        name='smartloc_berlin',
        summary='A car drives 1.5 km among the tall buildings of Potsdamer Platz, Berlin.',
        credit='Pierre Reisdorf, Tim Pfeifer, Julia Breßler, Sven Bauer, Peter Weissig and Sven '
        'Lange, TU Chemnitz: the smartLoc dataset.',
        licence='CC BY-SA 4.0, which also holds for the converted bag.',
        notes="""
            - The fixes are not a receiver's own. The converter solves each epoch of real
              pseudoranges alone, and rejects nothing. Reflections put the fixes tens of metres
              off for many seconds, and their variances are often too small.
            - The car moves from the first message. Its yaw rate has a bias near 0.001 rad/s.
            - The truth is from a NovAtel GNSS and inertial system. Its heading is the direction
              of travel. The antenna's place is not given, and the date is nominal.
        """,
        source=Source(
            repository='TUC-ProAut/libRSF',
            commit='d54801a232af02c0cda6012dabd3dea6c5fd77c5',
            paths=(INPUT_FILE, TRUTH_FILE),
        ),
        convert=convert,
    )
]
