"""The parameters of a further source of odometry."""

from dataclasses import dataclass

from kf_localization.parameters.declaration import parameter
from kf_localization.parameters.schema import topic_parameter
from kf_localization.sensors.motion.settings import MotionSettings


@dataclass
class OdometrySettings(MotionSettings):
    """Lidar or visual odometry."""

    topic: str = topic_parameter('lidar/odometry')
    distance_noise: float = parameter(0.02, 'Its error after 1 m, m/sqrt(m).', 1e-5, 1, live=True)
    turn_noise: float = parameter(
        0.006, 'Its error after 1 m or 1 rad, rad/sqrt(m or rad).', 1e-5, 1, live=True
    )
