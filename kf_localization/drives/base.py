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
USUAL_SEPARATION = 0.5
"""It sizes the priors and the turn's first noise, where the real one is not given, m."""
MAX_BRIDGE = 10.0
"""A speed is not taken to hold for longer, s."""


@dataclass(slots=True)
class WheelTick:
    """Wheel motion since the last tick, at the rims, in the order of the kinematics' columns."""

    time: float
    travel: Sequence[float]
    speed: Sequence[float]
    sampled: bool = False
    """True where the travel was not counted, but integrated from speeds or guessed."""
    guessed: bool = False
    stated_variance: TwistVariance = NO_VARIANCE
    """Where the message gives one."""
    resolution: float = 0.0
    """One encoder count at the rim, where that is known."""
    knows_turn: bool = True
    rolled: Sequence[float] = ()
    """For each column, how far its wheel rolled, where steering makes that more than `travel`."""


class DriveReader(Protocol):
    """Turns records into ticks in two steps, between which the clock decides on their time."""

    def gather(self, record: Any, arrival: int, /) -> bool:
        """Note a message; tell whether there is now enough for a tick."""

    def counted_on(self, dt: float) -> bool | None:
        """Tell whether what was gathered follows from the last tick; None if it cannot tell."""

    def discard(self) -> None:
        """Drop what was gathered."""

    def tick(self, time: float) -> WheelTick:
        """Turn what was gathered into a tick."""


class Drive(ABC):
    """One type of drive. Its docstring's first line goes into the parameter reference."""

    message_type: ClassVar[str]
    other_types: ClassVar[tuple[str, ...]] = ()
    """What it takes as well, where the topic is found to carry that."""
    default_topic: ClassVar[str]
    other_topic: ClassVar[str] = ''
    """Serves where no topic is given, and only this one is there."""
    other_words: ClassVar[str]
    """A pattern for what people write when they mean this type."""
    lever_lengths: ClassVar[tuple[str, ...]] = ()
    """The parameters that add up to the lever; none where the driver applies the geometry."""
    strafes: ClassVar[bool] = False
    has_sideways_errors: ClassVar[bool] = False
    """Whether its sideways motion comes from the wheels, and so has errors as the forward has."""

    def __init__(self, settings: Settings) -> None:
        self.all_settings, self.settings = settings, cast(DriveSettings, settings.drive)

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
        """Return those that are read one by one; none where the driver applies the geometry."""
        return []

    def check(self, given: Mapping[str, Any]) -> list[str]:
        """Refuse settings that cannot work; return warnings about those that may not be meant."""
        return []

    @abstractmethod
    def kinematics(self) -> Kinematics:
        """Return how the wheels move the body."""

    @abstractmethod
    def reader(self, health: Health, frames: StaticFrames) -> DriveReader | None:
        """Return a reader for its messages, if it has any."""
