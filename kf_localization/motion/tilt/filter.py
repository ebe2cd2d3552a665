"""Runs the tilt filter in step with the planar one, and gives the rest of the node its results.

The x and y of a vector in the base frame are one complex number, x + iy.
"""

from collections.abc import Sequence
from typing import NamedTuple

from kf_localization.estimator.calibration import Report
from kf_localization.estimator.parts import Elevation
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.estimator.startup import Inheritance
from kf_localization.models.planar import Twist, TwistCovariance
from kf_localization.models.spatial import LEVEL, Tilt
from kf_localization.motion.tilt import correction, initialisation
from kf_localization.motion.tilt.correction import BOUNCE_SIGMA, VelocityAid
from kf_localization.motion.tilt.height import altimeters_of, height_variance
from kf_localization.motion.tilt.prediction import (
    Readings,
    TiltPrediction,
    body_rotation,
    predict_with_imu,
    predict_without_imu,
)
from kf_localization.motion.tilt.state import (
    FORCE_BIAS,
    FORCE_BIAS_Z,
    GATHERED_MOTION,
    GYRO_BIAS,
    GYRO_BIAS_X,
    HEIGHT,
    MOUNT_ROTATION,
    ODOM_HEIGHT,
    STATES,
    TILT_STATE,
    UNKNOWN_VARIANCE,
    UP,
    UP_X,
    UP_Y,
    GatheredMotion,
    TiltSource,
    TiltState,
    roll_and_pitch,
    rotated_up,
    up_z,
)
from kf_localization.parameters.schema import Settings

_SHORTEST_STEP = 0.18
"""The least time between steps, s. It makes one for two of the bank's usual steps."""
_LONGEST_STEP = 1.0
"""A longer step is predicted without the IMU, since one mean cannot stand for its motion, s."""
_LEAST_LAG = 0.05
"""By how much wheels and IMU may be out of step, whatever has been learned, s."""
_LAG_SIGMAS = 2.0
"""How many sigmas of the IMU's learned time offset are allowed for besides."""
_CLEAR_TILT = 8.0
"""The squared tilt over its variance at which half of it is used. That is nearly three sigmas."""
_LEAST_VARIANCE = 1e-12
"""It keeps that ratio finite, rad^2."""
_NEGLIGIBLE_SHARE = 0.01
"""A smaller share of a tilt is left out, which spares a flat floor the work."""
_FORGOTTEN_VELOCITY_VARIANCE = 1.0
"""What is added to the velocity's variance so that the next aid sets it, (m/s)^2."""
_BOUNCE_VARIANCE = BOUNCE_SIGMA**2
_REPORTED_STATES = (*GYRO_BIAS, *FORCE_BIAS, FORCE_BIAS_Z, *MOUNT_ROTATION)

_SIGNIFICANT_TILT = Memory(LEVEL, outlasts_new_pose=True)
_INHERITED = Memory(Inheritance(), outlasts_new_pose=True)


class Lean(NamedTuple):
    """The body's attitude during one of the bank's steps, for levelling that step."""

    up: complex = 0j
    """The significant part of the up vector, in the middle of the step."""
    pitch_change: float = 0.0
    """The body's rotation about its y axis during the step, rad."""


class TiltFilter:
    """Estimates tilt, height and velocity from the first IMU that has readings.

    `follow` gathers each of the bank's steps. Once `is_due`, the caller runs `predict`,
    chooses a velocity to aid it with, and runs `correct`. That caller is `Traction` while the
    wheels are heard, and else the coasting. The estimate lives in the snapshots, so a late message
    rewinds it with all else.
    """

    def __init__(self, sources: Sequence[TiltSource], settings: Settings) -> None:
        self._sources = sources
        self._settings = settings

    def start(self, snapshot: Snapshot) -> None:
        """Put a first state in a snapshot, unless there is neither an IMU nor a height to give."""
        if self._sources or not self._settings.two_d_mode:
            altitude_sensors = len(altimeters_of(self._settings))
            TILT_STATE.set(snapshot, initialisation.initial_state(snapshot.time, altitude_sensors))

    def follow(
        self, snapshot: Snapshot, end: float, twist: Twist, noise: TwistCovariance, rolled: float
    ) -> Lean:
        """Gather the planar step from the snapshot's time to `end`, given in the base frame."""
        state = TILT_STATE.get(snapshot)
        if state is None:
            return Lean()
        before = GATHERED_MOTION.get(snapshot)
        travel = complex(twist.forward, twist.left)
        rotation = 0j
        if state.source and state.has_readings and _has_rates(state.source, snapshot, end):
            rotation = _rotation_until(end, snapshot, state, twist.turn)
        up = rotated_up(before.up, rotation, twist.turn)
        middle_up = (before.up + up) / 2
        motion = GatheredMotion(
            up=up,
            travel=before.travel + travel,
            turn=before.turn + twist.turn,
            rise=before.rise + (middle_up.conjugate() * travel).real,
            rolled=before.rolled + rolled,
            forward_variance=before.forward_variance + noise.forward,
            left_variance=before.left_variance + noise.left,
        )
        GATHERED_MOTION.set(snapshot, motion)
        share = _publish_significant_tilt(snapshot, state, up)
        return Lean(share * middle_up, rotation.imag if rolled else 0.0)

    def is_due(self, snapshot: Snapshot) -> bool:
        """Tell whether it is time for a step."""
        state = TILT_STATE.get(snapshot)
        return state is not None and snapshot.time - state.time >= _SHORTEST_STEP

    def predict(self, snapshot: Snapshot, end: float) -> TiltPrediction | None:
        """Return the prediction for `end`, up to which the motion must have been followed."""
        state = TILT_STATE.get(snapshot)
        if state is None:
            return None
        motion = GATHERED_MOTION.get(snapshot)
        dt = end - state.time
        if dt >= _LONGEST_STEP:
            return predict_without_imu(state, motion, end)
        for source in self._sources:
            readings = _read(source, snapshot, state.time, end)
            if readings is None:
                continue
            is_new = source is not state.source
            if is_new:
                state = initialisation.with_new_imu(state, source, _INHERITED.get(snapshot))
            if is_new or not state.has_readings:
                state = initialisation.levelled_by_gravity(state, readings, motion.travel / dt, dt)
            offset_variance = snapshot.belief.variances[source.offset]
            lag_sigma = (_LEAST_LAG**2 + _LAG_SIGMAS**2 * offset_variance) ** 0.5
            return predict_with_imu(state, motion, end, readings, lag_sigma)
        return predict_without_imu(state, motion, end)

    def correct(
        self, snapshot: Snapshot, prediction: TiltPrediction, aid: VelocityAid
    ) -> TiltState:
        """End a step: correct its prediction, and keep the result in the snapshot."""
        state = correction.correct(prediction, aid)
        up = state.vector(UP)
        TILT_STATE.set(snapshot, state)
        GATHERED_MOTION.set(snapshot, GatheredMotion(up))
        _publish_significant_tilt(snapshot, state, up)
        return state

    def forget_velocity(self, snapshot: Snapshot) -> None:
        """Have the velocity start afresh from the next aid."""
        state = TILT_STATE.get(snapshot)
        if state:
            inflated = correction.inflate_velocity(state, _FORGOTTEN_VELOCITY_VARIANCE)
            TILT_STATE.set(snapshot, inflated)

    def forget_imu(self, snapshot: Snapshot) -> None:
        """Drop all that was learned of the IMU, since it rested on a wrong velocity."""
        state = TILT_STATE.get(snapshot)
        if state:
            fresh = state._replace(source=None, has_readings=False, noise_scale=1.0)
            TILT_STATE.set(snapshot, fresh)

    def elevation(self, snapshot: Snapshot, end: float, velocity: Twist) -> Elevation | None:
        """Return the height and the tilt at `end`, given the velocity since the snapshot."""
        state = TILT_STATE.get(snapshot)
        if state is None:
            return None
        P = state.P
        source = state.source
        dt = end - snapshot.time
        turn = velocity.turn * dt
        rotation = roll_pitch_rate = 0j
        rate_variance = UNKNOWN_VARIANCE
        if source and state.has_readings and _has_rates(source, snapshot, end):
            rotation = _rotation_until(end, snapshot, state, turn)
            # A rate is the rotation in one second.
            roll_pitch_rate = body_rotation(state, source.log.latest.rate, velocity.turn, dt=1.0)
            rate_variance = float(P[GYRO_BIAS_X, GYRO_BIAS_X]) + source.log.rate_variance

        motion = GATHERED_MOTION.get(snapshot)
        up = rotated_up(motion.up, rotation, turn)
        rise = motion.rise + dt * (up.real * velocity.forward + up.imag * velocity.left)
        # The up vector holds the angles' sines, and d(angle) = d(sine) / cos(tilt).
        cos_squared = up_z(up) ** 2
        roll_variance = float(P[UP_Y, UP_Y]) / cos_squared
        pitch_variance = float(P[UP_X, UP_X]) / cos_squared
        return Elevation(
            height=(state.x[HEIGHT] + rise, height_variance(state)),
            odom_height=(state.x[ODOM_HEIGHT] + rise, float(P[ODOM_HEIGHT, ODOM_HEIGHT])),
            tilt=roll_and_pitch(up),
            tilt_variance=(roll_variance, pitch_variance),
            rates=(roll_pitch_rate.real, roll_pitch_rate.imag),
            rate_variance=rate_variance,
            climb_variance=_BOUNCE_VARIANCE,
        )

    def forget_before(self, time: float) -> None:
        """Trim the IMUs' logs to what a step that ends at `time` or later needs."""
        for source in self._sources:
            source.log.forget_before(time - _LONGEST_STEP)


def _has_rates(source: TiltSource, snapshot: Snapshot, end: float) -> bool:
    """Tell whether an IMU's rates about x and y can be used for a step up to `end`."""
    time_offset = snapshot.belief.values[source.offset]
    return source.trusts_rates(snapshot) and source.log.has_roll_pitch_rates(end - time_offset)


def _rotation_until(end: float, snapshot: Snapshot, state: TiltState, turn: float) -> complex:
    """Return the body's rotation about x and y since a snapshot, rad; zero with no samples."""
    assert state.source
    time_offset = snapshot.belief.values[state.source.offset]
    integrals = state.source.log.between(snapshot.time - time_offset, end - time_offset)
    if integrals is None:
        return 0j
    return body_rotation(state, integrals.delta_angle, turn, end - snapshot.time)


def _read(source: TiltSource, snapshot: Snapshot, start: float, end: float) -> Readings | None:
    """Return an IMU's readings for a step, if its log covers the step."""
    log = source.log
    time_offset = snapshot.belief.values[source.offset]
    start_stamp = start - time_offset
    end_stamp = end - time_offset
    whole = log.between(start_stamp, end_stamp)
    first_half = log.between(start_stamp, (start + end) / 2 - time_offset)
    if whole is None or first_half is None:
        return None
    return Readings(
        whole=whole,
        first_half=first_half,
        has_rates=_has_rates(source, snapshot, end),
        shows_motion=log.shows_motion(end_stamp),
        position=log.position_at(end_stamp),
    )


def _publish_significant_tilt(snapshot: Snapshot, state: TiltState, up: complex) -> float:
    """Set what `current_tilt` returns; return the share of the up vector that is in it.

    Most floors are flat, and there the estimate's own error must not seem to move an antenna. So
    a tilt is scaled by

        share = c^2 / (1 + c^2),   c = |up|^2 / (_CLEAR_TILT variance)
    """
    if state.has_readings and state.is_aligned:
        variance = float(state.P[UP_X, UP_X] + state.P[UP_Y, UP_Y]) / 2
        odds = (abs(up) ** 2 / (_CLEAR_TILT * variance + _LEAST_VARIANCE)) ** 2
        share = odds / (1 + odds)
        if share > _NEGLIGIBLE_SHARE:
            _SIGNIFICANT_TILT.set(snapshot, Tilt(share * up, share * variance))
            return share
    _SIGNIFICANT_TILT.set(snapshot, LEVEL)
    return 0.0


def current_tilt(snapshot: Snapshot) -> Tilt:
    """Return the tilt for other models to use: as much of it as stands out from its error."""
    return _SIGNIFICANT_TILT.get(snapshot)


def imu_errors(snapshot: Snapshot) -> Report:
    """Return the biases and the mounting of the IMU that gives the tilt, if one does."""
    state = TILT_STATE.get(snapshot)
    if state is None or state.source is None:
        return {}
    return {
        f'{state.source.name}.{STATES.name_of(index)}': {
            'value': state.x[index] + 0.0,  # The sum turns -0.0 into 0.0.
            'sigma': max(float(state.P[index, index]), 0.0) ** 0.5,
        }
        for index in _REPORTED_STATES
    }


def lasting_imu_errors(snapshot: Snapshot) -> Report:
    """Return what holds for the next run too: a learned mounting. Biases are learned anew."""
    errors = imu_errors(snapshot)
    return {name: each for name, each in errors.items() if '.mount_' in name and each['sigma']}


def inherit(snapshot: Snapshot, inherited: Inheritance) -> None:
    """Keep an earlier run's calibration, for when an IMU's readings begin."""
    _INHERITED.set(snapshot, inherited)
