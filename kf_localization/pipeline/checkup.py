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
"""No input is missed before this time, in which DDS discovers it and its driver starts, s."""
_LONGEST_FIRST_WAIT = 15.0
"""A first message is awaited for half its input's timeout, but for no longer than this, s."""
_STOPPED_AFTER = 1.1
"""Output that has stopped for a shorter silence of the wheels is no fault to speak of, s."""
_SEARCH_PATIENCE = 30.0
"""A search that has found no position for longer is reported, s."""
_MOST_TOPICS_NAMED = 5
"""A warning suggests no more topics than this, so that it stays readable."""
_BOUND_SHARE_OF_RANGE = 0.01
"""A calibration state is at its bound within this share of its range."""
_BOUND_SHARE_OF_PRIOR = 0.1
"""It must also be within this share of its prior sigma, since some ranges are very wide."""
_NO_SENSOR_SEARCHES = 'a sensor that is not switched off'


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
    """Warn of inputs that have never sent, or have stopped.

    `fitting_topics` gives, for an input's name, the other topics that have a type which it takes.
    """
    for name, source in settings.inputs.items():
        record = health.inputs[name]
        if record.arrivals:
            if not record.may_fall_silent:
                age = health.now - record.arrivals[-1]
                _warn_if_stopped(health, name, topics[name], age, source.timeout, bridging)
        elif health.now > max(_STARTUP_GRACE, min(source.timeout / 2, _LONGEST_FIRST_WAIT)):
            cause = causes.WHEELS_NEVER_HEARD if name == DRIVE else causes.NEVER_HEARD
            others = ', '.join(sorted(fitting_topics(name))[:_MOST_TOPICS_NAMED]) or 'none'
            health.warn(name, cause.about(topic=topics[name], others=others))
    wheels_were_heard = settings.has_wheels and health.inputs[DRIVE].arrivals
    if bridging is Bridging.SUSPENDED and not wheels_were_heard:  # Else their warning says it.
        health.warn(FILTER, causes.OUTPUT_SUSPENDED.about(effect=bridging.value))


def _warn_if_stopped(
    health: Health, name: str, topic: str, age: float, timeout: float, bridging: Bridging
) -> None:
    """Warn of an input whose last message is `age` seconds old, if that is too long."""
    cause, effect = causes.SILENT, 'carrying on without it'
    if name == DRIVE:
        if bridging is Bridging.RESTING:
            return
        effect = f'and {bridging.value}'
        if bridging is Bridging.SUSPENDED:  # No timeout excuses output that has stopped.
            cause, timeout = causes.SILENT_WHILE_MOVING, _STOPPED_AFTER
    if age > timeout:
        health.warn(name, cause.about(topic=topic, age=age, effect=effect))


def filter_state(snapshot: Snapshot | None) -> str:
    """Name what the filter is doing, in the words of the diagnostics and the summary."""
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
    """Warn of a pose that is still not found, and of calibration that has run into a bound.

    `search_takes` says what each sensor needs in order to find the pose.
    """
    layout, belief = snapshot.layout, snapshot.belief
    searching_for = min(health.now, snapshot.time - snapshot.status.lost_at)
    is_overdue = filter_state(snapshot) == 'position unknown' and searching_for > _SEARCH_PATIENCE
    is_hopeless = not snapshot.status.has_position and not layout.settings.senses(Sense.SEARCH)
    if is_overdue or is_hopeless:
        takes = ', or '.join(search_takes) or _NO_SENSOR_SEARCHES
        health.warn(FILTER, causes.POSE_NOT_FOUND.about(takes=takes))

    for index in layout.learned:
        state, value = layout.states[index], belief.values[index]
        margin = min(
            _BOUND_SHARE_OF_RANGE * (state.high - state.low), _BOUND_SHARE_OF_PRIOR * state.sigma
        )
        is_at_bound = min(value - state.low, state.high - value) < margin
        was_observed = belief.variances[index] < state.sigma**2
        if is_at_bound and was_observed:
            health.warn(FILTER, causes.CALIBRATION_AT_BOUND.about(state=state.name, value=value))
