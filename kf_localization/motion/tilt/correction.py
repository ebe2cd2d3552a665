"""Corrects a forecast by the robot's velocity, by gravity, and by the ground being smooth."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.motion.tilt.forecast import Forecast, as_matrix
from kf_localization.motion.tilt.state import (
    CLIMB,
    FORCE_BIAS,
    GRAVITY,
    LIFT_BIAS,
    MOUNT,
    ODOM_HEIGHT,
    PLACE,
    RATE_BIAS,
    STEEPEST,
    UP,
    VELOCITY,
    Inertial,
)

_GATE = 16.0
"""A residual's square beyond this many variances is fused as if it were at this many."""
_BOUNCE = 0.03
"""The speed along z of a body on tyres, m/s."""
_GRAVITY_ERROR = 0.015
"""Of an orientation, or of a force that is taken for gravity, over a second, rad."""
_CAUTION = 2.0
"""On the ground's variance, which was learned elsewhere than where it is used."""
_FLEX = 2e-3
"""What a turn tilts a body by on its tyres, rad/sqrt(rad)."""
_NOISE_MEMORY, _LARGEST_NOISE_SCALE = 5.0, 1e4
"""Over which a change of the IMU's noise is followed, s, and up to which factor."""


class Aid(NamedTuple):
    """What else is known of the base frame's mean velocity over a step. Infinite: nothing."""

    velocity: complex
    forward_variance: float
    left_variance: float
    on_the_ground: bool = True


NO_AID = Aid(0j, math.inf, math.inf, on_the_ground=False)


class Row(NamedTuple):
    """A scalar measurement."""

    residual: float
    slopes: dict[int, float]
    variance: float


def fused(state: Inertial, rows: Sequence[Row]) -> tuple[Inertial, list[float]]:
    """Return the corrected state, and each row's squared residual over its variance."""
    H = np.zeros((len(rows), len(state.x)))
    for line, row in zip(H, rows, strict=True):
        for index, slope in row.slopes.items():
            line[index] = slope
    HP = H.dot(state.P)
    S, surprises = HP.dot(H.T), []
    for i, (row, own) in enumerate(zip(rows, S.diagonal().tolist(), strict=True)):
        surprises.append(row.residual**2 / (own + row.variance))
        S[i, i] = (own + row.variance) * max(surprises[-1] / _GATE, 1.0)
    gains = np.linalg.solve(S, HP)
    change = np.dot([row.residual for row in rows], gains)
    P = state.P - gains.T.dot(HP)
    # `odom` keeps its height, and so its variance; the rest is as for a Schmidt state.
    change[ODOM_HEIGHT], P[ODOM_HEIGHT, ODOM_HEIGHT] = 0.0, state.P[ODOM_HEIGHT, ODOM_HEIGHT]
    x = (change + state.x).tolist()
    if (tilt := math.hypot(x[UP], x[UP + 1])) > STEEPEST:
        x[UP], x[UP + 1] = x[UP] * STEEPEST / tilt, x[UP + 1] * STEEPEST / tilt
    return state._replace(x=x, P=(P + P.T) / 2), surprises


def pair_of_rows(
    residual: complex, factors: dict[int, complex], variances: tuple[float, float]
) -> list[Row]:
    """Return the rows of a horizontal measurement, but for an axis of which nothing is known."""
    first: dict[int, float] = {}
    second: dict[int, float] = {}
    for index, factor in factors.items():
        first[index], first[index + 1], second[index], second[index + 1] = as_matrix(factor)
    rows = Row(residual.real, first, variances[0]), Row(residual.imag, second, variances[1])
    return [row for row in rows if row.variance < math.inf]


def gravity_rows(state: Inertial, force: complex, lift: float, variance: float) -> list[Row]:
    """Return the measurement that a specific force is gravity's alone."""
    by_mount = 1j * lift / GRAVITY
    expected = state.pair(UP) + state.pair(FORCE_BIAS) / GRAVITY + by_mount * state.pair(MOUNT)
    factors = {UP: 1 + 0j, FORCE_BIAS: 1 / GRAVITY + 0j, MOUNT: by_mount}
    return pair_of_rows(force / GRAVITY - expected, factors, (variance, variance))


def conclude(forecast: Forecast, aid: Aid) -> Inertial:
    """Return the state at the end of a step."""
    state, dt, readings = forecast.state, forecast.dt, forecast.readings
    if readings is None:
        return state
    if forecast.shows_motion:
        rows = _velocity_rows(forecast, aid)
    else:
        rows = _gravity_only_rows(forecast, aid)
    judged = len(rows)
    if aid.on_the_ground and forecast.shows_motion:
        variance = _BOUNCE**2 + forecast.speed_noise
        rows.append(Row(-forecast.climb, {CLIMB: 1.0, LIFT_BIAS: dt / 2}, variance))
    if aid.on_the_ground and readings.has_rates:
        rows += _ground_rows(forecast)
    if not rows:
        return state
    after, surprises = fused(state, rows)
    if not forecast.shows_motion:
        after = _at_velocity(after, aid.velocity + forecast.lever)
    ground, moved = state.ground, after.pair(PLACE) - state.pair(PLACE)
    if readings.has_rates:
        ground = ground.after(
            forecast.rocking, forecast.gathered.rolled, readings.whole.angle_variance
        )
    excess = sum(min(each, 6.0) - 1 for each in surprises[:judged]) * min(dt, 1.0) / _NOISE_MEMORY
    return after._replace(
        noise_scale=min(max(state.noise_scale * math.exp(excess), 1.0), _LARGEST_NOISE_SCALE),
        ground=ground,
        velocity=after.pair(VELOCITY) - forecast.lever - 1j * moved * forecast.gathered.turn / dt,
    )


def _at_velocity(state: Inertial, velocity: complex) -> Inertial:
    """Keep a velocity that nothing carries at the aid's, in case the force shows motion again."""
    x, P, axes = state.x.copy(), state.P.copy(), slice(VELOCITY, CLIMB + 1)
    x[axes] = velocity.real, velocity.imag, 0.0
    P[axes], P[:, axes] = 0.0, 0.0
    P[axes, axes] = np.eye(3) * _BOUNCE**2
    return state._replace(x=x, P=P)


def _velocity_rows(forecast: Forecast, aid: Aid) -> list[Row]:
    # The mean velocity is the last one, less half of what the step has added.
    half = forecast.dt / 2 + 0j
    factors = {VELOCITY: 1 + 0j, UP: GRAVITY * half, FORCE_BIAS: half, MOUNT: 1j * GRAVITY * half}
    factors[PLACE] = -1j * forecast.gathered.turn / forecast.dt
    variances = (
        aid.forward_variance + forecast.speed_noise,
        aid.left_variance + forecast.speed_noise,
    )
    return pair_of_rows(aid.velocity - forecast.velocity, factors, variances)


def _gravity_only_rows(forecast: Forecast, aid: Aid) -> list[Row]:
    assert forecast.readings
    whole, half = forecast.readings.whole, forecast.readings.half
    dt, turn = forecast.dt, forecast.gathered.turn
    # The two halves' means are carried on to the step's end.
    force = (3 * whole.push - 4 * half.push) / dt
    swerving = abs(aid.velocity) * turn / dt / GRAVITY
    variance = (_GRAVITY_ERROR**2 + swerving**2 / 4) * max(1 / dt, 1.0)
    return gravity_rows(forecast.state, force, whole.lift / dt, variance)


def _ground_rows(forecast: Forecast) -> list[Row]:
    """Say that the body turns about its own z axis, but for the bumps that it drives over.

    At rest that shows the gyro's biases, and in a turn how the IMU is mounted.
    """
    assert forecast.readings
    dt, turn = forecast.dt, forecast.gathered.turn
    ground, rolled = forecast.state.ground, forecast.gathered.rolled
    variance = _CAUTION * max(ground.swell, ground.roughness) * rolled + _FLEX**2 * abs(turn)
    variance += 2 * forecast.readings.whole.angle_variance + 1e-7 * dt
    factors = {RATE_BIAS: -dt + 0j, MOUNT: -1j * turn}
    # Rocking that no bias or mounting could explain is a bump, however smooth the ground was.
    P = forecast.state.P
    doubt = dt * dt * P[RATE_BIAS, RATE_BIAS] + turn * turn * P[MOUNT, MOUNT]
    if (size := abs(forecast.rocking) ** 2) > _GATE * (variance + doubt):
        variance += _GATE * size
    return pair_of_rows(-forecast.rocking, factors, (variance, variance))


def following(forecast: Forecast, variance: float) -> Forecast:
    """Return a forecast whose velocity is so unsure that it will simply follow the aid."""
    return forecast._replace(state=loosened(forecast.state, variance))


def restarted(forecast: Forecast, excess: float, lasted: float) -> Forecast:
    """Return a forecast that has been off by a speed for too long. Its bias may be the cause."""
    state, axes = loosened(forecast.state, excess**2), (FORCE_BIAS, FORCE_BIAS + 1)
    if state.source and state.source.priors.force_bias:
        state.P[axes, axes] += (excess / lasted) ** 2
    return forecast._replace(state=state)


def loosened(state: Inertial, variance: float) -> Inertial:
    """Add to the velocity's variance on every axis."""
    P, axes = state.P.copy(), range(VELOCITY, CLIMB + 1)
    P[axes, axes] += variance
    return state._replace(P=P)
