"""Victoria Park, Sydney: a utility vehicle with one wheel encoder, a steering sensor and GPS."""

import io
import math

import numpy as np
from scipy.io import loadmat

from benchmarks.bag_writer import Recording, gps_fix, wheel_odometry
from benchmarks.recordings.download import Files, Source
from benchmarks.recordings.entry import NO_LICENCE, Entry
from benchmarks.recordings.geodesy import Datum
from benchmarks.recordings.messages import joint_state, nanoseconds

DRIVE_FILE = 'aa3_dr.mat'
GPS_FILE = 'aa3_gpsx.mat'

DATUM = Datum(latitude=-33.886, longitude=151.193, altitude=0.0)
"""A nominal origin, since the source gives its fixes in metres."""

START = 978_307_200
"""A nominal Unix time (s) for the source's time zero."""

WHEELBASE = 2.83
"""From the rear axle to the front axle (m)."""

ENCODER_LEFT = 0.76
"""From the middle of the rear axle to the left wheel, which has the encoder (m)."""

MAST_AHEAD = 0.95
"""From the front axle forwards to the laser's mast (m), where the antenna is taken to be."""

MAST_LEFT = 0.5
"""From the centre line leftwards to that mast (m)."""


def convert(files: Files) -> Recording:
    """Give the fixes, the raw steering, and the bicycle model's twist at the rear axle's middle.

    curvature = tan(steering) / WHEELBASE
    speed = wheel_speed / (1 - curvature * ENCODER_LEFT)
    yaw_rate = speed * curvature
    """
    drive = loadmat(io.BytesIO(files[DRIVE_FILE]), squeeze_me=True)
    gps = loadmat(io.BytesIO(files[GPS_FILE]), squeeze_me=True)

    recording = Recording()
    readings = zip(drive['time'], drive['speed'], drive['steering'], strict=True)
    for milliseconds, wheel_speed, steering in readings:
        stamp = _stamp(milliseconds)
        curvature = math.tan(steering) / WHEELBASE
        speed = wheel_speed / (1 - curvature * ENCODER_LEFT)
        recording.add('/wheel/odometry', stamp, wheel_odometry(stamp, speed, speed * curvature))
        joints = joint_state(stamp, ['steering'], position=np.array([steering]))
        recording.add('/steering', stamp, joints)

    for milliseconds, east, north in zip(gps['timeGps'], gps['Lo_m'], gps['La_m'], strict=True):
        stamp = _stamp(milliseconds)
        latitude, longitude, _ = DATUM.geodetic(east, north)
        recording.add('/gps/fix', stamp, gps_fix(stamp, latitude, longitude, math.nan))
    recording.add_mount('gps_link', xyz=(WHEELBASE + MAST_AHEAD, MAST_LEFT, 0.0))
    return recording


def _stamp(milliseconds: float) -> int:
    return nanoseconds(START + milliseconds / 1000)


ENTRIES = [
    Entry(
        name='victoria_park',
        summary='A utility vehicle drives 4 km over grass and under trees, with GPS and no IMU.',
        credit='José Guivant, Eduardo Nebot and colleagues, Australian Centre for Field Robotics, '
        'in the copy by Tzu-yi Chiu and Narimane Zennaki.',
        licence=NO_LICENCE,
        notes="""
            - `/wheel/odometry` is worked out from the rear left wheel and the steering angle.
            - The fixes state no error or altitude. They have outages of up to 58 s and jumps of a
              few metres, and one is over 100 m off.
            - The antenna is put where the laser was. The datum and the date are nominal.
            - There is no truth, so a run is scored on fixes that are withheld.
        """,
        source=Source(
            repository='tzuyichiu/EKF-SLAM-2D',
            commit='0a00b3d7a9255eea38a34d6007387c3ce5d69dff',
            paths=(DRIVE_FILE, GPS_FILE),
        ),
        convert=convert,
    )
]
