"""A gyro, and optionally its heading."""

from typing import cast

from kf_localization.drives.settings import DriveSettings
from kf_localization.estimator.calibration import Constant, Noise, Report, Suggestions
from kf_localization.estimator.hypotheses import Mode
from kf_localization.estimator.layout import Episode, Layout, State, calibration_state, slow_errors
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.estimator.trail import offset_state
from kf_localization.health import wheel_causes
from kf_localization.health.outcome import OUTLIER, Notice, Outcome
from kf_localization.health.record import Health, Innovations, InputHealth
from kf_localization.messages import records
from kf_localization.models.planar import wrap
from kf_localization.motion.tilt.log import InertialLog, InertialSample
from kf_localization.motion.tilt.state import Priors
from kf_localization.motion.turn import SLIP
from kf_localization.sensors.base import MOST_REJECTED, Context, Draft, Sensor, SensorUpdater
from kf_localization.sensors.imu.compass import DEVIATION_TERMS, Compass, Heading
from kf_localization.sensors.imu.gyro import LONGEST_GYRO_OFFSET, Gyro, drift_noise
from kf_localization.sensors.imu.gyro_log import GyroLog, GyroSample
from kf_localization.sensors.imu.reader import ImuReader, is_bare_heading
from kf_localization.sensors.imu.settings import ImuCalibration, ImuSettings, modes_of

_WARMING, _WARMING_TIME = 5e-4, 60.0
"""A cheap gyro's bias may move by a degree a second within a minute: rad/s^2, and s."""
_NOTABLE_HEADING = 0.04
_SPARSE_PERIOD = 0.3
"""Rates that come more seldom miss too much of a turn to hold a heading, s."""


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

    def trusts_rates(self, snapshot: Snapshot) -> bool:
        return self._gyro.is_usable(snapshot)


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
        if self._gyro.is_in_use:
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


class Imu(Sensor[ImuSettings]):
    """Its rate serves dead reckoning; its heading, if wanted, is a compass."""

    settings_type, message_types = ImuSettings, (records.IMU,)
    additions = (('calibration.', ImuCalibration),)
    noise_advice = '{0}.gyro_noise, {0}.heading_sigma and drive.wheel_noise'

    def reader(self, context: Context) -> ImuReader:
        """Return a reader of Imu messages."""
        return ImuReader(self.name, self.settings, context)

    def states(self, anchored: bool) -> list[State]:
        """Return the bias and, for a compass, its offset, deviation and slow error."""
        name, imu, learn = self.name, self.settings, self.all_settings.addition(ImuCalibration)
        modes, drift = modes_of(name), drift_noise(name, imu)
        bias = calibration_state(
            f'{name}.gyro_bias', learn.gyro_bias, 0.0, imu.gyro_bias_sigma, 0.2
        )
        states = [
            bias._replace(
                walk=lambda noises: drift.shown(drift.among(noises)),
                restart_share=0.1,
            ),
            State(f'{name}.gyro_error', episodes=(Episode(modes.wrong, 0.07, 40.0, 0.05),)),
            offset_state(name, self.all_settings, LONGEST_GYRO_OFFSET),
        ]
        if learn.gyro_bias and self.all_settings.calibration.enabled:
            warming = Episode(modes.drifting, _WARMING, _WARMING_TIME, _WARMING)
            states.append(State(f'{name}.warming', episodes=(warming,), rate_of=bias.name))
        if imu.use_heading:
            # With nothing else to tell north by, the compass defines it.
            on, sigma = (
                learn.compass_offset and self.all_settings.has_map_frame,
                imu.heading_offset_sigma,
            )
            states.append(
                calibration_state(f'{name}.compass_offset', on, 0.0, sigma, 3.5, 1e-4, 0.03)
            )
            states += (
                calibration_state(
                    f'{name}.compass_{term}', on, 0.0, imu.heading_deviation_sigma, 0.6
                )
                for term in DEVIATION_TERMS
            )
            states += slow_errors(name, ['yaw'], lambda: imu.wander_time)
            bend = Episode(modes.disturbed, 0.5, 20.0, 0.15)
            states.append(State(f'{name}.disturbance', episodes=(bend,)))
        return states

    def modes(self) -> list[Mode]:
        """Return the gyro's, and the compass's if it is used."""
        return list(modes_of(self.name)[: 3 if self.settings.use_heading else 2])

    def updater(self, layout: Layout, context: Context) -> ImuUpdater:
        """Return the gyro and the compass."""
        return ImuUpdater(self.name, self.settings, layout, context.health)

    def advise(self, seen: Innovations, record: InputHealth) -> list[Notice]:
        """Put slip down to the wheels."""
        slips, outliers = (seen.shares.get(reason, 0.0) for reason in (SLIP, OUTLIER))
        if slips > MOST_REJECTED / 2 and outliers <= MOST_REJECTED:
            return [wheel_causes.WHEELS_SKID.about(share=slips)]
        if self.all_settings.learns_noises:
            seen = seen._replace(mean_nis=None)
        return super().advise(seen, record)

    @classmethod
    def draft(cls, draft: Draft) -> None:
        """Add each device once, though it may have a raw and a filtered topic."""
        frames = set()
        for topic, _, samples in draft.recorded(records.IMU):
            first = samples[0]
            if first.frame not in frames:
                frames.add(first.frame)
                name = draft.add_sensor(topic, first.frame)
                period = (samples[-1].stamp - first.stamp) / len(samples) / records.SECOND
                turns = len({each.orientation for each in samples}) > 1
                if is_bare_heading(first) and not any(any(each.rate) for each in samples):
                    draft.put(f'{name}.use_heading', True, "It looks like a receiver's heading.")
                elif period > _SPARSE_PERIOD and first.orientation_variance[0] != -1 and turns:
                    text = 'Its rates are too sparse to hold a heading.'
                    draft.put(f'{name}.use_heading', True, text)

    def hindsight(self, learned: Report) -> Suggestions:
        """Add how fast the bias drifts, and the compass's offset."""
        found = super().hindsight(learned)
        found['gyro_bias_walk'] = Noise(learned['gyro_bias_walk']['value'])
        if offset := learned.get('compass_offset'):
            value = wrap(self.settings.heading_offset - offset['value'])
            found['heading_offset'] = Constant(value, offset['sigma'], _NOTABLE_HEADING)
        return found
