"""The parameters under `drive`, which all types share, and the drive's calibration."""

from dataclasses import dataclass

from kf_localization.parameters.declaration import (
    ANY_ANGLE,
    ANY_CORRECTION,
    ANY_GEARING,
    ANY_LENGTH,
    ANY_MOUNT,
    TINY,
    parameter,
)
from kf_localization.parameters.schema import InputSettings


@dataclass
class DriveSettings(InputSettings):
    """The wheels."""

    topic: str = parameter(
        '', 'Unset: `joint_states`; for `odometry`, `wheel/odometry` or else `odom`.'
    )
    type: str = parameter('differential', 'One of the types of drive.')
    left_wheel_names: tuple[str, ...] = parameter((), 'Joint names, front to rear.')
    right_wheel_names: tuple[str, ...] = parameter((), 'Joint names, front to rear.')
    wheel_radius: float | None = parameter(None, 'Wheel radius, m.', 1e-4, 10)
    wheel_separation: float | None = parameter(
        None,
        "Left wheels to right wheels, m. For `odometry`, the turn's noise starts from it.",
        *ANY_LENGTH,
    )
    wheelbase: float | None = parameter(None, 'Front axle to rear axle, m.', *ANY_LENGTH)
    wheel_names: tuple[str, ...] = parameter(
        (), 'For `tricycle`, its wheel; for `ackermann`, one rear joint; for `omni`, all.'
    )
    steering_names: tuple[str, ...] = parameter(
        (), 'Steering joints, left side first, then front to rear.'
    )
    steering_scale: float = parameter(
        1.0, 'Joint position to rad, positive to the left.', *ANY_GEARING
    )
    steering_offset: float = parameter(0.0, 'Added to every steering angle, rad.', -3.2, 3.2)
    robot_radius: float | None = parameter(None, 'For `omni`: centre to wheels, m.', *ANY_LENGTH)
    wheel_offset: float = parameter(0.0, 'For `omni`: from x to the first wheel, rad.', *ANY_ANGLE)
    position_scale: float = parameter(1.0, 'Joint position to wheel rad.', *ANY_GEARING)
    velocity_scale: float = parameter(1.0, 'Joint velocity to wheel rad/s.', *ANY_GEARING)
    reversed_wheel_names: tuple[str, ...] = parameter((), 'Joints that count down going forward.')
    distance_scale: float = parameter(
        1.0, 'True distance over reported distance.', *ANY_CORRECTION
    )
    turn_scale: float = parameter(1.0, 'True turn over reported turn.', *ANY_CORRECTION)
    side_scale: float = parameter(1.0, 'Further factor on sideways distance.', *ANY_CORRECTION)
    imbalance: float = parameter(0.0, 'Right wheel radius over left, less one.', -0.2, 0.2)
    crab_angle: float = parameter(0.0, 'Direction of travel, left of the x axis, rad.', -0.3, 0.3)
    pivot_x: float = parameter(0.0, 'The turning point in the base frame, m.', *ANY_MOUNT)
    pivot_y: float = parameter(0.0, 'The turning point in the base frame, m.', *ANY_MOUNT)
    wheel_noise: float = parameter(
        0.013, 'Error of one wheel after rolling 1 m, m/sqrt(m).', TINY, 1, live=True
    )
    side_noise: float = parameter(
        0.005, 'Further sideways error after rolling 1 m, m/sqrt(m).', 0, 1, live=True
    )
    turn_noise: float = parameter(
        0.01, 'Further yaw error after turning 1 rad, rad/sqrt(rad).', 0, 1, live=True
    )
    acceleration_noise: float = parameter(
        0.5, 'Unseen change of speed in 1 s between messages, m/s and rad/s.', 0, 100, live=True
    )
    use_message_covariance: bool = parameter(
        True, 'For `odometry`: add the twist covariance where it is valid.', live=True
    )
    use_pose: bool = parameter(True, "For `odometry`: use the pose's increments.")
    use_twist: bool = parameter(True, 'For `odometry`: use the twist where the pose fails.')
    use_turn: bool = parameter(True, 'For `odometry`: use its turning.')
    use_sideways: bool = parameter(True, 'For `odometry`: use its sideways motion.')
    holonomic: bool = parameter(False, 'For `none`: the robot can drive sideways.')
    max_speed: float = parameter(70.0, 'Faster wheels are taken for a fault, m/s.', 0.01, 1e3)


@dataclass
class DriveCalibration:
    """Which values are learned while driving, and how far off they may be at first."""

    wheel_scale: bool = parameter(True, 'Learn the wheel radius.')
    imbalance: bool = parameter(
        True, 'Learn the difference between the wheels, and the steering offset.'
    )
    track: bool = parameter(True, 'Learn the effective wheel separation.')
    side_scale: bool = parameter(True, 'Learn the sideways scale of a drive that has one.')
    crab_angle: bool = parameter(True, 'Learn the direction of travel, given landmarks or poses.')
    pivot: bool = parameter(True, 'Learn where the turning point is in the base frame.')
    creep: bool = parameter(True, 'Learn how the robot creeps and veers downhill as it drives.')
    gyro_scale: bool = parameter(True, "Learn the gyro's scale.")
    wheel_scale_sigma: float = parameter(0.03, 'Prior, as a fraction.', TINY, 0.5)
    imbalance_sigma: float = parameter(0.01, 'Prior, as a fraction.', TINY, 0.2)
    steering_offset_sigma: float = parameter(0.025, 'Prior, rad.', TINY, 0.3)
    track_sigma: float | None = parameter(
        None, 'Prior. Unset: 0.5 with a gyro, 0.2 with other sensors, else 0.05.', TINY, 1
    )
    side_scale_sigma: float = parameter(0.1, 'Prior, as a fraction.', TINY, 0.5)
    crab_angle_sigma: float = parameter(0.02, 'Prior, rad.', TINY, 0.3)
    pivot_sigma: float = parameter(0.05, 'Prior along x, and half of it along y, m.', TINY, 2)
    creep_sigma: float = parameter(0.1, 'Prior, m for each metre and unit of slope.', TINY, 1)
    gyro_scale_sigma: float = parameter(0.01, 'Prior, as a fraction.', TINY, 0.1)
