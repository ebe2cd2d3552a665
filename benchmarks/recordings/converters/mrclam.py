"""The UTIAS Multi-Robot Cooperative Localization and Mapping Dataset (MRCLAM)."""

import io
from functools import partial
from itertools import groupby

import numpy as np

from benchmarks.bag_writer import Recording, planar_pose, sightings, wheel_odometry
from benchmarks.recordings.download import Files, Source
from benchmarks.recordings.entry import NO_LICENCE, Entry
from benchmarks.recordings.messages import MILLISECOND

ROBOT_IDS = range(1, 6)
"""The subjects that are robots. They move, so sightings of them are left out."""

UNKNOWN_ID_BASE = 1000
"""A barcode that is not in the data set's table gets this plus the barcode as its id."""


def convert(paths: tuple[str, ...], files: Files) -> Recording:
    """Convert one robot's run, given the paths of its five tables in the order of `_entry`."""
    tables = [np.loadtxt(io.BytesIO(files[path])).tolist() for path in paths]
    barcodes, landmarks, commands, measurements, truth = tables
    subject_of = {barcode: subject for subject, barcode in barcodes}

    recording = Recording()
    recording.landmarks = {int(subject): (x, y) for subject, x, y, *_ in landmarks}
    for time, x, y, yaw in truth:
        recording.add_truth(_stamp(time), planar_pose(x, y, yaw))

    for time, speed, yaw_rate in commands:
        stamp = _stamp(time)
        recording.add('/wheel/odometry', stamp, wheel_odometry(stamp, speed, yaw_rate))

    # Rows with the same time come from one image.
    for stamp, rows in groupby(measurements, key=lambda row: _stamp(row[0])):
        seen = []
        for _, barcode, distance, bearing in rows:
            subject = int(subject_of.get(barcode, UNKNOWN_ID_BASE + barcode))
            if subject not in ROBOT_IDS:
                seen.append((subject, distance, bearing))
        if seen:
            recording.add('/landmarks', stamp, sightings(stamp, 'base_link', seen))
    return recording


def _stamp(seconds: float) -> int:
    return round(seconds * 1000) * MILLISECOND


def _entry(*, dataset: int, robot: int) -> Entry:
    tables = (
        'Barcodes',
        'Landmark_Groundtruth',
        f'Robot{robot}_Odometry',
        f'Robot{robot}_Measurement',
        f'Robot{robot}_Groundtruth',
    )
    paths = tuple(f'MRCLAM/MRCLAM_Dataset{dataset}/{table}.dat' for table in tables)
    return Entry(
        name=f'mrclam{dataset}_robot{robot}',
        summary='An iRobot Create drives among 15 barcoded landmarks for 15 minutes.',
        credit='Keith Leung, Autonomous Space Robotics Lab, University of Toronto: the UTIAS '
        'Multi-Robot Cooperative Localization and Mapping Dataset, 2009 '
        '(http://asrl.utias.utoronto.ca/datasets/mrclam/).',
        licence=NO_LICENCE,
        notes="""
            - `/wheel/odometry` holds the commands that the robot was sent, not encoder readings.
            - `/landmarks` holds a camera's sightings, without those of the other robots. A
              barcode that the data set does not list has the id 1000 plus the barcode.
            - Ranges read 2 to 5 % long in the middle of the image, and 8 to 10 % short at its
              edge. Bearings are good to about 0.01 rad. At times no landmark is seen for 45 s.
            - The truth is from Vicon motion capture, and starts before the odometry.
        """,
        source=Source(
            repository='curow/multi-robot-localization',
            commit='adf9111354153f5bf3fc55ecc0c348c222241f37',
            paths=paths,
        ),
        convert=partial(convert, paths),
    )


ENTRIES = [_entry(dataset=6, robot=3), _entry(dataset=7, robot=2)]
