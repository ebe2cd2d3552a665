"""The periodic look at each input's record and at the filter, which words what is wrong."""

from collections.abc import Mapping

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.health import FILTER, Health, InputHealth
from kf_localization.estimator.measurements import OUTLIER, SLIP, UNMATCHED
from kf_localization.parameters.schema import LandmarkSettings, Settings

_LEAST_OUTCOMES = 50
_LOW_NIS, _HIGH_NIS = 0.05, 3.0
_MOST_REJECTED, _MOST_UNMATCHED = 0.3, 0.7
_DISAGREEING = 15
_STARTUP_GRACE = 3.0
_SEARCH_PATIENCE = 30.0
_NOISE_PARAMETERS = {
    'imu': '{0}.gyro_noise, {0}.heading_sigma and drive.wheel_noise',
    'gps': "the receiver's covariance or {0}.sigma, and {0}.sigma_scale",
    'pose': "the messages' covariance or {0}.sigma, and {0}.sigma_scale",
    'landmarks': '{0}.range_sigma, {0}.range_sigma_fraction and {0}.bearing_sigma',
}


def check_inputs(settings: Settings, health: Health, topics: Mapping[str, str]) -> None:
    """Warn of inputs that are silent, or whose innovations do not fit their noise."""
    for name, source in settings.inputs.items():
        record = health.inputs[name]
        if not record.arrivals:
            if health.now > max(_STARTUP_GRACE, min(source.timeout, 30.0) / 2):
                text = f'waiting for a first message on {topics[name]}. Check {name}.topic'
                health.warn_of_timing(name, 'never', f'{text} and that its driver runs')
        elif (age := health.now - record.arrivals[-1]) > source.timeout:
            effect = 'no estimate is published' if name == 'drive' else 'carrying on without it'
            text = f'no message on {topics[name]} for {age:.0f} s; {effect}. Check its driver'
            health.warn_of_timing(
                name, 'silent', f'{text}, or raise {name}.timeout if this is normal'
            )
    for name, sensor in settings.sensor.items():
        record = health.inputs[name]
        if len(record.recent) >= _LEAST_OUTCOMES and health.now - record.judged_at < 2:
            _check_innovations(name, sensor.type, record, health)
            for identity, score in record.disagreement.items():
                if score >= _DISAGREEING and len(record.disagreement) <= 3:
                    text = f'landmark {identity} keeps disagreeing with the map and is ignored'
                    health.warn(name, f'landmark {identity}', f'{text}. Was it moved or misread?')


def _check_innovations(name: str, kind: str, record: InputHealth, health: Health) -> None:
    noise = _NOISE_PARAMETERS[kind].format(name)
    total = len(record.recent)
    outliers = sum(outcome.reason == OUTLIER for outcome in record.recent) / total
    slips = sum(outcome.reason == SLIP for outcome in record.recent) / total
    fused = [outcome for outcome in record.recent if not outcome.reason]
    nis = sum(outcome.nis for outcome in fused) / max(sum(outcome.size for outcome in fused), 1)
    unmatched = sum(outcome.reason == UNMATCHED for outcome in record.recent) / total
    if unmatched > _MOST_UNMATCHED:
        text = f'{unmatched:.0%} of recent sightings match no landmark. Unless they are clutter'
        health.warn(name, UNMATCHED, f'{text}, the robot is lost: publish initialpose')
    elif outliers > _MOST_REJECTED:
        units = 'that it is in rad/s, not deg/s, ' if kind == 'imu' else ''
        text = f'{outliers:.0%} of recent measurements were rejected as outliers'
        health.warn(name, 'outliers', f'{text}. Check {units}{name}.mount, {noise}')
    elif slips > _MOST_REJECTED / 2:
        text = f'the wheels disagreed with the gyro {slips:.0%} of the time, so they slip or skid'
        health.warn(
            name, 'slip', f'{text}; the gyro is followed. If usual, raise drive.turn_noise'
        )
    elif nis > _HIGH_NIS:
        text = f'errors are larger than configured (mean NIS {nis:.1f}, should be 1)'
        health.warn(name, 'high nis', f'{text}. Raise {noise}, or run kfloc tune')
    elif nis < _LOW_NIS and kind != 'imu' and fused and total == record.recent.maxlen:
        text = f'measurements agree far better than their noise allows (mean NIS {nis:.2g}, not 1)'
        remedy = f'Unless the sensor smooths its output, lower {noise}, or run kfloc tune'
        health.warn(name, 'low nis', f'{text}. {remedy}')


def filter_state(belief: Belief | None) -> str:
    """Name what the filter is doing."""
    if belief is None:
        return 'waiting for wheels'
    if belief.located:
        return 'tracking' if belief.layout.settings.has_map_frame else 'dead reckoning'
    if belief.guessed_at is None and not belief.position_known:
        return 'position unknown'
    return 'heading unknown'


def check_filter(belief: Belief, health: Health) -> None:
    """Warn of a pose that is still not found, and of calibration that has run into a bound."""
    layout = belief.layout
    searching = filter_state(belief) == 'position unknown' and health.now > _SEARCH_PATIENCE
    sensors = layout.settings.sensor.values()
    no_ids = all((isinstance(s, LandmarkSettings) and s.message == 'pose_array') or s.type == 'imu'
                 for s in sensors)  # fmt: skip
    if searching or (no_ids and not belief.position_known):
        text = (
            'the pose is not found yet. It takes three agreeing fixes, or two landmarks with ids'
        )
        health.warn(FILTER, 'searching', f'{text}; or set initial_pose, or publish initialpose')
    for index in layout.learned:
        state, value = layout.states[index], belief.values[index]
        if min(value - state.low, state.high - value) < 0.01 * (state.high - state.low):
            text = f'the calibration of {state.name} has reached its bound, {value:.3g}'
            health.warn(FILTER, state.name, f'{text}. Check the wheel geometry and sensor units')
