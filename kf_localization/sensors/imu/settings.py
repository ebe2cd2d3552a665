"""An IMU's parameters, and the ways in which it falls short."""

from dataclasses import dataclass
from typing import NamedTuple

from kf_localization.estimator.hypotheses import Mode
from kf_localization.parameters.declaration import ANGLE_ERROR, ANY_ANGLE, TINY, parameter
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
    acceleration_bias_sigma: float = parameter(0.1, 'Prior on the bias, m/s^2.', TINY, 2)
    mount_sigma: float = parameter(
        0.025, "Prior on the mounting's error in roll and pitch, rad.", TINY, 0.3
    )
    use_heading: bool = parameter(False, 'Fuse the orientation as a compass (0 is east).')
    heading_is_clockwise: bool = parameter(
        False, "The yaw is a bearing, clockwise from north, as in nmea_navsat_driver's `heading`."
    )
    heading_offset: float = parameter(
        0.0, 'Added to the heading, rad.', *ANY_ANGLE, calibrated=True
    )
    heading_offset_sigma: float = parameter(
        0.2, 'Prior on the remaining offset, rad.', *ANGLE_ERROR
    )
    heading_deviation_sigma: float = parameter(
        0.05, 'Prior on the error that varies with the heading, rad.', 0, 0.3
    )
    heading_sigma: float = parameter(
        0.05, 'Heading noise where the message has none, rad.', *ANGLE_ERROR, live=True
    )
    heading_wander: float = parameter(0.05, 'Slow heading error, rad.', 0, 3.2)
    wander_time: float = parameter(30.0, 'Memory of the slow error, s.', 0.1, 1e6, live=True)
    recovery_time: float = recovery_parameter(10.0)

    @property
    def senses(self) -> Sense:
        """What the sensor tells the filter, as it is set up."""
        senses = Sense.TURN
        if self.use_tilt:
            senses |= Sense.TILT
        if self.use_heading:
            senses |= Sense.NORTH
        return senses


@dataclass
class ImuCalibration:
    """The switches under `calibration` that all IMUs share."""

    gyro_bias: bool = parameter(True, "Learn each gyro's bias.")
    imu_mount: bool = parameter(True, "Learn the IMU's mounting error and accelerometer bias.")
    compass_offset: bool = parameter(True, 'Learn the offset of each heading in use.')


class ImuModes(NamedTuple):
    """The ways in which one IMU may fall short."""

    drifting: Mode
    """The bias moves far faster than usual, as while it warms up."""
    wrong: Mode
    """The rate is off for a while, as when the device takes a slow curve for its bias."""
    disturbed: Mode
    """Steel or current nearby bends the heading."""


def modes_of(name: str) -> ImuModes:
    """Return an IMU's modes."""
    return ImuModes(
        drifting=Mode(name, 'drifting', onset=2e-3, duration=60.0, meaning='its bias drifts fast'),
        wrong=Mode(name, 'wrong', onset=1e-3, duration=30.0, meaning='it misses turns'),
        disturbed=Mode(
            f'{name} heading',
            'disturbed',
            onset=2e-3,
            duration=30.0,
            meaning='magnetically disturbed',
        ),
    )
