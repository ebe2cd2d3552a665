"""The two healthy robots from which the scripted drives are made."""

from collections.abc import Sequence

import numpy as np

from benchmarks.scoreboard.generators import sensors
from benchmarks.scoreboard.generators.drive import DATUM, Drive
from benchmarks.scoreboard.generators.motion import Motion, roam, usual_route

WHEEL_RADIUS = 0.165
"""The rover's wheel radius as its owner states it, m."""
_STATED_TRACK = 0.57
"""The rover's track as its owner states it, m."""
_TRUE_TRACK = _STATED_TRACK * 1.15
"""Wide tyres make the track by which it turns larger than the measured one, m."""
IMU_PLACE = (0.0, 0.0, 0.2)
"""The rover's IMU in base_link, m."""


def rover(
    seed: int,
    gps: sensors.FixErrors | None = None,
    *,
    motion: Motion | None = None,
    wheel_motion: Motion | None = None,
) -> Drive:
    """Return a differential drive with an IMU, and with either GPS or a start pose.

    It takes the usual route unless given a `motion`. Its encoders follow `wheel_motion` where that
    is not the truth.
    """
    return equip_rover(
        Drive(motion or usual_route(seed)),
        np.random.default_rng(seed + 1000),
        gps,
        wheel_motion=wheel_motion,
    )


def equip_rover(
    drive: Drive,
    rng: np.random.Generator,
    gps: sensors.FixErrors | None,
    *,
    wheel_motion: Motion | None = None,
    wheel_names: Sequence[str] = ('left_0', 'right_0'),
    outlier_share: float = 0,
) -> Drive:
    """Add the rover's sensors and its owner's file to a drive that has only its truth."""
    sensors.add_wheels(
        drive,
        rng,
        wheel_motion or drive.motion,
        names=wheel_names,
        mixing=[[1, 0, -_TRUE_TRACK / 2], [1, 0, _TRUE_TRACK / 2]],
        radius=WHEEL_RADIUS,
        slip=0.01,
    )
    sensors.add_imu(drive, rng)
    left, right = wheel_names
    drive.config['drive'] = {
        'left_wheel_names': [left],
        'right_wheel_names': [right],
        'wheel_radius': WHEEL_RADIUS,
        'wheel_separation': _STATED_TRACK,
    }
    drive.config['sensors'] = ['imu']
    if gps:
        sensors.add_gps(drive, rng, gps, outlier_share)
        drive.add_sensor('gps')
        drive.config['datum'] = dict(DATUM)
    else:
        x, y, yaw = drive.motion.pose[0].tolist()
        drive.config['initial_pose'] = {'x': x, 'y': y, 'yaw': yaw}
    drive.add_mount('imu_link', IMU_PLACE)
    drive.add_mount('gps_link', sensors.ANTENNA)
    return drive


def warehouse_robot(seed: int, seconds: int) -> Drive:
    """Return a mecanum drive with an IMU, and a camera among surveyed landmarks."""
    rng = np.random.default_rng(seed)
    drive = Drive(roam(rng, seconds=seconds, reach=7, top_speed=0.8, holonomic=True))
    radius = 0.07
    wheelbase = 0.4
    track = 0.34
    # The rollers slip, so the wheels go 5 % further in a turn than stated, and 6 % sideways.
    arm = (wheelbase + track) / 2 * 1.05
    side = 1.06
    sensors.add_wheels(
        drive,
        rng,
        drive.motion,
        names=['front_left', 'front_right', 'rear_left', 'rear_right'],
        mixing=[[1, -side, -arm], [1, side, arm], [1, side, -arm], [1, -side, arm]],
        radius=radius,
        slip=0.02,
    )
    sensors.add_imu(drive, rng)
    sensors.add_camera(drive, rng)
    drive.add_mount('imu_link', (0.0, 0.0, 0.1))
    drive.add_mount('camera_link', sensors.CAMERA)
    drive.config['drive'] = {
        'type': 'mecanum',
        'left_wheel_names': ['front_left', 'rear_left'],
        'right_wheel_names': ['front_right', 'rear_right'],
        'wheel_radius': radius,
        'wheel_separation': track,
        'wheelbase': wheelbase,
    }
    drive.config['sensors'] = ['imu']
    drive.add_sensor(
        'landmarks',
        map_file='landmarks.csv',
        range_sigma=0.01,
        range_sigma_fraction=0.05,
        bearing_sigma=0.035,
    )
    return drive
