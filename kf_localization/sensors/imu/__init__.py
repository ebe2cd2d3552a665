"""A gyro, and optionally its heading."""

from kf_localization.drives.turn_blend import SLIP
from kf_localization.estimator.calibration import Report
from kf_localization.estimator.checkup import Innovations
from kf_localization.estimator.health import InputHealth
from kf_localization.estimator.hindsight import Constant, Noise, Suggestions
from kf_localization.estimator.hypotheses import Mode
from kf_localization.estimator.layout import Episode, Layout, State, calibration_state, slow_errors
from kf_localization.estimator.outcome import OUTLIER, Notice, Role
from kf_localization.estimator.trail import offset_state
from kf_localization.messages import records
from kf_localization.models.planar import wrap
from kf_localization.sensors.base import MOST_REJECTED, Draft, Sensor
from kf_localization.sensors.imu.compass import DEVIATION_TERMS
from kf_localization.sensors.imu.gyro import LONGEST_GYRO_OFFSET, drift_noise
from kf_localization.sensors.imu.modes import modes_of
from kf_localization.sensors.imu.reader import ImuReader, is_bare_heading
from kf_localization.sensors.imu.settings import ImuCalibration, ImuSettings
from kf_localization.sensors.imu.updater import ImuUpdater
from kf_localization.sensors.reader import Context

_WARMING, _WARMING_TIME = 5e-4, 60.0
"""A cheap gyro's bias may move by a degree a second within a minute: rad/s^2, and s."""
_NOTABLE_HEADING = 0.04
_SPARSE_PERIOD = 0.3
"""Rates that come more seldom miss too much of a turn to hold a heading, s."""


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
            text = f'the wheels disagreed with the gyro {slips:.0%} of the time, so they slip or'
            remedy = 'If usual, raise drive.turn_noise'
            return [Notice('slip', f'{text} skid; the gyro is followed. {remedy}', Role.SYMPTOM)]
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
