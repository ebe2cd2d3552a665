"""The periodic look at each input's record and at the filter, which words what is wrong."""

import enum
import math
from collections.abc import Callable, Mapping

from kf_localization.estimator.output import Estimate
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.health import causes
from kf_localization.health.record import FILTER, Health
from kf_localization.parameters.schema import DRIVE, Sense, Settings

_STARTUP_GRACE = 3.0
"""For discovery and for drivers to start, s."""
_STOPPED_AFTER = 1.1
"""Output that has stopped for a shorter silence is no fault to speak of, s."""
_SEARCH_PATIENCE = 30.0
"""A search that has found no position for longer is reported, s."""
_ALL_OFF = 'a sensor that is not switched off'
_MOST_NAMED = 5
_AT_BOUND = 0.01
"""Of a calibration state's range."""


class Bridging(enum.Enum):
    """How the output goes on while the wheels are silent, in the words of the warning."""

    NONE = 'no estimate is published'
    SUSPENDED = (
        'the robot was moving and no other sensor can confirm its pose, so no estimate is'
        ' published'
    )
    COASTING = 'the robot is moving, and is followed by the other sensors'
    HOLDING = 'the robot is taken to stand'
    RESTING = 'the robot stands, and its driver seems to send nothing at rest'


def check_silence(
    settings: Settings,
    health: Health,
    topics: Mapping[str, str],
    bridging: Bridging,
    fitting_topics: Callable[[str], list[str]],
) -> None:
    """Warn of inputs that have never sent, or have stopped."""
    for name, source in settings.inputs.items():
        record = health.inputs[name]
        if not record.arrivals:
            if health.now > max(_STARTUP_GRACE, min(source.timeout, 30.0) / 2):
                cause = causes.WHEELS_NEVER_HEARD if name == DRIVE else causes.NEVER_HEARD
                others = ', '.join(sorted(fitting_topics(name))[:_MOST_NAMED]) or 'none'
                health.warn(name, cause.about(topic=topics[name], others=others))
            continue
        age, timeout, effect = (
            health.now - record.arrivals[-1],
            source.timeout,
            'carrying on without it',
        )
        if name == DRIVE:
            effect = bridging.value
            timeout = {Bridging.SUSPENDED: _STOPPED_AFTER, Bridging.RESTING: math.inf}.get(
                bridging, timeout
            )
        if age > timeout and not record.may_fall_silent:
            cause = causes.SILENT if timeout == source.timeout else causes.SILENT_WHILE_MOVING
            health.warn(name, cause.about(topic=topics[name], age=age, effect=effect))
    heard = settings.has_wheels and health.inputs[DRIVE].arrivals
    if bridging is Bridging.SUSPENDED and not heard:
        health.warn(FILTER, causes.OUTPUT_SUSPENDED.about(effect=bridging.value))


def filter_state(snapshot: Snapshot | None) -> str:
    """Name what the filter is doing."""
    if snapshot is None:
        return 'waiting for wheels'
    if snapshot.located:
        return 'tracking' if snapshot.layout.settings.has_map_frame else 'dead reckoning'
    if not snapshot.status.is_placed:
        return 'position unknown'
    return 'heading unknown'


def describe(estimate: Estimate, state: str, frame: str) -> str:
    """Word the news that the filter has come into a state."""
    (x, y, yaw), covariance = estimate.pose, estimate.covariance
    if state == 'tracking':
        sigma = math.sqrt(covariance.xx + covariance.yy)
        pose = f'x {x:.2f} m, y {y:.2f} m, {math.degrees(yaw):.0f} deg'
        return f"tracking: the pose in '{frame}' is {pose}, to within {sigma:.2g} m"
    meaning = {
        'dead reckoning': f"tracking the pose in '{frame}' from where the robot started",
        'heading unknown': 'it is found as the robot drives',
    }
    return f'{state}: {meaning.get(state, "waiting for a sensor to place the robot")}'


def check_filter(snapshot: Snapshot, health: Health, search_takes: list[str]) -> None:
    """Warn of a pose that is still not found, and of calibration that has run into a bound."""
    layout = snapshot.layout
    overdue = (
        filter_state(snapshot) == 'position unknown'
        and min(health.now, snapshot.time - snapshot.status.lost_at) > _SEARCH_PATIENCE
    )
    hopeless = not snapshot.status.has_position and not layout.settings.senses(Sense.SEARCH)
    if overdue or hopeless:
        health.warn(
            FILTER, causes.POSE_NOT_FOUND.about(takes=', or '.join(search_takes) or _ALL_OFF)
        )
    for index in layout.learned:
        state, value = layout.states[index], snapshot.belief.values[index]
        margin = min(_AT_BOUND * (state.high - state.low), state.sigma / 10)
        is_sure = snapshot.belief.variances[index] < state.sigma**2
        if is_sure and min(value - state.low, state.high - value) < margin:
            health.warn(FILTER, causes.CALIBRATION_AT_BOUND.about(state=state.name, value=value))
