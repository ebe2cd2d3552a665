"""The "Lost in the Woods" data set of the University of Toronto's course AER1513."""

import io

import numpy as np
from scipy.io import loadmat

from benchmarks.bag_writer import SECOND, Recording, planar_pose, sightings, wheel_odometry
from benchmarks.recordings.download import Files, Source
from benchmarks.recordings.entry import NO_LICENCE, Entry
from benchmarks.recordings.messages import MILLISECOND, set_twist_variances

FILE = 'dataset2.mat'

START = 1000 * SECOND
"""The first stamp (ns). The file counts from zero, which ROS reads as no stamp at all."""


def convert(files: Files) -> Recording:
    """Convert the single run, whose arrays have one row for each tick of a 10 Hz clock."""
    arrays = loadmat(io.BytesIO(files[FILE]), squeeze_me=True)
    recording = Recording()
    recording.landmarks = dict(enumerate(map(tuple, arrays['l']), start=1))
    twist_variances = (arrays['v_var'], 0.0, 0.0, 0.0, 0.0, arrays['om_var'])

    for row, time in enumerate(arrays['t']):
        stamp = START + round(time * 1000) * MILLISECOND
        odometry = wheel_odometry(stamp, arrays['v'][row], arrays['om'][row])
        set_twist_variances(odometry, twist_variances)
        recording.add('/wheel/odometry', stamp, odometry)

        # Each landmark has a column, in which a range of zero means that it was not seen.
        ranges = arrays['r'][row]
        bearings = arrays['b'][row]
        columns = np.flatnonzero(ranges).tolist()
        seen = [(column + 1, ranges[column], bearings[column]) for column in columns]
        if seen:
            recording.add('/landmarks', stamp, sightings(stamp, 'laser', seen))

        if arrays['true_valid'][row]:
            x, y, yaw = (arrays[name][row] for name in ('x_true', 'y_true', 'th_true'))
            recording.add_truth(stamp, planar_pose(x, y, yaw))

    laser_ahead = arrays['d']
    recording.add_mount('laser', xyz=(laser_ahead, 0.0, 0.0))
    return recording


ENTRIES = [
    Entry(
        name='lost_in_the_woods',
        summary='A robot with a laser rangefinder drives among 17 landmarks for 21 minutes.',
        credit="Tim Barfoot's course AER1513, University of Toronto.",
        licence=NO_LICENCE,
        notes="""
            - The source is resampled to 10 Hz, and its sightings are matched to the landmarks.
            - The speed reads -0.022 m/s while the robot stands.
            - The robot truly moves about 0.08 rad to the right of its true heading.
            - True poses that the source marks as invalid are left out. Stamps start at 1000 s.
        """,
        source=Source(
            repository='samberg96/2D-ekf-example',
            commit='a865ebc645cfcd24815196177d19c4c1337da863',
            paths=(FILE,),
        ),
        convert=convert,
    )
]
