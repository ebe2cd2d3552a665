"""Moves a belief through time on the wheels and gyros."""

import math
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.gyro_log import GyroLog
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.measurements import SLIP, Outcome
from kf_localization.estimator.turn_blend import SLIP_TIME, Blend, Comparison, blend_turn
from kf_localization.estimator.wheel_log import Span, WheelLog
from kf_localization.filters.core import Array
from kf_localization.models import motion
from kf_localization.models.motion import GYRO_SCALE, SCALE, TRACK, Gradient
from kf_localization.models.planar import Covariance, Pose, arc, arc_jacobian, compose, full_matrix

SIGNIFICANCE_WINDOW = 0.5
_SLIP_SIGMAS = 4.5
_STEADY_FOR = 2.0
_SCRUB_TIME, _MAX_SCRUB = 60.0, 1000.0
_DISPUTED_TURN_LIMIT = 3.0
"""After this much turning put down to slip, the track is taken to be wrong instead, rad."""


class Motion(NamedTuple):
    """The calibrated account of an interval."""

    twist: Pose
    noise: Covariance
    span: Span
    blend: Blend
    slipping: bool

    @property
    def turn_source(self) -> str | None:
        """The gyro that gave most of the turn, if any did."""
        if self.blend.wheel_weight < 0.5:
            return next(each.gyro.name for each in self.blend.comparisons if each.weight)
        return None


class Predictor:
    """Reads the logs, so that the same interval can be predicted again after late data."""

    def __init__(self, layout: Layout, wheels: WheelLog, gyros: dict[str, GyroLog]) -> None:
        self._layout, self._wheels, self._gyros = layout, wheels, gyros
        self._drifting = [
            (index, state.drift**2, state.sigma**2)
            for index, state in enumerate(layout.states)
            if state.drift and state.sigma
        ]

    def motion(self, belief: Belief, end: float) -> Motion:
        """Return the motion from the belief's time to `end`, without changing the belief."""
        x, start, lever = belief.values, belief.time, self._layout.drive.lever
        dt = end - start
        span = self._wheels.span(start, end)
        uu, uv, ut, vv, vt, tt = span.noise
        tt *= belief.scrub
        persistence = max(SLIP_TIME / dt, 1.0)
        allowed = uu + span.blur**2 + (0.02 * span.rolled) ** 2
        skidding = span.mismatch**2 > _SLIP_SIGMAS**2 * allowed
        if skidding:
            skid = span.mismatch**2 * persistence
            uu, vv, tt = uu + skid, vv + skid, tt + 4 * skid / lever**2
        patience = self._layout.settings.history + 0.1
        readings = []
        for gyro in self._gyros.values():
            if gyro.trusted and (reading := gyro.span(start, end, patience)):
                readings.append((gyro, *reading))
        blend = blend_turn(belief, span, tt, readings, dt)
        if blend.slip:
            # One side slipping accounts for the turn, and takes the distance with it.
            slid = (blend.slip * lever * x[TRACK] / 2) ** 2 * persistence
            uu, vv = uu + slid, vv + slid / 4
        forward, left = motion.translation(x, span.twist[0], span.twist[1])
        area, shared = x[SCALE] ** 2, blend.wheel_weight * x[SCALE] / x[TRACK]
        noise = (uu * area, uv * area, ut * shared, vv * area, vt * shared, blend.variance)
        twist = (forward, left, x[GYRO_SCALE] * blend.turn)
        return Motion(twist, noise, span, blend, skidding or bool(blend.slip))

    def advance(self, belief: Belief, end: float) -> list[Outcome]:
        """Learn from how wheels and gyros differ, then predict to `end`."""
        dt = end - belief.time
        if dt < 1e-6:
            return []
        if belief.fallback and end > belief.fallback.until:
            belief.fallback = None
        elif belief.fallback:
            belief.fallback = belief.fallback._replace(belief=belief.fallback.belief.copy())
            self.advance(belief.fallback.belief, end)
        step = self.motion(belief, end)
        if step.slipping:
            belief.paused_until = end + SLIP_TIME
        outcomes = self._calibrate(belief, step, dt)
        if step.slipping and not step.blend.slip:
            outcomes.append(Outcome('drive', SLIP))
        twist, gradients = self._calibrated_twist(belief, step, end)
        x, F, G = linearise(belief, twist, gradients)
        Q = G.dot(np.array(full_matrix(step.noise))).dot(G.T)
        self._add_drift(belief, x, F, Q, dt, step.span.rolled)
        belief.transition(x, F, Q)
        belief.time, belief.turn_source, belief.still = end, step.turn_source, step.span.still
        belief.distance += step.span.rolled
        return outcomes

    def _calibrate(self, belief: Belief, step: Motion, dt: float) -> list[Outcome]:
        blend, (forward, left, _) = step.blend, step.span.twist
        if not blend.comparisons:
            return []
        gradient = motion.wheel_turn_gradient(belief.values, forward, left, blend.clean_turn)
        H = np.zeros((len(blend.comparisons), self._layout.size))
        innovation: list[float] = []
        outcomes, noise = [], []
        for each in blend.comparisons:
            gyro, nis = each.gyro, each.difference**2 / each.variance
            outcomes.append(Outcome(gyro.name, each.reason, nis, 1, math.log(each.variance)))
            self._watch_bias(belief, each, dt, step.span.still)
            if not each.reason and belief.time >= belief.paused_until:
                row = H[len(innovation)]
                for index, slope in gradient.items():
                    row[index] = slope
                row[gyro.bias] = dt
                innovation.append(each.difference)
                noise.append(each.noise)
            gradient = _mix(gradient, each.weight, gyro.bias, dt)
        if innovation:
            belief.update(np.array(innovation), H[: len(noise)], np.diag(noise), hold_map=True)
        first = outcomes[0]
        if blend.wheel_weight < 0.5 and not step.span.still:
            # Slowly, so that a slip of seconds stays a slip and only a habit becomes noise.
            change = 1 + min(dt, 0.25) / _SCRUB_TIME * (min(first.nis, _SLIP_SIGMAS**2) - 1)
            belief.scrub = min(max(belief.scrub * change, 1.0), _MAX_SCRUB)
        belief.disputed_turn += abs(blend.turn) if blend.slip else -abs(blend.turn)
        belief.disputed_turn = max(belief.disputed_turn, 0.0)
        if belief.disputed_turn > _DISPUTED_TURN_LIMIT and TRACK in self._layout.learned:
            belief.disputed_turn = 0.0
            belief.forget({TRACK: (belief.values[TRACK], 1.0)})
        return outcomes

    def _watch_bias(self, belief: Belief, seen: Comparison, dt: float, still: bool) -> None:
        """Take a rate that stays steady while the wheels stand for a new bias."""
        index, key, rate = seen.gyro.bias, f'{seen.gyro.name} at rest', seen.difference / dt
        first = belief.memory.pop(key, None)
        if not (still and seen.reason and index in self._layout.learned):
            return
        if first is None or abs(rate - first[1]) > 0.1 * abs(rate) + 6 * seen.noise**0.5 / dt:
            first = belief.time, rate
        bias = belief.values[index] + rate
        if belief.time - first[0] > _STEADY_FOR and abs(bias) < self._layout.states[index].high:
            belief.forget({index: (bias, rate * rate)})
        else:
            belief.memory[key] = first

    def _calibrated_twist(
        self, belief: Belief, step: Motion, end: float
    ) -> tuple[Pose, tuple[Gradient, Gradient, Gradient]]:
        """Evaluate the step again at the updated calibration, with its Jacobian."""
        x, dt, blend = belief.values, end - belief.time, step.blend
        forward, left, _ = step.span.twist
        turn = motion.wheel_turn(x, step.span.twist)
        clean_turn, clean_left = blend.clean_turn, left
        gyro_led = blend.wheel_weight < 0.5
        if not gyro_led or self._layout.states[motion.SIDE_VEER].sigma:
            recent = self._wheels.span(min(belief.time, end - SIGNIFICANCE_WINDOW), end)
            if not gyro_led:
                clean_turn = turn if recent.twist[2] ** 2 > 9 * recent.noise[5] else 0.0
            clean_left = left if recent.twist[1] ** 2 > 9 * recent.noise[3] else 0.0
        gradient = motion.wheel_turn_gradient(x, forward, clean_left, clean_turn)
        for each in blend.comparisons:
            turn += each.weight * (each.turn - x[each.gyro.bias] * dt - turn)
            gradient = _mix(gradient, each.weight, each.gyro.bias, dt)
        gradient = {index: x[GYRO_SCALE] * slope for index, slope in gradient.items()}
        gradient[GYRO_SCALE] = turn if gyro_led else clean_turn
        twist = (*motion.translation(x, forward, left), x[GYRO_SCALE] * turn)
        return twist, (*motion.translation_gradients(x, forward, clean_left), gradient)

    def _add_drift(
        self, belief: Belief, x: Array, F: Array, Q: Array, dt: float, rolled: float
    ) -> None:
        """Let the slow states move. None grows more uncertain than its prior."""
        spread, states = belief.variances, self._layout.states
        for index, per_metre, prior in self._drifting:
            if spread[index] < prior:
                Q[index, index] = per_metre * rolled
        for gyro in self._gyros.values():
            if spread[gyro.bias] < states[gyro.bias].sigma ** 2:
                Q[gyro.bias, gyro.bias] = gyro.settings.gyro_bias_walk**2 * min(dt, 1e3)
        for index, sensor in self._layout.wander:
            kept = math.exp(-dt / sensor.wander_time)
            x[index], F[index, index], Q[index, index] = x[index] * kept, kept, 1 - kept * kept


def _mix(gradient: Gradient, weight: float, bias: int, dt: float) -> Gradient:
    """Return the turn's gradient after a gyro has been blended in."""
    mixed = {index: (1 - weight) * slope for index, slope in gradient.items()}
    mixed[bias] = -weight * dt
    return mixed


def linearise(
    belief: Belief, twist: Pose, gradients: tuple[Gradient, Gradient, Gradient]
) -> tuple[Array, Array, Array]:
    """Move both poses by a twist; return the state and its Jacobians by state and by twist."""
    layout, displacement = belief.layout, arc(twist)
    pose, local = belief.pose, belief.local_pose
    moved, local_moved = compose(pose, displacement), compose(local, displacement)
    x = belief.x.copy()
    x[:6] = moved + local_moved
    G = np.zeros((layout.size, 3))
    G[:6] = arc_jacobian(pose[2], twist) + arc_jacobian(local[2], twist)
    by_state = np.zeros((3, layout.size))
    for row, gradient in enumerate(gradients):
        for index, slope in gradient.items():
            by_state[row, index] = slope
    F = G.dot(by_state)
    F += layout.identity
    F[0, 2], F[1, 2] = pose[1] - moved[1], moved[0] - pose[0]
    F[3, 5], F[4, 5] = local[1] - local_moved[1], local_moved[0] - local[0]
    return x, F, G
