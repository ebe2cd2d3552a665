"""The sample minute of comma2k19: a Toyota RAV4 on a highway."""

import io
import math

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.bag_writer import Recording, gps_fix, header, new, vector
from benchmarks.recordings.download import Files, Source
from benchmarks.recordings.entry import Entry
from benchmarks.recordings.geodesy import Datum
from benchmarks.recordings.messages import (
    AT_BASE_LINK,
    imu_reading,
    joint_state,
    level_pose,
    nanoseconds,
)

SEGMENT = 'Example_1/b0c9d2329ad1606b|2018-08-02--08-34-47/40'
ARRAYS = (
    'global_pose/frame_times',
    'global_pose/frame_gps_times',
    'global_pose/frame_orientations',
    'global_pose/frame_positions',
    'processed_log/CAN/wheel_speed/t',
    'processed_log/CAN/wheel_speed/value',
    'processed_log/CAN/steering_angle/t',
    'processed_log/CAN/steering_angle/value',
    'processed_log/IMU/gyro/t',
    'processed_log/IMU/gyro/value',
    'processed_log/IMU/accelerometer/value',
    'processed_log/GNSS/live_gnss_ublox/t',
    'processed_log/GNSS/live_gnss_ublox/value',
)
"""The NumPy files that are read. Their times are seconds since the logger booted."""

DATUM = Datum(latitude=37.721, longitude=-122.4723, altitude=0.0)
WHEELS = ('front_left_wheel', 'front_right_wheel', 'rear_left_wheel', 'rear_right_wheel')

WHEEL_RADIUS = 0.36
"""The nominal radius of a 225/65 R17 tyre (m), which turns the CAN bus's m/s into rad/s."""

TO_ROS_AXES = np.array([1.0, -1.0, -1.0])
"""The signs that turn forward-right-down into forward-left-up."""

GPS_EPOCH = 315_964_800
"""The Unix time (s) at which GPS week 0 began."""

WEEK = 604_800
"""One week, in seconds."""

LEAP_SECONDS = 18
"""How far GPS time was ahead of UTC in 2018 (s)."""


def convert(files: Files) -> Recording:
    """Convert the segment, with every message stamped on its arrival at the logger."""
    arrays = {
        name: np.load(io.BytesIO(files[f'{SEGMENT}/{name}']), allow_pickle=False)
        for name in ARRAYS
    }
    # The first camera frame has a time on both clocks.
    week, time_of_week = arrays['global_pose/frame_gps_times'][0]
    first_frame_time = week * WEEK + time_of_week + GPS_EPOCH - LEAP_SECONDS
    boot_time = first_frame_time - arrays['global_pose/frame_times'][0]

    def log(name: str) -> list[tuple[int, np.ndarray]]:
        stamps = [nanoseconds(boot_time + time) for time in arrays[f'processed_log/{name}/t']]
        return list(zip(stamps, arrays[f'processed_log/{name}/value'], strict=True))

    recording = Recording()
    for stamp, rim_speeds in log('CAN/wheel_speed'):
        wheels = joint_state(stamp, WHEELS, velocity=rim_speeds / WHEEL_RADIUS)
        recording.add('/joint_states', stamp, wheels)

    for stamp, degrees in log('CAN/steering_angle'):
        steering = joint_state(stamp, ['steering_wheel'], position=np.radians(np.ravel(degrees)))
        recording.add('/steering', stamp, steering)

    specific_forces = arrays['processed_log/IMU/accelerometer/value']
    for (stamp, rates), specific_force in zip(log('IMU/gyro'), specific_forces, strict=True):
        reading = imu_reading(stamp, rates * TO_ROS_AXES, specific_force * TO_ROS_AXES)
        recording.add('/imu/data', stamp, reading)

    for stamp, (latitude, longitude, speed, _, altitude, degrees) in log('GNSS/live_gnss_ublox'):
        recording.add('/gps/fix', stamp, gps_fix(stamp, latitude, longitude, altitude))
        course = math.radians(degrees)  # Clockwise from north.
        velocity = new('geometry_msgs/TwistStamped', header=header(stamp, 'gps_link'))
        velocity.twist.linear = vector(speed * math.sin(course), speed * math.cos(course), 0.0)
        recording.add('/gps/vel', stamp, velocity)

    _add_truth(recording, arrays, boot_time)
    recording.add_mount('imu_link', AT_BASE_LINK)
    recording.add_mount('gps_link', AT_BASE_LINK)
    return recording


def _add_truth(recording: Recording, arrays: dict[str, np.ndarray], boot_time: float) -> None:
    """Add the camera's pose at every second frame, which gives 10 Hz. The source's is in ECEF."""
    w, x, y, z = arrays['global_pose/frame_orientations'].T
    ecef_from_camera = Rotation.from_quat(np.column_stack([x, y, z, w]))
    forward_axes = ecef_from_camera.apply([1.0, 0.0, 0.0]) @ DATUM.enu_from_ecef.T
    points = DATUM.enu(arrays['global_pose/frame_positions'])
    times = arrays['global_pose/frame_times']
    for frame in range(0, len(times), 2):
        east, north, _ = forward_axes[frame]
        pose = level_pose(points[frame], yaw=math.atan2(north, east))
        recording.add_truth(nanoseconds(boot_time + times[frame]), pose)


ENTRIES = [
    Entry(
        name='comma_rav4',
        summary='A Toyota RAV4 drives along a highway for a minute, at 8 to 20 m/s.',
        credit='Harald Schafer, Eder Santana, Andrew Haden and Riccardo Biasini, comma.ai: '
        'comma2k19.',
        licence='MIT.',
        notes="""
            - The wheels' radius and track are nominal. `/steering` is the steering wheel's angle.
            - The IMU belongs to a phone on the windscreen, and is tilted by about 3 degrees.
            - The fixes state no error, and are stamped about 0.08 s late.
            - The places of the antenna and the phone are not published, and are given as zero.
            - The truth is the authors' offline estimate of the camera's pose. It uses the same
              antenna and IMU, and is good to a metre at best.
        """,
        source=Source(
            repository='commaai/comma2k19',
            commit='4c7f1a6e1957745beadc1def0e7225f559b09a2a',
            paths=tuple(f'{SEGMENT}/{name}' for name in ARRAYS),
        ),
        convert=convert,
    )
]
