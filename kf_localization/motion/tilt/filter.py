"""Runs the tilt filter in step with the planar one, within the same snapshots."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.calibration import Report
from kf_localization.estimator.parts import Elevation
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.estimator.startup import Inheritance
from kf_localization.models.planar import Twist, TwistCovariance
from kf_localization.models.spatial import LEVEL, Tilt
from kf_localization.motion.tilt import correction, forecast
from kf_localization.motion.tilt.correction import Aid
from kf_localization.motion.tilt.forecast import Forecast, Readings
from kf_localization.motion.tilt.height import (
    UNKNOWN_HEIGHT_VARIANCE,
    altimeters_of,
    height_variance,
)
from kf_localization.motion.tilt.state import (
    CLIMB,
    FIRST_WANDER,
    FORCE_BIAS,
    GATHERED,
    GRAVITY,
    HEIGHT,
    INERTIAL,
    MOUNT,
    ODOM_HEIGHT,
    RATE_BIAS,
    UP,
    USUAL_SLOPE,
    Gathered,
    Inertial,
    TiltSource,
    carried,
    roll_and_pitch,
    vertical_part,
)
from kf_localization.parameters.schema import Settings

STEP = 0.18
"""It steps at the first of the planar filter's that comes this long after its last, s."""
_LONGEST_STEP = 1.0
_FIRST_LOOK = 0.08
"""The error of a first tilt by the accelerometer, rad. On the move all of it may be an error."""
_LIFT_BIAS_FACTOR = 4.0
"""On the prior of the bias along z, which also takes up the scale's error and local gravity."""
_PLACE_SIGMA = 0.3
"""Many an IMU has a transform that is only roughly right, or none, m."""
_LEAST_LAG = 0.05
"""By which wheels and IMU may be out of step, whatever has been learned, s."""
_CLEAR_TILT = 8.0
"""A tilt counts half at this square over its variance: most floors are flat."""
_BOUNCE_VARIANCE = 0.03**2


_NEGLIGIBLE = 0.01
"""A smaller share of a tilt is left out, which spares a flat floor the work."""
_TILT = Memory(LEVEL, outlasts_new_pose=True)


def current_tilt(snapshot: Snapshot) -> Tilt:
    """Return the tilt, as far as it stands out from its error."""
    return _TILT.get(snapshot)


class Lean(NamedTuple):
    """How the body stood during one of the planar filter's steps, as far as that is clear."""

    up: complex = 0j
    nod: float = 0.0
    """Its rotation about y, rad."""


class TiltFilter:
    """Follows the first IMU that has readings."""

    def __init__(self, sources: Sequence[TiltSource], settings: Settings) -> None:
        self._sources, self._settings = sources, settings
        self._size = FIRST_WANDER + len(altimeters_of(settings))

    def start(self, snapshot: Snapshot) -> None:
        """Put a first state in a snapshot, unless it would be of no use."""
        if self._sources or not self._settings.two_d_mode:
            P = np.zeros((self._size, self._size))
            P[UP, UP] = P[UP + 1, UP + 1] = USUAL_SLOPE**2
            P[ODOM_HEIGHT, ODOM_HEIGHT] = 1e-6
            P[HEIGHT, HEIGHT] = UNKNOWN_HEIGHT_VARIANCE if self._size > FIRST_WANDER else 1e-6
            INERTIAL.set(snapshot, Inertial(snapshot.time, [0.0] * self._size, P))

    def follow(
        self, snapshot: Snapshot, end: float, twist: Twist, noise: TwistCovariance, rolled: float
    ) -> Lean:
        """Take in the motion from the snapshot's time to `end`, in the base frame."""
        if (state := INERTIAL.get(snapshot)) is None:
            return Lean()
        before, travel = GATHERED.get(snapshot), complex(twist.forward, twist.left)
        rocking = self._rocking(snapshot, state, end, twist.turn)
        up = carried(before.up, rocking, twist.turn)
        midway = (before.up + up) / 2
        gathered = Gathered(
            up,
            before.travel + travel,
            before.turn + twist.turn,
            before.rise + (midway.conjugate() * travel).real,
            before.rolled + rolled,
            before.forward_variance + noise.forward,
            before.left_variance + noise.left,
        )
        GATHERED.set(snapshot, gathered)
        share = self._publish(snapshot, state, up)
        return Lean(share * midway, rocking.imag if rolled else 0.0)

    def is_due(self, snapshot: Snapshot) -> bool:
        """Tell whether it is time for a step."""
        state = INERTIAL.get(snapshot)
        return state is not None and (snapshot.time - state.time >= STEP)

    def forecast(self, snapshot: Snapshot, end: float) -> Forecast | None:
        """Predict to `end`, up to which the motion must have been followed."""
        if (state := INERTIAL.get(snapshot)) is None:
            return None
        gathered = GATHERED.get(snapshot)
        for source in self._sources if end - state.time < _LONGEST_STEP else ():
            if readings := self._read(source, snapshot, state.time, end):
                if not state.is_fed or source is not state.source:
                    state = _taken_up(snapshot, state, source, readings, end - state.time)
                lag = (_LEAST_LAG**2 + 4 * snapshot.belief.variances[source.offset]) ** 0.5
                return forecast.by_imu(state, gathered, end, readings, lag)
        return forecast.blind(state, gathered, end)

    def conclude(self, snapshot: Snapshot, ahead: Forecast, aid: Aid) -> Inertial:
        """End a step."""
        state = correction.conclude(ahead, aid)
        INERTIAL.set(snapshot, state)
        GATHERED.set(snapshot, Gathered(state.pair(UP)))
        self._publish(snapshot, state, state.pair(UP))
        return state

    def loosen(self, snapshot: Snapshot) -> None:
        """Have the velocity start afresh from the next aid."""
        if state := INERTIAL.get(snapshot):
            INERTIAL.set(snapshot, correction.loosened(state, 1.0))

    def start_afresh(self, snapshot: Snapshot) -> None:
        """Drop all that was learned of the IMU, since it rested on a wrong velocity."""
        if state := INERTIAL.get(snapshot):
            INERTIAL.set(snapshot, state._replace(source=None, is_fed=False, noise_scale=1.0))

    def elevation(self, snapshot: Snapshot, end: float, velocity: Twist) -> Elevation | None:
        """Return the height and the tilt at `end`, given the velocity since the snapshot."""
        if (state := INERTIAL.get(snapshot)) is None:
            return None
        gathered, dt, P = GATHERED.get(snapshot), end - snapshot.time, state.P
        turn, source = velocity.turn * dt, state.source
        up = carried(gathered.up, self._rocking(snapshot, state, end, turn), turn)
        rise = gathered.rise + dt * (up.real * velocity.forward + up.imag * velocity.left)
        rates, rate_variance = 0j, UNKNOWN_HEIGHT_VARIANCE
        if source and state.is_fed and _has_rates(source, snapshot, end):
            rates = forecast.rocking_of(state, source.log.latest.rate, velocity.turn, 1.0)
            rate_variance = float(P[RATE_BIAS, RATE_BIAS]) + source.log.rate_variance
        # An angle changes faster than its sine.
        stretch = 1 / vertical_part(up) ** 2
        return Elevation(
            (state.x[HEIGHT] + rise, height_variance(state)),
            (state.x[ODOM_HEIGHT] + rise, float(P[ODOM_HEIGHT, ODOM_HEIGHT])),
            roll_and_pitch(up),
            (float(P[UP + 1, UP + 1]) * stretch, float(P[UP, UP]) * stretch),
            (rates.real, rates.imag),
            rate_variance,
            _BOUNCE_VARIANCE,
        )

    def forget_before(self, time: float) -> None:
        """Trim the logs."""
        for source in self._sources:
            source.log.forget_before(time - _LONGEST_STEP)

    def _publish(self, snapshot: Snapshot, state: Inertial, up: complex) -> float:
        """Let the sensors see the tilt, as far as it stands out; return that share."""
        variance = float(state.P[UP, UP] + state.P[UP + 1, UP + 1]) / 2
        clear = (abs(up) ** 2 / (_CLEAR_TILT * variance + 1e-12)) ** 2
        share = clear / (1 + clear) if state.is_fed and state.is_believed else 0.0
        share = share if share > _NEGLIGIBLE else 0.0
        _TILT.set(snapshot, Tilt(share * up, share * variance) if share else LEVEL)
        return share

    def _rocking(self, snapshot: Snapshot, state: Inertial, end: float, turn: float) -> complex:
        source, start = state.source, snapshot.time
        if source and state.is_fed and _has_rates(source, snapshot, end):
            offset = snapshot.belief.values[source.offset]
            if read := source.log.between(start - offset, end - offset):
                return forecast.rocking_of(state, read.angle, turn, end - start)
        return 0j

    def _read(
        self, source: TiltSource, snapshot: Snapshot, start: float, end: float
    ) -> Readings | None:
        log, offset = source.log, snapshot.belief.values[source.offset]
        whole, half = (log.between(start - offset, t - offset) for t in (end, (start + end) / 2))
        if not (whole and half):
            return None
        has_rates, stamped = _has_rates(source, snapshot, end), end - offset
        return Readings(whole, half, has_rates, log.shows_motion(stamped), log.place_at(stamped))


def _has_rates(source: TiltSource, snapshot: Snapshot, end: float) -> bool:
    """Tell whether an IMU's rates about x and y can be used for a step up to `end`."""
    offset = snapshot.belief.values[source.offset]
    return source.trusts_rates(snapshot) and source.log.shows_rocking(end - offset)


def _taken_up(
    snapshot: Snapshot, state: Inertial, source: TiltSource, readings: Readings, dt: float
) -> Inertial:
    """Start on an IMU's readings, or go on after a break in them."""
    x, P, priors = state.x.copy(), state.P.copy(), source.priors
    velocity, is_new = GATHERED.get(snapshot).travel / dt, source is not state.source
    sigmas = [0.4, 0.4, 1.0, 1.0, 0.3]
    x[UP : CLIMB + 1] = 0.0, 0.0, velocity.real, velocity.imag, 0.0
    if is_new:
        x[RATE_BIAS:HEIGHT] = [0.0] * (HEIGHT - RATE_BIAS)
        sigmas += [priors.rate_bias] * 2 + [priors.force_bias] * 2
        sigmas += [_LIFT_BIAS_FACTOR * priors.force_bias] + [priors.mount] * 2 + [_PLACE_SIGMA] * 2
    count = len(sigmas)
    P[:count], P[:, :count] = 0.0, 0.0
    P[range(count), range(count)] = np.square(sigmas)
    state, whole = state._replace(x=x, P=P, source=source), readings.whole
    state = _with_saved_mounting(snapshot, state) if is_new else state
    doubt = 1e-4
    if readings.shows_motion:
        doubt = _FIRST_LOOK**2 + bool(velocity) * abs(whole.push / dt / GRAVITY) ** 2
    rows = correction.gravity_rows(state, whole.push / dt, whole.lift / dt, doubt)
    return correction.fused(state, rows)[0]


_NAMES = {
    RATE_BIAS: 'gyro_bias_x',
    RATE_BIAS + 1: 'gyro_bias_y',
    FORCE_BIAS: 'acceleration_bias_x',
    FORCE_BIAS + 1: 'acceleration_bias_y',
    FORCE_BIAS + 2: 'acceleration_bias_z',
    MOUNT: 'mount_roll',
    MOUNT + 1: 'mount_pitch',
}
_RESTART_SHARE = 0.02
"""Of its prior variance, what a mounting regains between runs. Biases are learned anew."""
_INHERITED = Memory(Inheritance(), outlasts_new_pose=True)


def imu_errors(snapshot: Snapshot) -> Report:
    """Return the errors of the IMU that gives the tilt, if one does."""
    state = INERTIAL.get(snapshot)
    if state is None or state.source is None:
        return {}
    return {
        f'{state.source.name}.{name}': {
            'value': state.x[index] + 0.0,
            'sigma': max(float(state.P[index, index]), 0.0) ** 0.5,
        }
        for index, name in _NAMES.items()
    }


def lasting_imu_errors(snapshot: Snapshot) -> Report:
    """Return the part of the report that holds for the next run too."""
    return {
        k: each for k, each in imu_errors(snapshot).items() if '.mount_' in k and each['sigma']
    }


def inherit(snapshot: Snapshot, inherited: Inheritance) -> None:
    """Keep an earlier run's calibration until an IMU is taken up."""
    _INHERITED.set(snapshot, inherited)


def _with_saved_mounting(snapshot: Snapshot, state: Inertial) -> Inertial:
    """Return a state whose IMU is new with the mounting that was saved for it."""
    assert state.source
    inherited, x, P = _INHERITED.get(snapshot), state.x.copy(), state.P.copy()
    names = list(inherited.calibration)
    for index in (MOUNT, MOUNT + 1):
        name, prior = f'{state.source.name}.{_NAMES[index]}', P[index, index]
        if name in names and prior:
            at, reach = names.index(name), 10 * np.sqrt(prior)
            x[index] = float(np.clip(inherited.calibration[name], -reach, reach))
            P[index, index] = inherited.calibration_covariance[at, at] + _RESTART_SHARE * prior
    return state._replace(x=x, P=P)
