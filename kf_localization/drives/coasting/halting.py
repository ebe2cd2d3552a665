"""Decides whether a robot whose wheels are not used stands or moves."""

import math

from kf_localization.drives.coasting.spell import (
    COAST,
    HALTED,
    SETTING_OFF,
    SURE_OF_IT,
    Coast,
    set_off,
    velocity_of,
)
from kf_localization.drives.motion import SPEED, WRONG
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.inertial.correction import Aid, following
from kf_localization.inertial.forecast import Forecast
from kf_localization.inertial.navigator import Navigator

_HALTED_AFTER = 0.4
_GENTLE_START, _PULL_MEMORY = 0.05, 4.0
"""A start may be too gentle to show in any one step, but adds up to this speed, m/s, over s."""
_PULLED = Memory(0j)


def watch_for_a_halt(snapshot: Snapshot, coast: Coast) -> None:
    """Take a moving robot to stand, once its speed has clearly gone."""
    speed = abs(velocity_of(snapshot))
    sigma = max(snapshot.belief.variances[SPEED : SPEED + 2]) ** 0.5
    is_sure = sigma < SURE_OF_IT
    slowed = speed < HALTED + min(sigma, SURE_OF_IT) and speed < coast.top_speed / 2
    if not (is_sure and slowed):
        top_speed = max(coast.top_speed, speed)
        COAST.set(snapshot, coast._replace(moved_at=snapshot.time, top_speed=top_speed))
    elif snapshot.time - coast.moved_at > _HALTED_AFTER:
        COAST.set(snapshot, coast._replace(is_halted=True))
        snapshot.forget({SPEED: (0.0, 0.0), SPEED + 1: (0.0, 0.0)})


def watch_the_halt(snapshot: Snapshot, navigator: Navigator, sideways: bool) -> None:
    """Have a halted robot set off, if any sensor shows that. It may go `sideways`."""
    coast = COAST.get(snapshot)
    assert coast
    ahead = None
    if navigator.is_due(snapshot):
        ahead = navigator.forecast(snapshot, snapshot.time)
    pulled = _PULLED.clear(snapshot) if ahead else _PULLED.get(snapshot)
    if ahead and abs(pulled) > _GENTLE_START:
        # The tilt has taken up some of the start by now, so the speed is no more than a guess.
        navigator.conclude(snapshot, following(ahead, abs(pulled) ** 2), Aid(pulled, 1e-4, 1e-4))
        variance = 4 * abs(pulled) ** 2
        snapshot.displace((0.0, 0.0), variance * _PULL_MEMORY**2 / 4)
        set_off(snapshot, pulled if sideways else pulled.real, variance, variance * sideways)
        return
    if ahead and _sets_off(ahead):
        state = navigator.conclude(snapshot, ahead, Aid(0j, math.inf, math.inf, False))
        velocity = state.velocity if sideways else state.velocity.real + 0j
        variance = ahead.velocity_variance + HALTED**2
        missed = velocity * ahead.dt / 2
        snapshot.displace((missed.real, missed.imag), abs(missed) ** 2)
        set_off(snapshot, velocity, variance, variance * sideways)
        return
    if ahead:
        state = navigator.conclude(snapshot, ahead, Aid(0j, HALTED**2 / 4, HALTED**2 / 4))
        if ahead.shows_motion and state.is_believed and ahead.velocity_variance < HALTED**2 / 4:
            pull = ahead.state.velocity - state.velocity
            _PULLED.set(snapshot, pull + pulled * math.exp(-ahead.dt / _PULL_MEMORY))
    is_seen_to_go = snapshot.probability(WRONG) > 0.5 and snapshot.checked_at > coast.since
    if is_seen_to_go:
        set_off(snapshot, 0j, SETTING_OFF**2, SETTING_OFF**2 * sideways)


def _sets_off(ahead: Forecast) -> bool:
    """Tell whether the accelerometer shows a halted robot to be moving."""
    allowed = 9 * ahead.velocity_variance + HALTED**2
    return ahead.shows_motion and ahead.state.is_believed and abs(ahead.velocity) ** 2 > allowed
