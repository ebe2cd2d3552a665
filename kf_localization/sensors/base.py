"""The base classes of a type of sensor.

A `Sensor` describes the type, and builds its two working parts. The `Reader` turns messages into
measurements as they arrive. The `SensorUpdater` fuses those in the order of their stamps.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar, cast

from kf_localization.estimator.calibration import Constant, LearnedNoise, Report, Suggestions
from kf_localization.estimator.hypotheses import Mode
from kf_localization.estimator.layout import Layout, State
from kf_localization.estimator.parts import Measurement, Updater
from kf_localization.health import causes
from kf_localization.health.input_health import Innovations, InputHealth
from kf_localization.health.notice import Notice
from kf_localization.health.outcome import OUTLIER
from kf_localization.health.record import Health
from kf_localization.messages.frames import Mounting, StaticFrames
from kf_localization.models.planar import Point, Pose
from kf_localization.motion.tilt.state import TiltSource
from kf_localization.motion.turn import TurnSource
from kf_localization.parameters.schema import SensorSettings, Settings
from kf_localization.site.georeference import Georeference
from kf_localization.site.landmark_map import Landmark, LandmarkMap

MOST_OUTLIER_SHARE = 0.3
"""The share of a sensor's recent measurements that may be outliers before that is a warning."""
_HIGH_NIS = 2.5
"""A mean NIS above this is no longer chance, nor a noise that is roughly right."""
_TIME_OFFSET_RESOLUTION = 0.04
"""`kfloc tune` takes a time offset as revealed if it is known better than this, s."""

NON_WHEEL_TOPIC = re.compile(
    r'lidar|laser|scan|icp|visual|slam|camera|zed|t265|rf2o|[vl]io\b|\bvo\b|flow|radar|dvl'
    r'|gps|gnss|ublox|fix'
)
"""Matches the name of a topic whose odometry or velocities do not come from the wheels."""
MOTION_CAPTURE_TOPIC = re.compile(
    r'mocap|vicon|vrpn|optitrack|qualisys|natnet|rigid_bod', re.IGNORECASE
)
"""Matches the name of a topic of a motion capture system."""
GOAL_TOPIC = re.compile(r'goal|target|setpoint|waypoint|carrot|lookahead|desired|command|cmd')
"""Matches the name of a topic of goals or commands, which are no measurements."""

_S = TypeVar('_S', bound=SensorSettings)


class Context(NamedTuple):
    """The parts of the pipeline that sensors use."""

    settings: Settings
    health: Health
    frames: StaticFrames
    georeference: Georeference
    landmarks: LandmarkMap


class Reader(ABC, Generic[_S]):
    """Checks one sensor's records and turns them into measurements in the base frame.

    A record holds a message's fields, unchecked. The reader sees each one once, in the order of
    arrival, and never sees the filter's state.
    """

    message_type: str
    """The ROS type that the sensor's topic usually carries."""
    other_types: Sequence[str] = ()
    """Further ROS types that the reader takes, where the topic is found to carry one."""
    follows_joints = False
    """Whether the sensor may be mounted on a moving joint."""

    def __init__(self, name: str, settings: _S, context: Context) -> None:
        self.name = name
        self.settings = settings
        self.context = context
        self.health = context.health
        base_frame = context.settings.base_link_frame
        self.mounting = Mounting(name, settings, base_frame, context.frames, context.health)

    def split(self, record: Any) -> Sequence[Any] | None:
        """Return a message's parts of one stamp each, or None if it is not for this sensor."""
        return (record,)

    def key(self, record: Any) -> Hashable:
        """Return the key by which a duplicate of this part is recognised."""
        stamp: int = record.stamp
        return stamp

    @abstractmethod
    def read(self, record: Any, time: float) -> Sequence[Measurement]:
        """Return the measurements in one part, counting it as rejected if there are none.

        `time` is the part's stamp on the estimator's clock, s.
        """


class SensorUpdater(Updater):
    """Fuses one sensor's measurements into the filter.

    All updaters share one shape, of which `sensors/position/updater.py` is the example. `apply`
    reads from top to bottom as these steps. Each is a short method, and an updater leaves out
    those that it has no use for.

    1. `_prepare` brings the measurement into the model's frame, and attaches the learned noises.
       It may refuse the measurement instead.
    2. `_check_restored_pose` tests a pose that came from the state file, and may give it up.
    3. `_search` runs while the pose is not found, and hands the measurement to `estimator.search`.
    4. `_fuse` runs otherwise. It gates the measurement and updates the belief.
    5. `_recover` follows `_fuse` when refusals last, since the filter may be what is wrong.
    6. `_learn` updates the learned noises, and checks the calibration.

    `apply` then returns the `Outcome`s. Each condition on the way is a boolean with a name.

    A late message makes `apply` run again on an earlier snapshot. So an updater keeps all that it
    remembers in a `Memory`, and returns a warning in an `Outcome` instead of raising it.
    """

    turn_source: TurnSource | None = None
    """The sensor's gyro, if it has one for dead reckoning."""
    tilt_source: TiltSource | None = None
    """The sensor's readings for the tilt filter, if it has any."""
    noises: Sequence[LearnedNoise] = ()
    """The noises that the updater learns, which are reported and saved with the calibration."""


class Draft(Protocol):
    """The bag that `kfloc init` has read, and the parameter file that it is writing."""

    def recorded(self, *message_types: str) -> Sequence[tuple[str, str, Sequence[Any]]]:
        """Return the topic, type and first records of each such free topic, busiest first."""

    def add_sensor(self, topic: str, frame: str = '') -> str:
        """List a sensor of the type that is being drafted, and return its name."""

    def put(self, name: str, value: Any, comment: str = '') -> None:
        """Set a parameter. None leaves it for the user to fill in."""

    def doubt(self, name: str, text: str) -> None:
        """Mark a parameter or a group as a guess, which the user should check."""

    def file_with_bag(self, name: str) -> str | None:
        """Return the path from the draft to a file that lies in the bag's folder."""


class Marks(NamedTuple):
    """A measurement as RViz and the report draw it, in the map frame."""

    points: Sequence[Point] = ()
    rays: Sequence[tuple[Point, Point]] = ()
    """Lines from the sensor to what it has measured."""


class Sensor(ABC, Generic[_S]):
    """One configured sensor, which declares its states and builds its reader and its updater.

    Only `reader` and `updater` have no default. What changes during a run is kept by those two.
    """

    settings_type: ClassVar[type[SensorSettings]]
    """The dataclass that declares the parameters of one sensor of this type."""
    additions: ClassVar[Sequence[tuple[str, type]]] = ()
    """Settings that all sensors of the type share, each class with the prefix of its names."""
    message_types: ClassVar[Sequence[str]] = ()
    """The ROS types of the topics that `draft` looks at."""
    noise_advice: ClassVar[str] = 'the noise of {0}'
    """Words for a warning, naming the parameters that set the noise. `{0}` is the sensor."""
    search_takes: ClassVar[str] = ''
    """Words for a warning, saying what the sensor needs in order to find the pose."""

    def __init__(self, name: str, settings: Settings) -> None:
        self.name = name
        self.all_settings = settings
        self.settings = cast(_S, settings.sensor[name])

    # Setting up.

    def check(self) -> None:
        """Complete the sensor's settings, and raise an InputError if they cannot work."""

    def survey(self, warn: Callable[[str], None]) -> Mapping[int, Landmark]:
        """Read the surveyed landmarks that the sensor adds to the shared map, by id."""
        return {}

    # Estimating.

    @abstractmethod
    def reader(self, context: Context) -> Reader[Any]:
        """Return the reader that turns the sensor's messages into measurements."""

    def states(self, anchored: bool) -> list[State]:
        """Return the states that the sensor adds to the filter, each named after the sensor.

        `anchored` tells whether anything but the start pose fixes the map frame.
        """
        return []

    def modes(self) -> list[Mode]:
        """Return the ways in which the sensor may fall short. Each becomes a hypothesis."""
        return []

    @abstractmethod
    def updater(self, layout: Layout, context: Context) -> SensorUpdater:
        """Return the updater that fuses the sensor's measurements."""

    def advise(self, seen: Innovations, record: InputHealth) -> list[Notice]:
        """Return the warnings that the sensor's recent innovations call for."""
        noise = self.noise_advice.format(self.name)
        outlier_share = seen.shares.get(OUTLIER, 0.0)
        if outlier_share > MOST_OUTLIER_SHARE:
            return [causes.MANY_OUTLIERS.about(share=outlier_share, noise=noise)]
        if seen.mean_nis is not None and seen.mean_nis > _HIGH_NIS:
            return [causes.HIGH_NIS.about(nis=seen.mean_nis, noise=noise)]
        return []

    # For the tools.

    @classmethod
    def draft(cls, draft: Draft) -> None:
        """Add the sensors of this type that a bag shows, for `kfloc init`."""

    def hindsight(self, learned: Report) -> Suggestions:
        """Suggest parameters for `kfloc tune`, given the sensor's part of a run's calibration."""
        remaining = learned.get('time_offset')
        if remaining is None:
            return {}
        time_offset = Constant(
            value=self.settings.time_offset + remaining['value'],
            sigma=remaining['sigma'],
            resolution=_TIME_OFFSET_RESOLUTION,
        )
        return {'time_offset': time_offset}

    def resized(self, factor: float, error: float) -> dict[str, float]:
        """Return the parameters that would scale the published ellipse by `factor`.

        `error` is the position's true error on each axis, m.
        """
        return {}

    def freeze_map(self) -> None:
        """Change the sensor's settings for the smoother's second run, on the finished map."""

    def beacons(self) -> Mapping[int, Landmark]:
        """Return the places that the sensor measures against, but that are not in the map."""
        return {}

    def marks(self, measurement: Any, pose: Pose) -> Marks:
        """Return how to draw a measurement that was taken at `pose`."""
        return Marks()
