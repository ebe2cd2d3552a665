"""An IMU's part in the filter: its rates are logged, and its headings are fused."""

from typing import cast

from kf_localization.drives.settings import DriveSettings
from kf_localization.estimator.health import Health
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.outcome import Outcome
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.inertial.log import InertialLog, InertialSample
from kf_localization.inertial.state import Priors
from kf_localization.sensors.base import SensorUpdater
from kf_localization.sensors.imu.compass import Compass, Heading
from kf_localization.sensors.imu.gyro import Gyro
from kf_localization.sensors.imu.gyro_log import GyroLog, GyroSample
from kf_localization.sensors.imu.settings import ImuCalibration, ImuSettings


class _TiltSource:
    """The IMU as the inertial filter reads it."""

    def __init__(self, name: str, settings: ImuSettings, layout: Layout, gyro: Gyro) -> None:
        self.name, self.log = name, InertialLog()
        self.offset = layout.index[f'{name}.time_offset']
        self._gyro = gyro
        learn, enabled = (
            layout.settings.addition(ImuCalibration),
            layout.settings.calibration.enabled,
        )
        self.priors = Priors(
            settings.gyro_bias_sigma * (enabled and learn.gyro_bias),
            2 * settings.gyro_bias_walk,
            settings.acceleration_bias_sigma * (enabled and learn.imu_mount),
            settings.mount_sigma * (enabled and learn.imu_mount),
        )

    @property
    def trusts_rates(self) -> bool:
        return self._gyro.usable


class ImuUpdater(SensorUpdater):
    """Counts each rate as it comes, and not each comparison with the wheels."""

    def __init__(self, name: str, settings: ImuSettings, layout: Layout, health: Health) -> None:
        super().__init__(name, health)
        self._log = GyroLog(settings, cast(DriveSettings, layout.settings.drive))
        self.turn_source = self._gyro = Gyro(name, settings, self._log, layout, health)
        self.noises = (self._gyro.drift,)
        self._inertial = _TiltSource(name, settings, layout, self._gyro)
        self.tilt_source = self._inertial if settings.use_tilt else None
        if settings.use_heading:
            self._compass = Compass(name, settings, layout)
            self.models = (self._compass.model,)

    def log(self, measurement: GyroSample | InertialSample | Heading) -> float | None:
        """Keep a reading."""
        if not isinstance(measurement, GyroSample):
            if isinstance(measurement, Heading):
                return None
            return self._inertial.log.add(measurement) + self._gyro.lead
        if self._gyro.usable:
            self.health.inputs[self.name].accepted += 1
        else:
            self.health.reject(self.name, 'gyro not trusted')
        if measurement.inertial:
            self._inertial.log.add(measurement.inertial)
        return self._log.add(measurement) + self._gyro.lead

    def apply(self, snapshot: Snapshot, measurement: Heading) -> list[Outcome]:
        """Fuse a heading."""
        return [self._compass.apply(snapshot, measurement)]

    def note(self, outcome: Outcome) -> None:
        """Count nothing more."""
