"""What every type of sensor provides. Only `reader` and `updater` have no default."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar, cast

from kf_localization.estimator.calibration import Constant, LearnedNoise, Report, Suggestions
from kf_localization.estimator.hypotheses import Mode
from kf_localization.estimator.layout import Layout, State
from kf_localization.estimator.parts import Measurement, Updater
from kf_localization.health import causes
from kf_localization.health.outcome import OUTLIER, Notice
from kf_localization.health.record import Health, Innovations, InputHealth
from kf_localization.messages.frames import Mounting, StaticFrames
from kf_localization.models.planar import Point, Pose
from kf_localization.motion.tilt.state import TiltSource
from kf_localization.motion.turn import TurnSource
from kf_localization.parameters.schema import SensorSettings, Settings
from kf_localization.site.georeference import Georeference
from kf_localization.site.landmark_map import Landmark, LandmarkMap


class Context(NamedTuple):
    """The parts of the pipeline that sensors use."""

    settings: Settings
    health: Health
    frames: StaticFrames
    georeference: Georeference
    landmarks: LandmarkMap


_S = TypeVar('_S', bound=SensorSettings)


class Reader(ABC, Generic[_S]):
    """Checks one sensor's records and turns them into measurements in the base frame."""

    message_type: str
    other_types: Sequence[str] = ()
    """What it takes as well, where the topic is found to carry that."""
    follows_joints = False
    """Whether its sensor may be on a moving joint."""

    def __init__(self, name: str, settings: _S, context: Context) -> None:
        self.name, self.context, self.health = name, context, context.health
        self.settings, base = settings, context.settings.base_link_frame
        self.mounting = Mounting(name, settings, base, context.frames, context.health)

    def split(self, record: Any) -> Sequence[Any] | None:
        """Return a message's parts of one stamp each, or None if it is not for this sensor."""
        return (record,)

    def key(self, record: Any) -> Hashable:
        """Return what a repeat of this part would share with it."""
        stamp: int = record.stamp
        return stamp

    @abstractmethod
    def read(self, record: Any, time: float) -> Sequence[Measurement]:
        """Return the measurements in one part, counting it as rejected if there are none."""


MOST_REJECTED = 0.3
NOT_BY_WHEELS = re.compile(
    r'lidar|laser|scan|icp|visual|slam|camera|zed|t265|rf2o|[vl]io\b|\bvo\b|flow|radar|dvl'
    r'|gps|gnss|ublox|fix'
)
"""In the name of a topic of odometry or velocities."""
MOTION_CAPTURE = re.compile(r'mocap|vicon|vrpn|optitrack|qualisys|natnet|rigid_bod', re.IGNORECASE)
A_WISH = re.compile(r'goal|target|setpoint|waypoint|carrot|lookahead|desired|command|cmd')
"""In the name of a topic of poses that the robot should reach."""
_HIGH_NIS = 2.5
"""A mean NIS above this is no longer chance, nor a noise that is roughly right."""
_NOTABLE_DELAY = 0.04


class SensorUpdater(Updater):
    """A sensor's part in the filter, which may also serve dead reckoning."""

    turn_source: TurnSource | None = None
    tilt_source: TiltSource | None = None
    noises: Sequence[LearnedNoise] = ()
    """What it learns, to be reported and saved with the calibration."""


class Draft(Protocol):
    """The bag that `kfloc init` has read, and the file that it is writing."""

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
    """A measurement as RViz and the report draw it, in the map."""

    points: Sequence[Point] = ()
    rays: Sequence[tuple[Point, Point]] = ()


class Sensor(ABC, Generic[_S]):
    """One configured sensor. It keeps no state: its reader and its updater do."""

    settings_type: ClassVar[type[SensorSettings]]
    additions: ClassVar[Sequence[tuple[str, type]]] = ()
    """Settings that all sensors of the type share, each class with the prefix of its names."""
    message_types: ClassVar[Sequence[str]] = ()
    """What `draft` looks at."""
    noise_advice: ClassVar[str] = 'the noise of {0}'
    """Names the parameters that set its noise; `{0}` is the sensor's name."""
    search_takes: ClassVar[str] = ''
    """What it needs in order to find the pose, in a few words."""

    def __init__(self, name: str, settings: Settings) -> None:
        self.name, self.all_settings = name, settings
        self.settings = cast(_S, settings.sensor[name])

    # Setting up.

    def check(self) -> None:
        """Complete its settings, and raise an InputError if they cannot work."""

    def survey(self, warn: Callable[[str], None]) -> Mapping[int, Landmark]:
        """Read the part of the map that it brings."""
        return {}

    # Estimating.

    @abstractmethod
    def reader(self, context: Context) -> Reader[Any]:
        """Return what turns its messages into measurements."""

    def states(self, anchored: bool) -> list[State]:
        """Return what it adds to the state, each named after the sensor."""
        return []

    def modes(self) -> list[Mode]:
        """Return the ways in which it may fall short, each of which becomes a hypothesis."""
        return []

    @abstractmethod
    def updater(self, layout: Layout, context: Context) -> SensorUpdater:
        """Return what fuses its measurements."""

    def advise(self, seen: Innovations, record: InputHealth) -> list[Notice]:
        """Say what its recent innovations show to be wrong."""
        noise, nis = self.noise_advice.format(self.name), seen.mean_nis
        if (outliers := seen.shares.get(OUTLIER, 0.0)) > MOST_REJECTED:
            return [causes.MANY_OUTLIERS.about(share=outliers, noise=noise)]
        if nis is not None and nis > _HIGH_NIS:
            return [causes.HIGH_NIS.about(nis=nis, noise=noise)]
        return []

    # For the tools.

    @classmethod
    def draft(cls, draft: Draft) -> None:
        """Add the sensors of this type that a bag shows, for `kfloc init`."""

    def hindsight(self, learned: Report) -> Suggestions:
        """Return parameters of its group for `kfloc tune`, given its part of the calibration."""
        if (offset := learned.get('time_offset')) is None:
            return {}
        value = self.settings.time_offset + offset['value']
        return {'time_offset': Constant(value, offset['sigma'], _NOTABLE_DELAY)}

    def resized(self, factor: float, error: float) -> dict[str, float]:
        """Return parameters that scale the ellipse, given the true `error` on each axis, m."""
        return {}

    def freeze_map(self) -> None:
        """Change its settings for the smoother's second run, on the finished map."""

    def beacons(self) -> Mapping[int, Landmark]:
        """Return the places that it measures against, but that are not in the shared map."""
        return {}

    def marks(self, measurement: Any, pose: Pose) -> Marks:
        """Return how to draw a measurement that was taken at `pose`."""
        return Marks()
