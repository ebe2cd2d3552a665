"""An IMU's part in the filter: its rates are logged, and its headings are fused."""

from typing import cast

from kf_localization.drives.settings import DriveSettings
from kf_localization.estimator.health import Health
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.outcome import Outcome
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.sensors.base import SensorUpdater
from kf_localization.sensors.imu.compass import Compass, Heading
from kf_localization.sensors.imu.gyro import Gyro
from kf_localization.sensors.imu.gyro_log import GyroLog, GyroSample
from kf_localization.sensors.imu.settings import ImuSettings


class ImuUpdater(SensorUpdater):
    """Counts each rate as it comes, and not each comparison with the wheels."""

    def __init__(self, name: str, settings: ImuSettings, layout: Layout, health: Health) -> None:
        super().__init__(name, health)
        self._log = GyroLog(settings, cast(DriveSettings, layout.settings.drive))
        self.turn_source = self._gyro = Gyro(name, settings, self._log, layout, health)
        self.noises = (self._gyro.drift,)
        if settings.use_heading:
            self._compass = Compass(name, settings, layout)
            self.models = (self._compass.model,)

    def log(self, measurement: GyroSample | Heading) -> float | None:
        """Keep a rate."""
        if isinstance(measurement, Heading):
            return None
        if self._gyro.usable:
            self.health.inputs[self.name].accepted += 1
        else:
            self.health.reject(self.name, 'gyro not trusted')
        return self._log.add(measurement) + self._gyro.lead

    def apply(self, snapshot: Snapshot, measurement: Heading) -> list[Outcome]:
        """Fuse a heading."""
        return [self._compass.apply(snapshot, measurement)]

    def note(self, outcome: Outcome) -> None:
        """Count nothing more."""
