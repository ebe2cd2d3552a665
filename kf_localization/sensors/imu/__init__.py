"""An IMU: a gyro for dead reckoning, gravity for the tilt filter, and optionally a compass."""

from collections.abc import Sequence
from typing import cast

from kf_localization.drives.settings import DriveSettings
from kf_localization.estimator.calibration import Constant, Noise, Report, Suggestions
from kf_localization.estimator.hypotheses import Mode
from kf_localization.estimator.layout import (
    Episode,
    Layout,
    State,
    calibration_state,
    wander_states,
)
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.estimator.trail import offset_state
from kf_localization.health import wheel_causes
from kf_localization.health.input_health import Innovations, InputHealth
from kf_localization.health.notice import Notice
from kf_localization.health.outcome import OUTLIER, Outcome
from kf_localization.health.record import Health
from kf_localization.messages import records
from kf_localization.models.planar import wrap
from kf_localization.motion.tilt.log import TiltLog, TiltSample
from kf_localization.motion.tilt.state import TiltPriors
from kf_localization.motion.turn import SLIP
from kf_localization.sensors.base import MOST_OUTLIER_SHARE, Context, Draft, Sensor, SensorUpdater
from kf_localization.sensors.imu.compass import DEVIATION_TERMS, Compass, Heading
from kf_localization.sensors.imu.gravity import NOT_MEASURED
from kf_localization.sensors.imu.gyro import LONGEST_GYRO_OFFSET, Gyro, learned_bias_walk
from kf_localization.sensors.imu.gyro_log import GyroLog, GyroSample
from kf_localization.sensors.imu.reader import ImuReader, is_bare_heading
from kf_localization.sensors.imu.settings import ImuCalibration, ImuSettings, modes_of

_WARMING_RATE = 5e-4
"""A cheap gyro's bias may move by a degree a second within a minute, rad/s^2."""
_WARMING_TIME = 60.0
"""For how long it goes on moving one way, s."""
_ROLL_PITCH_WALK_FACTOR = 2
"""The walk of the biases about x and y over `gyro_bias_walk`. They have no mode for drifting."""
_HEADING_OFFSET_RESOLUTION = 0.04
"""A drive reveals the compass's offset to `kfloc tune` if it leaves a smaller sigma, rad."""
_SPARSE_PERIOD = 0.3
"""Rates that come more seldom miss too much of a turn to hold a heading, s."""


class _TiltSource:
    """The IMU as the tilt filter reads it."""

    def __init__(self, name: str, settings: ImuSettings, layout: Layout, gyro: Gyro) -> None:
        self.name = name
        self.log = TiltLog()
        self.offset = layout.index[f'{name}.time_offset']
        self._gyro = gyro
        switches = layout.settings.addition(ImuCalibration)
        learns_gyro_bias = layout.settings.calibration.enabled and switches.gyro_bias
        learns_mount = layout.settings.calibration.enabled and switches.imu_mount
        self.priors = TiltPriors(
            rate_bias=settings.gyro_bias_sigma if learns_gyro_bias else 0.0,
            rate_bias_walk=_ROLL_PITCH_WALK_FACTOR * settings.gyro_bias_walk,
            force_bias=settings.acceleration_bias_sigma if learns_mount else 0.0,
            mount=settings.mount_sigma if learns_mount else 0.0,
        )

    def trusts_rates(self, snapshot: Snapshot) -> bool:
        return self._gyro.is_usable(snapshot)


class ImuUpdater(SensorUpdater):
    """Logs an IMU's rates and forces for the predictions, and fuses its headings."""

    def __init__(self, name: str, settings: ImuSettings, layout: Layout, health: Health) -> None:
        super().__init__(name, health)
        self._gyro_log = GyroLog(settings, cast(DriveSettings, layout.settings.drive))
        self._gyro = Gyro(name, settings, self._gyro_log, layout, health)
        tilt_source = _TiltSource(name, settings, layout, self._gyro)
        self._tilt_log = tilt_source.log
        self.turn_source = self._gyro
        self.tilt_source = tilt_source if settings.use_tilt else None
        self.noises = (self._gyro.bias_walk,)
        if settings.use_heading:
            self._compass = Compass(name, settings, layout)
            self.models = (self._compass.model,)

    def log(self, measurement: GyroSample | TiltSample | Heading) -> float | None:
        """Keep a sample, and return from when on it changes the predictions.

        Return None for a heading, which is applied at its own time.
        """
        if isinstance(measurement, GyroSample):
            if self._gyro.is_in_use:
                self.health.inputs[self.name].accepted += 1
            else:
                self.health.reject(self.name, 'gyro not trusted')
            if measurement.tilt_sample:
                self._tilt_log.add(measurement.tilt_sample)
            return self._gyro_log.add(measurement) + self._gyro.lead
        if isinstance(measurement, Heading):
            return None
        return self._tilt_log.add(measurement) + self._gyro.lead

    def apply(self, snapshot: Snapshot, measurement: Heading) -> list[Outcome]:
        """Fuse a heading."""
        return [self._compass.apply(snapshot, measurement)]

    def note(self, outcome: Outcome) -> None:
        """Leave outcomes uncounted, since `log` has counted each rate as it came."""


class Imu(Sensor[ImuSettings]):
    """An IMU. Its rate serves dead reckoning, and its heading, if wanted, is a compass."""

    settings_type = ImuSettings
    message_types = (records.IMU,)
    additions = (('calibration.', ImuCalibration),)
    noise_advice = '{0}.gyro_noise, {0}.heading_sigma and drive.wheel_noise'

    def reader(self, context: Context) -> ImuReader:
        """Return a reader of Imu messages."""
        return ImuReader(self.name, self.settings, context)

    def states(self, anchored: bool) -> list[State]:
        """Return the gyro's states, and the compass's if it is used."""
        states = self._gyro_states()
        if self.settings.use_heading:
            states += self._compass_states()
        return states

    def _gyro_states(self) -> list[State]:
        """Return the bias and the error (rad/s), the time offset (s) and the bias's rate."""
        name = self.name
        modes = modes_of(name)
        learns_bias = self.all_settings.addition(ImuCalibration).gyro_bias
        bias_walk = learned_bias_walk(name, self.settings)
        bias = calibration_state(
            f'{name}.gyro_bias',
            learned=learns_bias,
            mean=0.0,
            sigma=self.settings.gyro_bias_sigma,
            reach=0.2,
        )._replace(walk=lambda noises: bias_walk.shown(bias_walk.among(noises)), restart_share=0.1)
        missed_rate = Episode(modes.wrong, sigma=0.07, memory=40.0, jump=0.05)
        states = [
            bias,
            State(f'{name}.gyro_error', episodes=(missed_rate,)),
            offset_state(name, self.all_settings, LONGEST_GYRO_OFFSET),
        ]
        if learns_bias and self.all_settings.calibration.enabled:
            warming = Episode(
                modes.drifting, sigma=_WARMING_RATE, memory=_WARMING_TIME, jump=_WARMING_RATE
            )
            states.append(State(f'{name}.warming', episodes=(warming,), rate_of=bias.name))
        return states

    def _compass_states(self) -> list[State]:
        """Return the offset, deviation, wander and disturbance of `CompassModel`."""
        name = self.name
        settings = self.settings
        # With nothing else to tell north by, the compass defines it.
        is_learned = (
            self.all_settings.addition(ImuCalibration).compass_offset
            and self.all_settings.has_map_frame
        )
        offset = calibration_state(
            f'{name}.compass_offset',
            learned=is_learned,
            mean=0.0,
            sigma=settings.heading_offset_sigma,
            reach=3.5,  # Over half a turn, so that any offset is within reach.
            drift=1e-4,
            misfit=0.03,
        )
        deviation = [
            calibration_state(
                f'{name}.compass_{term}',
                learned=is_learned,
                mean=0.0,
                sigma=settings.heading_deviation_sigma,
                reach=0.6,
            )
            for term in DEVIATION_TERMS
        ]
        wander = wander_states(name, ['yaw'], lambda: settings.wander_time)
        bend = Episode(modes_of(name).disturbed, sigma=0.5, memory=20.0, jump=0.15)
        return [offset, *deviation, *wander, State(f'{name}.disturbance', episodes=(bend,))]

    def modes(self) -> list[Mode]:
        """Return the gyro's modes, and the compass's if it is used."""
        modes = modes_of(self.name)
        if self.settings.use_heading:
            return [modes.drifting, modes.wrong, modes.disturbed]
        return [modes.drifting, modes.wrong]

    def updater(self, layout: Layout, context: Context) -> ImuUpdater:
        """Return the gyro and the compass."""
        return ImuUpdater(self.name, self.settings, layout, context.health)

    def advise(self, seen: Innovations, record: InputHealth) -> list[Notice]:
        """Put frequent slip down to the wheels, and leave a high NIS to the learned noises."""
        slip_share = seen.shares.get(SLIP, 0.0)
        outlier_share = seen.shares.get(OUTLIER, 0.0)
        if slip_share > MOST_OUTLIER_SHARE / 2 and outlier_share <= MOST_OUTLIER_SHARE:
            return [wheel_causes.WHEELS_SKID.about(share=slip_share)]
        if self.all_settings.learns_noises:
            seen = seen._replace(mean_nis=None)
        return super().advise(seen, record)

    @classmethod
    def draft(cls, draft: Draft) -> None:
        """Add each device once, though it may have a raw and a filtered topic."""
        frames = set()
        for topic, _, samples in draft.recorded(records.IMU):
            frame = samples[0].frame
            if frame in frames:
                continue
            frames.add(frame)
            name = draft.add_sensor(topic, frame)
            reason = _reason_to_use_the_heading(samples)
            if reason:
                draft.put(f'{name}.use_heading', True, reason)

    def hindsight(self, learned: Report) -> Suggestions:
        """Add how fast the bias drifts, and the compass's offset."""
        found = super().hindsight(learned)
        found['gyro_bias_walk'] = Noise(learned['gyro_bias_walk']['value'])
        offset = learned.get('compass_offset')
        if offset:
            value = wrap(self.settings.heading_offset - offset['value'])
            found['heading_offset'] = Constant(value, offset['sigma'], _HEADING_OFFSET_RESOLUTION)
        return found


def _reason_to_use_the_heading(samples: Sequence[records.Imu]) -> str | None:
    """Return why a topic's orientation should serve as a compass, if it should."""
    first = samples[0]
    has_rates = any(any(each.rate) for each in samples)
    if is_bare_heading(first) and not has_rates:
        return "It looks like a receiver's heading."
    period = (samples[-1].stamp - first.stamp) / len(samples) / records.SECOND
    has_orientation = first.orientation_variance[0] != NOT_MEASURED
    orientation_changes = len({each.orientation for each in samples}) > 1
    if period > _SPARSE_PERIOD and has_orientation and orientation_changes:
        return 'Its rates are too sparse to hold a heading.'
    return None
