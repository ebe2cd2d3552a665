"""The parameters of `ekf_node` and `kfloc`. Units are SI."""

from dataclasses import dataclass, field
from typing import Any

from kf_localization.parameters.declaration import Slot, group, parameter, slots_of


def _topic(default: str) -> Any:
    return parameter(default, 'Topic to subscribe to.')


def _timeout(default: float) -> Any:
    return parameter(default, 'Silence after which a warning is given, s.', 0.1, 1e9, live=True)


def _recovery_time(default: float) -> Any:
    text = 'How long rejected measurements must agree before they overrule the filter, s.'
    return parameter(default, text, 0.1, 1e9, live=True)


@dataclass
class InputSettings:
    """What every input has."""

    topic: str = _topic('')
    time_offset: float = parameter(0.0, 'Added to every stamp, s.', -4e9, 4e9)
    timeout: float = _timeout(2.0)


@dataclass
class DriveSettings(InputSettings):
    """The wheels."""

    topic: str = parameter('', 'Unset: `joint_states`, or `wheel/odometry` for `odometry`.')
    type: str = parameter(
        'differential',
        '`differential` includes skid steer; `odometry` takes the twist of a nav_msgs/Odometry.',
        choices=('differential', 'mecanum', 'odometry'),
    )
    left_wheel_names: tuple[str, ...] = parameter((), 'Joint names, front to rear.')
    right_wheel_names: tuple[str, ...] = parameter((), 'Joint names, front to rear.')
    wheel_radius: float | None = parameter(None, 'Wheel radius, m.', 1e-4, 10)
    wheel_separation: float | None = parameter(None, 'Left wheels to right wheels, m.', 1e-3, 50)
    wheelbase: float | None = parameter(None, 'Front axle to rear axle (mecanum), m.', 1e-3, 50)
    position_scale: float = parameter(1.0, 'Joint position to wheel rad.', -1e6, 1e6)
    velocity_scale: float = parameter(1.0, 'Joint velocity to wheel rad/s.', -1e6, 1e6)
    reversed_wheel_names: tuple[str, ...] = parameter((), 'Joints that count down going forward.')
    distance_scale: float = parameter(1.0, 'True distance over reported distance.', 0.1, 10)
    turn_scale: float = parameter(1.0, 'True turn over reported turn.', 0.1, 10)
    side_scale: float = parameter(1.0, 'Further factor on sideways distance.', 0.1, 10)
    imbalance: float = parameter(0.0, 'Right wheel radius over left, less one.', -0.2, 0.2)
    crab_angle: float = parameter(0.0, 'Direction of travel, left of the x axis, rad.', -0.3, 0.3)
    wheel_noise: float = parameter(
        0.013, 'Error of one wheel after rolling 1 m, m/sqrt(m).', 1e-5, 1, live=True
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
    max_speed: float = parameter(15.0, 'Faster wheels are taken for a fault, m/s.', 0.01, 1e3)


@dataclass
class CalibrationSettings:
    """Which values are learned while driving, and how far off they may be at first."""

    enabled: bool = parameter(True, 'False turns off all self-calibration.')
    wheel_scale: bool = parameter(True, 'Learn the wheel radius.')
    imbalance: bool = parameter(True, 'Learn the difference between the wheels.')
    track: bool = parameter(True, 'Learn the effective wheel separation.')
    side_scale: bool = parameter(True, 'Learn the sideways scale of a mecanum drive.')
    crab_angle: bool = parameter(True, 'Learn the direction of travel, given landmarks or poses.')
    gyro_bias: bool = parameter(True, "Learn each gyro's bias.")
    gyro_scale: bool = parameter(True, "Learn the gyro's scale.")
    compass_offset: bool = parameter(True, 'Learn the offset of each heading in use.')
    range_scale: bool = parameter(True, "Learn each landmark sensor's range scale.")
    wheel_scale_sigma: float = parameter(0.03, 'Prior, as a fraction.', 1e-5, 0.5)
    imbalance_sigma: float = parameter(0.01, 'Prior, as a fraction.', 1e-5, 0.2)
    track_sigma: float | None = parameter(
        None, 'Prior. Unset: 0.5 with a gyro, 0.2 with other sensors, else 0.05.', 1e-5, 1
    )
    side_scale_sigma: float = parameter(0.1, 'Prior, as a fraction.', 1e-5, 0.5)
    crab_angle_sigma: float = parameter(0.02, 'Prior, rad.', 1e-5, 0.3)
    gyro_scale_sigma: float = parameter(0.01, 'Prior, as a fraction.', 1e-5, 0.1)


@dataclass
class MountSettings:
    """A sensor's pose in the base frame. Setting any part overrides `/tf_static`."""

    x: float | None = parameter(None, 'Mounting in the base frame, m.', -100, 100)
    y: float | None = parameter(None, 'Mounting in the base frame, m.', -100, 100)
    z: float | None = parameter(None, 'Mounting in the base frame, m.', -100, 100)
    roll: float | None = parameter(None, 'Mounting, as in URDF, rad.', -6.3, 6.3)
    pitch: float | None = parameter(None, 'Mounting, as in URDF, rad.', -6.3, 6.3)
    yaw: float | None = parameter(None, 'Mounting, as in URDF, rad.', -6.3, 6.3)


@dataclass
class SensorSettings(InputSettings):
    """What every sensor has."""

    type: str = parameter('', 'One of `imu`, `gps`, `landmarks`, `pose`. Unset: the name.')
    frame: str = parameter(
        '', "The sensor's frame, in place of the message's. For `tf`: the one camera to take."
    )
    gate: float = parameter(4.0, 'Outlier threshold, standard deviations.', 1, 1e6, live=True)
    mount: MountSettings = group(MountSettings)


@dataclass
class ImuSettings(SensorSettings):
    """A gyro, and optionally its heading."""

    topic: str = _topic('imu/data')
    gyro_noise: float = parameter(
        3e-4, 'Noise density where the message has none, rad/s/sqrt(Hz).', 1e-7, 1, live=True
    )
    gyro_bias_sigma: float = parameter(0.02, 'Prior on the bias, rad/s.', 1e-7, 0.2)
    gyro_bias_walk: float = parameter(5e-5, 'Drift of the bias, rad/s/sqrt(s).', 0, 0.1, live=True)
    use_message_covariance: bool = parameter(True, 'Use valid stated covariances.', live=True)
    use_heading: bool = parameter(False, 'Fuse the orientation as a compass (0 is east).')
    heading_offset: float = parameter(0.0, 'Added to the heading, rad.', -6.3, 6.3)
    heading_offset_sigma: float = parameter(0.2, 'Prior on the remaining offset, rad.', 1e-5, 3.2)
    heading_deviation_sigma: float = parameter(
        0.05, 'Prior on the error that varies with the heading, rad.', 0, 0.3
    )
    heading_sigma: float = parameter(
        0.05, 'Heading noise where the message has none, rad.', 1e-5, 3.2, live=True
    )
    heading_wander: float = parameter(0.03, 'Slow heading error, rad.', 0, 3.2)
    wander_time: float = parameter(30.0, 'Memory of the slow error, s.', 0.1, 1e6, live=True)
    recovery_time: float = _recovery_time(10.0)


@dataclass
class PositionSettings(SensorSettings):
    """What GPS and pose sensors share."""

    sigma: float = parameter(
        0.1, 'Error on each axis where none is stated, m.', 1e-4, 1e3, live=True
    )
    use_message_covariance: bool = parameter(True, 'Use valid stated covariances.', live=True)
    sigma_scale: float = parameter(
        1.0, 'Factor on the error, stated or not.', 0.01, 100, live=True
    )
    wander_time: float = parameter(5.0, 'Memory of the slow error, s.', 0.01, 1e6, live=True)
    recovery_time: float = _recovery_time(2.0)


@dataclass
class GpsSettings(PositionSettings):
    """A satellite receiver."""

    topic: str = _topic('gps/fix')
    timeout: float = _timeout(5.0)
    sigma: float = parameter(
        2.5, 'Error on each axis where none is stated, m.', 1e-4, 1e3, live=True
    )
    wander_time: float = parameter(60.0, 'Memory of the slow error, s.', 0.01, 1e6, live=True)
    recovery_time: float = _recovery_time(10.0)
    accept_unknown_status: bool = parameter(False, 'Fuse fixes whose status is -2.', live=True)


@dataclass
class PoseSettings(PositionSettings):
    """AMCL, motion capture or an indoor positioning system."""

    topic: str = _topic('pose')
    timeout: float = _timeout(10.0)
    position_only: bool = parameter(False, 'Ignore the orientation.')
    yaw_sigma: float = parameter(
        0.05, 'Yaw error where none is stated, rad.', 1e-5, 3.2, live=True
    )


@dataclass
class LandmarkSettings(SensorSettings):
    """A camera or a laser that sees landmarks. All such sensors share one map."""

    topic: str = parameter('', 'Unset: `landmarks`, or `/tf` for `tf`.')
    timeout: float = _timeout(10.0)
    message: str = parameter(
        'marker_array',
        "A marker's id is the landmark's; `pose_array` has no ids.",
        choices=('marker_array', 'pose_array', 'tf'),
    )
    frame_prefix: str = parameter('', 'For `tf`: what comes before the id, such as `tag36h11:`.')
    map_file: str = parameter('', 'CSV with `id,x,y`, and optionally `var_x,cov_xy,var_y`.')
    discover: bool = parameter(False, 'Add unknown landmarks to the map.')
    range_sigma: float = parameter(0.03, 'Fixed range noise, m.', 0, 100, live=True)
    range_sigma_fraction: float = parameter(0.03, 'Range noise per metre.', 0, 10, live=True)
    bearing_sigma: float = parameter(0.03, 'Bearing noise, rad.', 1e-5, 3.2, live=True)
    range_scale: float = parameter(1.0, 'Reported range over true range.', 0.1, 10)
    range_scale_sigma: float = parameter(0.02, 'Prior on the range scale.', 1e-5, 0.5)
    range_is_depth: bool = parameter(
        False, "The reported range is really the distance along the sensor's axis."
    )
    max_range: float = parameter(100.0, 'Farther sightings are ignored, m.', 0.1, 1e4, live=True)
    wander: float = parameter(0.0, 'Slow position error shared by all sightings, m.', 0, 10)
    wander_time: float = parameter(10.0, 'Memory of the slow error, s.', 0.1, 1e6, live=True)
    recovery_time: float = _recovery_time(1.0)


SENSOR_SETTINGS: dict[str, type[SensorSettings]] = {
    'imu': ImuSettings,
    'gps': GpsSettings,
    'landmarks': LandmarkSettings,
    'pose': PoseSettings,
}


@dataclass
class DatumSettings:
    """The origin of the map frame. Unset: where the first good fixes agree."""

    latitude: float | None = parameter(None, "The map's origin, degrees north.", -90, 90)
    longitude: float | None = parameter(None, "The map's origin, degrees east.", -180, 180)
    altitude: float | None = parameter(None, 'Its height above the ellipsoid, m.', -1e3, 1e4)


@dataclass
class InitialPoseSettings:
    """Where the robot starts. Unset: found from the sensors."""

    x: float | None = parameter(None, 'Start position, m.', -1e8, 1e8)
    y: float | None = parameter(None, 'Start position, m.', -1e8, 1e8)
    yaw: float | None = parameter(None, 'Start heading, rad.', -6.3, 6.3)
    position_sigma: float | None = parameter(
        None, 'Unset: 0.25 m, or 1 mm where the start pose defines the frame.', 1e-6, 1e4
    )
    yaw_sigma: float | None = parameter(
        None, 'Unset: 0.1 rad, or 1 mrad where the start pose defines the frame.', 1e-6, 3.2
    )


@dataclass
class Settings:
    """A whole configuration."""

    map_frame: str = parameter('map', 'The world frame (REP 105).')
    odom_frame: str = parameter('odom', 'The continuous frame.')
    base_link_frame: str = parameter('base_link', "The robot's frame, between its wheels.")
    publish_tf: bool = parameter(True, 'False turns off both transforms.')
    publish_odom_tf: bool = parameter(True, 'Publish `odom` to `base_link`.')
    publish_map_tf: bool = parameter(True, 'Publish `map` to `odom`.')
    transform_tolerance: float = parameter(0.0, 'Post-dates `map` to `odom`, s.', 0, 10)
    max_output_rate: float = parameter(0.0, 'Hz; 0 publishes at every wheel tick.', 0, 1e4)
    history: float = parameter(1.0, 'How late a measurement may be, s.', 0.1, 30)
    state_file: str = parameter('', 'Loaded at start; saved while driving and at shutdown.')
    restore_pose: bool = parameter(True, 'Take the pose from `state_file` too.')
    max_discovered_landmarks: int = parameter(500, 'Limit on landmarks being mapped.', 1, 1000)
    sensors: tuple[str, ...] = parameter((), 'Sensor names; each has a group of parameters.')
    drive: DriveSettings = group(DriveSettings)
    calibration: CalibrationSettings = group(CalibrationSettings)
    datum: DatumSettings = group(DatumSettings)
    initial_pose: InitialPoseSettings = group(InitialPoseSettings)
    sensor: dict[str, SensorSettings] = field(default_factory=dict)
    doubts: tuple[str, ...] = ()
    """Warnings about values that are allowed, but may not be what was meant."""
    foreign: tuple[str, ...] = ()
    """Names that were passed over as other nodes'."""
    use_sim_time: bool = False

    @property
    def has_map_frame(self) -> bool:
        """Whether any sensor places the robot in the world."""
        return any(sensor.type != 'imu' for sensor in self.sensor.values())

    @property
    def maps_landmarks(self) -> bool:
        """Whether any sensor adds landmarks to the map."""
        return any(isinstance(s, LandmarkSettings) and s.discover for s in self.sensor.values())

    @property
    def world_frame(self) -> str:
        """The frame of `odometry/filtered`."""
        return self.map_frame if self.has_map_frame else self.odom_frame

    @property
    def inputs(self) -> dict[str, InputSettings]:
        """The drive and the sensors, by name."""
        return {'drive': self.drive, **self.sensor}

    def slots(self) -> dict[str, Slot]:
        """Return all parameters by name."""
        found = dict(slots_of(self))
        for name, sensor in self.sensor.items():
            found.update(slots_of(sensor, f'{name}.'))
        return found
