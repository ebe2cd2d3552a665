"""The University of Michigan's NCLT sessions, from a copy that was resampled to 1 Hz.

The source's axes are north-east-down and forward-right-down, with headings clockwise from north.
"""

import io
import math
import zipfile
from datetime import datetime
from functools import partial

import numpy as np

from benchmarks.bag_writer import (
    SECOND,
    Recording,
    gps_fix,
    header,
    new,
    planar_pose,
    quaternion,
    vector,
    wheel_speeds,
)
from benchmarks.recordings.download import Files, Source
from benchmarks.recordings.entry import Entry

ARRAY_WIDTHS = {'gps': 2, 'imu': 4, 'wheels': 2, 'true_heading': 1, 'true_position': 2}
"""The arrays of an archive's first session, in their order, with the columns that each has."""

# The copy holds its fixes in metres. These are the constants of the projection that it used.
ORIGIN_LATITUDE = 0.738167915410646  # rad
ORIGIN_LONGITUDE = -1.46098650670922  # rad
NORTH_SHIFT = 76.50582406697139  # m
EAST_SHIFT = 108.31373031919006  # m
EQUATORIAL_RADIUS = 6378135.0  # m
POLAR_RADIUS = 6356750.0  # m


def convert(date: str, split: str, files: Files) -> Recording:
    """Convert the session of one date, which is the first in the archive `split`."""
    arrays = _read_arrays(files[_path(split)], split)
    midnight = int(datetime.fromisoformat(f'{date}T00:00:00+00:00').timestamp()) * SECOND

    recording = Recording()
    for row, (forward, right, compass, clockwise_rate) in enumerate(arrays['imu']):
        imu_stamp = midnight + row * SECOND
        reading = new(
            'sensor_msgs/Imu',
            header=header(imu_stamp, 'imu_link'),
            orientation=quaternion(0.0, 0.0, math.pi / 2 - compass),
            angular_velocity=vector(0.0, 0.0, -clockwise_rate),
            linear_acceleration=vector(forward, -right, 0.0),
        )
        recording.add('/imu/data', imu_stamp, reading)

        stamp = imu_stamp + SECOND  # The other arrays were sampled one step after the IMU's.
        recording.add('/joint_states', stamp, wheel_speeds(stamp, arrays['wheels'][row]))
        if not np.isnan(arrays['gps'][row]).any():
            latitude, longitude = _to_degrees(*arrays['gps'][row])
            recording.add('/gps/fix', stamp, gps_fix(stamp, latitude, longitude, math.nan))
        north, east = arrays['true_position'][row]
        (heading,) = arrays['true_heading'][row]
        recording.add_truth(stamp, planar_pose(east, north, math.pi / 2 - heading))

    # These offsets are the ones that bierschi/nclt2ros uses.
    recording.add_mount('imu_link', xyz=(-0.11, 0.18, 0.71))
    recording.add_mount('gps_link', xyz=(0.0, 0.25, 0.51))
    return recording


def _path(split: str) -> str:
    return f'data/NCLT/processed/{split}.pt'


def _read_arrays(content: bytes, split: str) -> dict[str, np.ndarray]:
    """Read a PyTorch archive as the zip of raw float64 arrays that it is, without its pickle."""
    arrays = {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for number, (name, width) in enumerate(ARRAY_WIDTHS.items()):
            numbers = np.frombuffer(archive.read(f'{split}/data/{number}'), dtype='<f8')
            arrays[name] = numbers.reshape(-1, width)
    return arrays


def _to_degrees(north: float, east: float) -> tuple[float, float]:
    """Recover the latitude and longitude that the receiver reported, by inverting the projection.

    north = meridian_radius * sin(latitude - ORIGIN_LATITUDE) + NORTH_SHIFT
    east = parallel_radius * sin(longitude - ORIGIN_LONGITUDE) + EAST_SHIFT
    """
    norm = math.hypot(
        EQUATORIAL_RADIUS * math.cos(ORIGIN_LATITUDE), POLAR_RADIUS * math.sin(ORIGIN_LATITUDE)
    )
    meridian_radius = (EQUATORIAL_RADIUS * POLAR_RADIUS) ** 2 / norm**3
    parallel_radius = EQUATORIAL_RADIUS**2 / norm * math.cos(ORIGIN_LATITUDE)
    latitude = ORIGIN_LATITUDE + math.asin((north - NORTH_SHIFT) / meridian_radius)
    longitude = ORIGIN_LONGITUDE + math.asin((east - EAST_SHIFT) / parallel_radius)
    return math.degrees(latitude), math.degrees(longitude)


def _entry(*, date: str, split: str, summary: str) -> Entry:
    return Entry(
        name=f'nclt_{date.replace("-", "_")}',
        summary=summary,
        credit='N. Carlevaris-Bianco, A. K. Ushani and R. M. Eustice: the University of Michigan '
        'North Campus Long-Term Vision and Lidar Dataset, 2016 '
        '(http://robots.engin.umich.edu/nclt/), in the 1 Hz copy by J. Song et al., 2024.',
        licence='Open Database License 1.0, with the contents under the Database Contents License '
        '1.0. Credit the authors, and share the converted bag only under the same terms. The '
        'repository of the 1 Hz copy states no licence of its own.',
        notes="""
            - This is not the raw log. Each row is one sample in a second, so the gyro and the
              wheels cannot keep the heading, and the compass is needed. The stamps are made up.
            - The joints' velocities are rim speeds in m/s. They give 6 to 8 % too much distance.
            - The compass reads about 0.1 rad low, and on a long run is at times off by 3 rad.
            - The fixes have no altitude or covariance. Some are up to 150 m off, and there are
              long outages indoors.
        """,
        source=Source(
            repository='SongJgit/KalmanNet4SensorFusion',
            commit='b4b28dd3e0aa5b28c7e2d90fd910eff7512e70c5',
            paths=(_path(split),),
        ),
        convert=partial(convert, date, split),
    )


ENTRIES = [
    _entry(date='2013-01-10', split='val', summary='A Segway drives 1.1 km around a campus.'),
    _entry(
        date='2013-04-05',
        split='test',
        summary='A Segway drives 4.5 km around a campus, and through its buildings.',
    ),
]
