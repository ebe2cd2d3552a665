"""An IMU's parameters."""

from dataclasses import dataclass

from kf_localization.parameters.declaration import parameter
from kf_localization.parameters.schema import (
    Sense,
    SensorSettings,
    recovery_parameter,
    topic_parameter,
)


@dataclass
class ImuSettings(SensorSettings):
    """A gyro, its tilt, and optionally its heading."""

    topic: str = topic_parameter('imu/data')
    gyro_noise: float = parameter(
        3e-4, 'Noise density where the message has none, rad/s/sqrt(Hz).', 1e-7, 1, live=True
    )
    gyro_bias_sigma: float = parameter(0.02, 'Prior on the bias, rad/s.', 1e-7, 0.2)
    gyro_bias_walk: float = parameter(5e-5, 'Drift of the bias, rad/s/sqrt(s).', 0, 0.1, live=True)
    use_message_covariance: bool = parameter(True, 'Use valid stated covariances.', live=True)
    use_rate: bool = parameter(True, 'Use the angular velocity.')
    use_orientation: bool = parameter(
        True, "Use the orientation's changes in place of rates, and its tilt in place of gravity."
    )
    use_tilt: bool = parameter(True, 'Use the accelerometer, or else the orientation, for tilt.')
    acceleration_bias_sigma: float = parameter(0.1, 'Prior on the bias, m/s^2.', 1e-5, 2)
    mount_sigma: float = parameter(
        0.025, "Prior on the mounting's error in roll and pitch, rad.", 1e-5, 0.3
    )
    use_heading: bool = parameter(False, 'Fuse the orientation as a compass (0 is east).')
    heading_offset: float = parameter(0.0, 'Added to the heading, rad.', -6.3, 6.3)
    heading_offset_sigma: float = parameter(0.2, 'Prior on the remaining offset, rad.', 1e-5, 3.2)
    heading_deviation_sigma: float = parameter(
        0.05, 'Prior on the error that varies with the heading, rad.', 0, 0.3
    )
    heading_sigma: float = parameter(
        0.05, 'Heading noise where the message has none, rad.', 1e-5, 3.2, live=True
    )
    heading_wander: float = parameter(0.05, 'Slow heading error, rad.', 0, 3.2)
    wander_time: float = parameter(30.0, 'Memory of the slow error, s.', 0.1, 1e6, live=True)
    recovery_time: float = recovery_parameter(10.0)

    @property
    def senses(self) -> Sense:
        """What the sensor tells the filter, as it is set up."""
        tilt = Sense.TILT if self.use_tilt else Sense.NOTHING
        return Sense.TURN | tilt | (Sense.NORTH if self.use_heading else Sense.NOTHING)


@dataclass
class ImuCalibration:
    """The switches under `calibration` that all IMUs share."""

    gyro_bias: bool = parameter(True, "Learn each gyro's bias.")
    imu_mount: bool = parameter(True, "Learn the IMU's mounting error and accelerometer bias.")
    compass_offset: bool = parameter(True, 'Learn the offset of each heading in use.')
