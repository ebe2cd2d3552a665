"""The periodic look at each input's record and at the filter, which words what is wrong."""

import enum
import math
from collections import Counter
from collections.abc import Mapping
from itertools import filterfalse
from operator import attrgetter
from typing import NamedTuple

from kf_localization.estimator.health import FILTER, Health, InputHealth
from kf_localization.estimator.outcome import Role
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.parameters.schema import DRIVE, Sense, Settings

_LEAST_OUTCOMES = 50
"""Fewer give no mean NIS to speak of."""
_STALE_AFTER = 2.0
"""Innovations say nothing of a sensor that has given none for this long, s."""
_STARTUP_GRACE = 3.0
"""For discovery and for drivers to start, s."""
_STOPPED_AFTER = 1.1
"""Output that has stopped for a shorter silence is no fault to speak of, s."""
_SEARCH_PATIENCE = 30.0
_AT_BOUND = 0.01
"""Of a calibration state's range."""


class Innovations(NamedTuple):
    """A summary of one sensor's recent outcomes."""

    shares: Mapping[str, float]
    """Of each reason for not fusing."""
    mean_nis: float | None
    """Per degree of freedom, of those that were fused."""


def recent_innovations(record: InputHealth, now: float) -> Innovations | None:
    """Summarise a sensor's outcomes, if they are enough and fresh."""
    total = len(record.recent)
    if total < _LEAST_OUTCOMES or now - record.judged_at >= _STALE_AFTER:
        return None
    reasons = Counter(map(attrgetter('reason'), record.recent))
    fused = list(filterfalse(attrgetter('reason'), record.recent))
    size = sum(map(attrgetter('size'), fused))
    return Innovations(
        {reason: count / total for reason, count in reasons.items()},
        sum(map(attrgetter('nis'), fused)) / size if size else None,
    )


class Bridging(enum.Enum):
    """How the output goes on while the wheels are silent, in the words of the warning."""

    NONE = 'no estimate is published'
    UNVOUCHED = (
        'the robot was moving and no other sensor can vouch for its pose, so no estimate is'
        ' published'
    )
    COASTING = 'the robot is moving, and is followed by the other sensors'
    HOLDING = 'the robot is taken to stand'
    RESTING = 'the robot stands, and its driver seems to send nothing at rest'


def check_silence(
    settings: Settings, health: Health, topics: Mapping[str, str], bridging: Bridging
) -> None:
    """Warn of inputs that have never sent, or have stopped."""
    for name, source in settings.inputs.items():
        record = health.inputs[name]
        if not record.arrivals:
            if health.now > max(_STARTUP_GRACE, min(source.timeout, 30.0) / 2):
                text = f'waiting for a first message on {topics[name]}. Check {name}.topic'
                health.warn_of_timing(name, 'never', f'{text} and that its driver runs')
            continue
        age, timeout, effect = (
            health.now - record.arrivals[-1],
            source.timeout,
            'carrying on without it',
        )
        if name == DRIVE:
            effect = bridging.value
            timeout = {Bridging.UNVOUCHED: _STOPPED_AFTER, Bridging.RESTING: math.inf}.get(
                bridging, timeout
            )
        if age > timeout and not record.may_fall_silent:
            text = f'no message on {topics[name]} for {age:.0f} s; {effect}. Check its driver'
            remedy = f', or raise {name}.timeout if this is normal' * (timeout == source.timeout)
            health.warn_of_timing(name, 'silent', text + remedy)
    heard = settings.has_wheels and health.inputs[DRIVE].arrivals
    if bridging is Bridging.UNVOUCHED and not heard:
        remedy = 'Check the sensors that give a position'
        health.warn_of_timing(FILTER, 'unvouched', f'{bridging.value}. {remedy}')


def filter_state(snapshot: Snapshot | None) -> str:
    """Name what the filter is doing."""
    if snapshot is None:
        return 'waiting for wheels'
    if snapshot.located:
        return 'tracking' if snapshot.layout.settings.has_map_frame else 'dead reckoning'
    if snapshot.guessed_at is None and not snapshot.position_known:
        return 'position unknown'
    return 'heading unknown'


def check_filter(snapshot: Snapshot, health: Health, search_takes: list[str]) -> None:
    """Warn of a pose that is still not found, and of calibration that has run into a bound."""
    layout = snapshot.layout
    overdue = (
        filter_state(snapshot) == 'position unknown'
        and min(health.now, snapshot.time - snapshot.lost_at) > _SEARCH_PATIENCE
    )
    hopeless = not snapshot.position_known and not layout.settings.senses(Sense.SEARCH)
    if overdue or hopeless:
        text = f'the pose is not found yet. It takes {", or ".join(search_takes)}'
        health.warn(FILTER, 'searching', f'{text}; or set initial_pose, or publish initialpose')
    for index in layout.learned:
        state, value = layout.states[index], snapshot.belief.values[index]
        margin = min(_AT_BOUND * (state.high - state.low), state.sigma / 10)
        is_sure = snapshot.belief.variances[index] < state.sigma**2
        if is_sure and min(value - state.low, state.high - value) < margin:
            text = f'the calibration of {state.name} has reached its bound, {value:.3g}'
            health.warn(
                FILTER,
                state.name,
                f'{text}. Check the wheel geometry and sensor units',
                Role.SYMPTOM,
            )
