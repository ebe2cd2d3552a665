"""What every type of drive provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, cast

from kf_localization.drives.kinematics import Kinematics, Wheel
from kf_localization.drives.settings import DriveSettings
from kf_localization.health.record import Health
from kf_localization.messages.frames import StaticFrames
from kf_localization.models.planar import TwistVariance
from kf_localization.parameters.schema import Settings

NO_VARIANCE = TwistVariance(0.0, 0.0, 0.0)
"""The stated variance of a message that states none."""
USUAL_SEPARATION = 0.5
"""The wheel separation that sizes the priors and the turn's noise where none is given, m."""
MAX_BRIDGE = 10.0
"""A speed is integrated over no more of a gap than this, since it may not have held, s."""


@dataclass(slots=True)
class WheelTick:
    """One reading of all the wheels, as their motion at the rims since the last one.

    Each sequence has an entry for each column of the drive's `Kinematics`.
    """

    time: float
    """The estimator's time at the end of the motion, s."""
    travel: Sequence[float]
    """The distances, m."""
    speed: Sequence[float]
    """The speeds, m/s."""
    sampled: bool = False
    """Whether the travel was not counted, but integrated from speeds or guessed."""
    guessed: bool = False
    """Whether a reading was refused or missing, so that the travel carries on what was before."""
    stated_variance: TwistVariance = NO_VARIANCE
    """The variance of the body's velocity, where the message states one, (m/s)^2 and (rad/s)^2."""
    resolution: float = 0.0
    """One encoder count at the rim, m; zero where that is not known."""
    knows_turn: bool = True
    """Whether the travel shows the turn, which some drivers' odometry leaves out."""
    rolled: Sequence[float] = ()
    """How far each column's wheel rolled, m; empty unless steering makes that exceed `travel`."""


class DriveReader(Protocol):
    """Turns records into ticks in two steps, between which the clock decides on their time."""

    def gather(self, record: Any, arrival: int, /) -> bool:
        """Note a message and its arrival, ns; tell whether there is now enough for a tick."""

    def counted_on(self, dt: float) -> bool | None:
        """Tell whether what was gathered could come `dt` seconds after the last tick.

        The clock asks this when stamps jump, to tell a clock that was set from a robot that began
        anew. None means that the reader cannot tell.
        """

    def discard(self) -> None:
        """Drop what was gathered."""

    def tick(self, time: float) -> WheelTick:
        """Turn what was gathered into a tick at a time of the estimator, s."""


class Drive(ABC):
    """One type of drive. Its docstring's first line goes into the parameter reference."""

    message_type: ClassVar[str]
    """The type of message that it takes; empty if it takes none."""
    other_types: ClassVar[tuple[str, ...]] = ()
    """The types that it takes as well, where the topic is found to carry one."""
    default_topic: ClassVar[str]
    other_topic: ClassVar[str] = ''
    """A topic that serves where none is given, and only this one is there."""
    other_words: ClassVar[str]
    """A pattern for what people write when they mean this type."""
    lever_lengths: ClassVar[tuple[str, ...]] = ()
    """The parameters that add up to `Kinematics.lever`; none if the driver applies them."""
    strafes: ClassVar[bool] = False
    """Whether it can move sideways."""
    has_sideways_errors: ClassVar[bool] = False
    """Whether its sideways motion comes from the wheels, and so has errors as the forward has."""

    def __init__(self, settings: Settings) -> None:
        self.all_settings = settings
        self.settings = cast(DriveSettings, settings.drive)

    @property
    def lengths(self) -> tuple[str, ...]:
        """The parameters that place the wheels."""
        return self.lever_lengths

    @property
    def skids(self) -> bool:
        """Whether its geometry alone shows that it turns by skidding."""
        return False

    @property
    def veer_by_steering(self) -> float:
        """The curvature that a steering offset of 1 rad adds to driving ahead, 1/m."""
        return 0.0

    def wheels(self) -> list[Wheel]:
        """Return the wheels that are read one by one; none if the driver applies the geometry."""
        return []

    def check(self, given: Mapping[str, Any]) -> list[str]:
        """Refuse settings that cannot work; return warnings about those that may not be meant.

        `given` has the parameters that the user set, by their full names.
        """
        return []

    @abstractmethod
    def kinematics(self) -> Kinematics:
        """Return how the wheels move the body."""

    @abstractmethod
    def reader(self, health: Health, frames: StaticFrames) -> DriveReader | None:
        """Return a reader for its messages, if it has any."""
