"""A velocity sensor's parameters."""

from dataclasses import dataclass

from kf_localization.parameters.declaration import parameter
from kf_localization.parameters.schema import topic_parameter
from kf_localization.sensors.motion.settings import MotionSettings


@dataclass
class VelocitySettings(MotionSettings):
    """A ground radar, optical flow, or a satellite receiver's velocity."""

    topic: str = topic_parameter('gps/vel')
    enu: bool = parameter(False, "Its axes are east, north and up, and not the sensor's own.")
    sigma: float = parameter(0.1, 'Error where none is stated, m/s.', 1e-4, 100, live=True)
    turn_sigma: float = parameter(0.05, 'Error where none is stated, rad/s.', 1e-5, 10, live=True)

    @property
    def is_in_the_map(self) -> bool:
        """Whether its axes are east and north, and not the robot's."""
        return self.enu
