"""The parameters that every robot has. Drives and sensors declare their own. Units are SI."""

import enum
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

from kf_localization.parameters.declaration import (
    ANY_ANGLE,
    ANY_MOUNT,
    TINY,
    Slot,
    group,
    parameter,
    slots_of,
)

DRIVE = 'drive'
"""The name of the drive's parameter group, and of its input."""
PATH_PARAMETERS = ('map_file', 'state_file')
_T = TypeVar('_T')


class Sense(enum.Flag):
    """What a sensor tells the filter. Other parts ask this, and never for its type."""

    NOTHING = 0
    TURN = enum.auto()
    """How fast the robot turns."""
    TILT = enum.auto()
    """Which way is up."""
    NORTH = enum.auto()
    """The robot's heading on the Earth."""
    POSITION = enum.auto()
    """The robot's position in the map, with no other knowledge."""
    EARTH = enum.auto()
    """That position is a place on the Earth."""
    YAW = enum.auto()
    """Which way it faces in the map, apart from which way it goes."""
    FEATURES = enum.auto()
    """Where it is among the map's points."""
    SURVEY = enum.auto()
    """The sensor comes with a map of such points."""
    MAPPING = enum.auto()
    """The sensor adds such points to the map."""
    MOTION = enum.auto()
    """It measures how the robot moves, and not where it is."""
    COURSE = enum.auto()
    """It measures that motion against east and north."""
    SEARCH = enum.auto()
    """It can find a robot that is lost."""


def topic_parameter(default: str) -> Any:
    """Declare an input's topic."""
    return parameter(default, 'Topic to subscribe to.')


def timeout_parameter(default: float) -> Any:
    """Declare how long an input may be silent."""
    return parameter(default, 'Silence after which a warning is given, s.', 0.1, 1e9, live=True)


def recovery_parameter(default: float) -> Any:
    """Declare how long a sensor must insist before it is believed."""
    text = 'How long rejected measurements must agree before they overrule the filter, s.'
    return parameter(default, text, 0.1, 1e9, live=True)


@dataclass
class InputSettings:
    """What every input has."""

    topic: str = parameter('', 'Topic to subscribe to. Unset: the usual one for its type.')
    time_offset: float = parameter(0.0, 'Added to every stamp, s.', -4e9, 4e9, calibrated=True)
    timeout: float = timeout_parameter(2.0)
    type: str = parameter('', 'Its type, such as `gps`. Unset: its name.')


@dataclass
class MountSettings:
    """A sensor's pose in the base frame. Setting any part overrides `/tf_static`."""

    x: float | None = parameter(None, 'Mounting in the base frame, m.', *ANY_MOUNT)
    y: float | None = parameter(None, 'Mounting in the base frame, m.', *ANY_MOUNT)
    z: float | None = parameter(None, 'Mounting in the base frame, m.', *ANY_MOUNT)
    roll: float | None = parameter(None, 'Mounting, as in URDF, rad.', *ANY_ANGLE)
    pitch: float | None = parameter(None, 'Mounting, as in URDF, rad.', *ANY_ANGLE)
    yaw: float | None = parameter(None, 'Mounting, as in URDF, rad.', *ANY_ANGLE)


@dataclass
class SensorSettings(InputSettings):
    """What every sensor has."""

    enabled: bool = parameter(
        True, 'While false, it is not fused and gives no warning.', live=True
    )
    frame: str = parameter(
        '', "The sensor's frame, in place of the message's. For `tf`: the one camera to take."
    )
    gate: float = parameter(4.0, 'Outlier threshold, standard deviations.', 1, 1e6, live=True)
    mount: MountSettings = group(MountSettings)

    @property
    def senses(self) -> Sense:
        """What the sensor tells the filter, as it is set up."""
        return Sense.NOTHING


@dataclass
class CalibrationSettings:
    """The drive and the sensors add their own switches to this group."""

    enabled: bool = parameter(True, 'False turns off all self-calibration.')
    noise: bool = parameter(True, 'Learn the noises, starting from the given ones.')
    time_offset: bool = parameter(True, "Learn what is left of each sensor's time offset.")
    time_offset_sigma: float = parameter(0.06, 'Prior, s.', TINY, 1)


@dataclass
class DatumSettings:
    """The origin of the map frame. Unset: where the first good fixes agree."""

    latitude: float | None = parameter(None, "The map's origin, degrees north.", -90, 90)
    longitude: float | None = parameter(None, "The map's origin, degrees east.", -180, 180)
    altitude: float | None = parameter(None, 'Its height above the ellipsoid, m.', -1e3, 1e4)
    yaw: float = parameter(0.0, "From east to the map's x axis, anticlockwise, rad.", *ANY_ANGLE)
    learn: bool = parameter(
        False, 'Poses, landmarks or beacons hold the map; find its place and yaw from the fixes.'
    )


@dataclass
class InitialPoseSettings:
    """Where the robot starts. Unset: found from the sensors."""

    x: float | None = parameter(None, 'Start position, m.', -1e8, 1e8)
    y: float | None = parameter(None, 'Start position, m.', -1e8, 1e8)
    yaw: float | None = parameter(None, 'Start heading, rad.', *ANY_ANGLE)
    position_sigma: float | None = parameter(
        None, 'Unset: 0.25 m, or 1 mm where the start pose defines the frame.', 1e-6, 1e4
    )
    yaw_sigma: float | None = parameter(
        None, 'Unset: 0.1 rad, or 1 mrad where the start pose defines the frame.', 1e-6, 3.2
    )


@dataclass
class Settings:
    """A whole configuration."""

    earth_frame: str = parameter('earth', 'The frame that is centred on the Earth (REP 105).')
    map_frame: str = parameter('map', 'The world frame (REP 105).')
    odom_frame: str = parameter('odom', 'The continuous frame.')
    base_link_frame: str = parameter(
        'base_link', "The root of the robot's own frames: the link of its URDF that has no parent."
    )
    publish_tf: bool = parameter(True, 'False turns off all transforms.')
    publish_odom_tf: bool = parameter(True, 'Publish `odom` to `base_link`.')
    publish_map_tf: bool = parameter(True, 'Publish `map` to `odom`.')
    publish_earth_tf: bool = parameter(False, 'Publish `earth` to `map`, on `/tf_static`.')
    transform_tolerance: float = parameter(0.0, 'Post-dates `map` to `odom`, s.', 0, 10)
    correction_speed: float = parameter(
        0.1,
        'How fast small corrections move `map` to `odom`, m/s; 0 for at once.',
        0,
        100,
        live=True,
    )
    predict_to_current_time: bool = parameter(
        False, "Publish for the present, and not for the wheels' latest stamp."
    )
    disabled_at_startup: bool = parameter(False, 'Do nothing until `enable` is called.')
    autostart: bool = parameter(False, 'The managed node configures and activates itself.')
    max_output_rate: float = parameter(0.0, 'Hz; 0 publishes at every wheel tick.', 0, 1e4)
    silent_output_rate: float = parameter(
        20.0, 'While the wheels send nothing, or there are none, Hz; 0 publishes nothing.', 0, 200
    )
    two_d_mode: bool = parameter(True, 'False publishes z, roll and pitch too.')
    history: float = parameter(1.0, 'How late a measurement may be, s.', 0.1, 30)
    state_file: str = parameter('', 'Loaded at start; saved while driving and at shutdown.')
    restore_pose: bool = parameter(True, 'Take the pose from `state_file` too.')
    sensors: tuple[str, ...] = parameter((), 'Sensor names; each has a group of parameters.')
    drive: InputSettings = group(InputSettings)
    calibration: CalibrationSettings = group(CalibrationSettings)
    datum: DatumSettings = group(DatumSettings)
    initial_pose: InitialPoseSettings = group(InitialPoseSettings)
    sensor: dict[str, SensorSettings] = field(default_factory=dict)
    """The settings of each sensor in `sensors`, by its name."""
    additions: list[tuple[str, Any]] = field(default_factory=list)
    """Settings that a type of sensor or drive keeps outside its own group, and their prefix."""
    doubts: tuple[str, ...] = ()
    """Warnings about values that are allowed, but may not be what was meant."""
    foreign: tuple[str, ...] = ()
    """Names that were passed over as other nodes'."""
    use_sim_time: bool = False
    other_drive_topic: str = ''
    """What serves in place of a default `drive.topic` that nothing publishes."""

    def senses(self, wanted: Sense) -> bool:
        """Tell whether any sensor has any of these senses."""
        return any(sensor.senses & wanted for sensor in self.sensor.values())

    def addition(self, section: type[_T]) -> _T:
        """Return the added settings of a class."""
        return next(each for _, each in self.additions if isinstance(each, section))

    @property
    def learns_noises(self) -> bool:
        """Whether the configured noises are only where the learning starts."""
        return self.calibration.enabled and self.calibration.noise

    @property
    def has_map_frame(self) -> bool:
        """Whether any sensor places the robot in the world."""
        return self.senses(Sense.POSITION | Sense.FEATURES)

    @cached_property
    def map_holders(self) -> frozenset[str]:
        """The sensors that know the map frame by other means than its place on Earth."""
        senses = Sense.POSITION | (Sense.FEATURES if self.datum.learn else Sense.SURVEY)
        sensors = self.sensor.items()
        return frozenset(
            n for n, s in sensors if s.senses & senses and Sense.EARTH not in s.senses
        )

    @property
    def checks_wheels(self) -> bool:
        """Whether any sensor can tell how far the robot has really gone."""
        return self.senses(Sense.POSITION | Sense.FEATURES | Sense.MOTION)

    @property
    def world_frame(self) -> str:
        """The frame of `odometry/filtered`."""
        return self.map_frame if self.has_map_frame else self.odom_frame

    @property
    def inputs(self) -> dict[str, InputSettings]:
        """The drive, if it is read, and the sensors, by name."""
        return {DRIVE: self.drive, **self.sensor} if self.has_wheels else {**self.sensor}

    @property
    def has_wheels(self) -> bool:
        """Whether the drive sends anything."""
        return self.drive.type != 'none'

    def slots(self) -> dict[str, Slot]:
        """Return all parameters by name."""
        found = dict(slots_of(self))
        for prefix, section in self.additions:
            found.update(slots_of(section, prefix))
        for name, sensor in self.sensor.items():
            found.update(slots_of(sensor, f'{name}.'))
        return found
