"""The registry of sensor types. Each type is one module or folder, and one line here."""

from typing import Any

from kf_localization.parameters.schema import Settings
from kf_localization.sensors import gps, imu, landmarks, odometry, pose, ranges, velocity
from kf_localization.sensors.base import Sensor

SENSORS: dict[str, type[Sensor[Any]]] = {
    'imu': imu.Imu,
    'gps': gps.Gps,
    'pose': pose.PoseSource,
    'landmarks': landmarks.Landmarks,
    'ranges': ranges.Ranges,
    'odometry': odometry.OdometrySource,
    'velocity': velocity.VelocitySensor,
}
"""The class of each type of sensor, by the value of its `type` parameter."""


def sensors_of(settings: Settings) -> dict[str, Sensor[Any]]:
    """Return the sensors that the settings list, by name."""
    return {name: SENSORS[each.type](name, settings) for name, each in settings.sensor.items()}
