"""The parameters of any sensor that measures motion."""

from dataclasses import dataclass

from kf_localization.parameters.declaration import parameter
from kf_localization.parameters.schema import Sense, SensorSettings

_SCALE_SIGMA_BESIDE_WHEELS = 0.1
"""A wide prior on the sensor's scale, which leaves the distance to the wheels."""
_SCALE_SIGMA_ALONE = 0.02
"""A narrow one, for a sensor that is itself the measure of distance."""


@dataclass
class MotionSettings(SensorSettings):
    """What odometry and velocity sensors share."""

    use_forward: bool = parameter(True, "Use the motion along the robot's x axis.")
    use_sideways: bool = parameter(True, "Use the motion along the robot's y axis.")
    use_turn: bool = parameter(True, 'Use the turning.')
    use_message_covariance: bool = parameter(True, 'Use valid stated covariances.', live=True)
    scale_sigma: float | None = parameter(
        None, 'Prior on the error of its distances. Unset: 0.1 beside wheels, else 0.02.', 0, 1
    )
    mount_sigma: float = parameter(0.03, "Prior on its mounting's error, rad and m.", 0, 1)

    def scale_prior(self, has_wheels: bool) -> float:
        """Return `scale_sigma`, or its default."""
        if self.scale_sigma is not None:
            return self.scale_sigma
        return _SCALE_SIGMA_BESIDE_WHEELS if has_wheels else _SCALE_SIGMA_ALONE

    @property
    def is_in_the_map(self) -> bool:
        """Whether its axes are east and north, and not the robot's."""
        return False

    @property
    def senses(self) -> Sense:
        """What the sensor tells the filter, as it is set up."""
        return (Sense.MOTION | Sense.COURSE) if self.is_in_the_map else Sense.MOTION
