"""A Clearpath Warthog of Norlab that skids on grass, with lidar localization as the truth."""

import numpy as np

from benchmarks.bag_writer import Recording, new, wheel_speeds
from benchmarks.recordings.download import Files, Source
from benchmarks.recordings.entry import Entry
from benchmarks.recordings.inert_pickle import read_columns
from benchmarks.recordings.messages import AT_BASE_LINK, MILLISECOND, imu_reading

RUN = 'calib_data/warthog_wheels_grass_2024_8_8_16h19s23'
FILE = f'{RUN}/model_training_datasets/raw_dataframe.pkl'

TRUTH_DELAY = 390 * MILLISECOND
"""How late the lidar's poses reached the logger (ns). With this they match the gyro best."""


def convert(files: Files) -> Recording:
    """Convert the logger's 20 Hz table, whose rows hold the newest value of every topic."""
    columns = read_columns(files[FILE], known_column='ros_time')
    columns = {name: cells[1:] for name, cells in columns.items()}  # The first row is blank.

    def numbers(*names: str) -> np.ndarray:
        return np.array([columns[name] for name in names], dtype=float).T

    wheels = numbers('meas_left_vel', 'meas_right_vel')
    rates = numbers('imu_x', 'imu_y', 'imu_z')
    specific_forces = numbers('imu_acceleration_x', 'imu_acceleration_y', 'imu_acceleration_z')
    positions = numbers('icp_pos_x', 'icp_pos_y', 'icp_pos_z')
    orientations = numbers('icp_quat_x', 'icp_quat_y', 'icp_quat_z', 'icp_quat_w')
    scan_counts = numbers('icp_index').ravel()

    recording = Recording()
    for row, stamp in enumerate(map(int, columns['ros_time'])):
        if scan_counts[row] == 0:  # The lidar's localization has not started.
            continue
        recording.add('/joint_states', stamp, wheel_speeds(stamp, wheels[row]))
        recording.add('/imu/data', stamp, imu_reading(stamp, rates[row], specific_forces[row]))
        is_new_scan = scan_counts[row] != scan_counts[row - 1]
        if is_new_scan:
            position = dict(zip('xyz', positions[row], strict=True))
            orientation = dict(zip('xyzw', orientations[row], strict=True))
            pose = new(
                'geometry_msgs/Pose',
                position=new('geometry_msgs/Point', **position),
                orientation=new('geometry_msgs/Quaternion', **orientation),
            )
            recording.add_truth(stamp - TRUTH_DELAY, pose, received=stamp)
    recording.add_mount('imu_link', AT_BASE_LINK)
    return recording


ENTRIES = [
    Entry(
        name='norlab_warthog',
        summary='A Clearpath Warthog skids on grass for seven minutes, with an IMU and no GPS.',
        credit='Dominic Baril, Nicolas Samson, François Pomerleau and colleagues, Northern '
        'Robotics Laboratory, Université Laval: the DRIVE project.',
        licence='BSD 3-Clause.',
        notes="""
            - This tests dead reckoning from the first true pose.
            - A logger sampled every topic at 20 Hz, without averaging. The wheels lag the gyro by
              about 0.16 s, and true distances are about 4 % shorter than theirs.
            - The truth is the robot's own lidar localization. The converter moves its stamps back
              by 0.39 s, and some jitter remains.
        """,
        source=Source(
            repository='norlab-ulaval/DRIVE',
            commit='39b3f2e6be0f19a37dd7f579d375693eb2a60170',
            paths=(FILE,),
        ),
        convert=convert,
    )
]
