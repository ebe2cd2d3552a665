"""Notices that a robot faces the other way than its course was taken to show.

A course fits a robot that drives forward just as well as one that reverses. Vectors in the base
frame are complex numbers, forward + i left.
"""

import math
from typing import NamedTuple

from kf_localization.estimator import search
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.motion.model import VELOCITY_X
from kf_localization.motion.tilt.filter import TiltFilter
from kf_localization.motion.tilt.prediction import TiltPrediction
from kf_localization.motion.tilt.state import has_accelerometer
from kf_localization.motion.unheard.coast import SURE_SPEED_SIGMA, set_off, velocity_of
from kf_localization.motion.unheard.last_wheel_state import last_wheel_state

_CHANGE_TIME = 1.0
"""The time over which changes of velocity are summed, s. One step's are mostly noise."""
_CLEAR_CHANGE = 0.1
"""A smaller sum of changes is no evidence, m/s."""
_ENOUGH_EVIDENCE = 0.05
"""The evidence that decides, (m/s)^2 s. Less would decide sooner, and more often wrongly."""
_EVIDENCE_MEMORY = 0.5
"""The amount of new evidence over which older evidence fades, (m/s)^2 s."""
_LONGEST_REVERSE = 5.0
"""A robot with a gyro alone that seems to reverse for longer is taken to face that way, s."""
_REVERSING_SIGMAS = 1 / 3
"""A robot seems to reverse once its speed is this many sigmas below zero."""
_MAY_FACE_BACK = (math.pi / 2) ** 2
"""An unseen turn of this variance has half a turn within two sigmas, rad^2."""
_TURNED_SPEED_SHARE = 0.25
"""The sigma of the speed after the estimate was turned round, as a share of the speed."""


class _Evidence(NamedTuple):
    """A regression of the velocity's errors on the changes of velocity that the estimate implies.

    If the estimate faces the wrong way, each true change is the opposite one, so

        error = -2 change

    and otherwise the error is unrelated. The least-squares slope is `product / change_squared`.
    """

    change: complex = 0j
    """The fading sum of the implied changes, m/s."""
    error: complex = 0j
    """The fading sum of the errors that came with them, m/s."""
    change_squared: float = 0.0
    """The fading integral of |change|^2, which is the amount of evidence, (m/s)^2 s."""
    product: float = 0.0
    """The fading integral of the dot product of change and error, (m/s)^2 s."""

    def after(self, change: complex, error: complex, dt: float) -> '_Evidence':
        """Return the evidence after one more step's change and error."""
        kept = math.exp(-dt / _CHANGE_TIME)
        change += kept * self.change
        error += kept * self.error
        weight = dt if abs(change) > _CLEAR_CHANGE else 0.0
        new_evidence = weight * abs(change) ** 2
        old_share = math.exp(-new_evidence / _EVIDENCE_MEMORY)
        return _Evidence(
            change=change,
            error=error,
            change_squared=old_share * self.change_squared + new_evidence,
            product=old_share * self.product + weight * (change.conjugate() * error).real,
        )

    @property
    def is_reversed(self) -> bool:
        """Whether there is enough evidence, and the slope is nearer to -2 than to 0."""
        return self.change_squared > _ENOUGH_EVIDENCE and self.product < -self.change_squared


class Direction:
    """Judges which way a robot faces whose heading rests on its course alone."""

    def __init__(self, has_gyro: bool) -> None:
        self._longest_reverse = _LONGEST_REVERSE if has_gyro else 0.0
        self._unsuspected_at = Memory(0.0)
        """When there was last no reason to think that the robot faces backwards."""
        self._evidence = Memory(_Evidence())
        self._predicted_speed = Memory[float | None](None)
        """The forward speed after the last step, before any fix corrected it, m/s."""

    def is_reversed(
        self,
        snapshot: Snapshot,
        prediction: TiltPrediction,
        start_velocity: complex,
        speed_change: float,
    ) -> bool:
        """Add a step to the evidence; tell whether the accelerometer shows it facing backwards.

        The tilt filter began the step at `start_velocity`, and felt `speed_change` forward.
        """
        speed = snapshot.belief.values[VELOCITY_X]
        evidence = self._evidence.clear(snapshot)
        predicted_speed = self._predicted_speed.clear(snapshot)

        # Sideways: a turn implies a centripetal change. What the accelerometer does not feel of
        # it shows as a sideways velocity in the tilt filter.
        change = 1j * prediction.motion.turn * speed
        error = 1j * (prediction.state.base_velocity - start_velocity).imag
        # Forward: the error is what the fixes have corrected. Only centimetre fixes do that soon
        # enough for it to be set against the change.
        is_speed_sure = snapshot.belief.variances[VELOCITY_X] < SURE_SPEED_SIGMA**2
        if is_speed_sure and predicted_speed is not None:
            change += speed_change
            error += speed - predicted_speed

        evidence = evidence.after(change, error, prediction.dt)
        if evidence.is_reversed:  # The evidence is used up, and stays cleared.
            return True
        self._evidence.set(snapshot, evidence)
        self._predicted_speed.set(snapshot, speed + speed_change)
        return False

    def keeps_reversing(self, snapshot: Snapshot, unseen_turn_variance: float) -> bool:
        """Tell whether a robot that seems to reverse should be taken to face the other way.

        With no accelerometer a course fits either way of facing, and forward is the usual. But
        wheels have shown which way the robot faces, and that holds until it may have turned round.
        `unseen_turn_variance` is that of its turn since they fell silent, rad^2.
        """
        speed = snapshot.belief.values[VELOCITY_X]
        sigma = snapshot.belief.variances[VELOCITY_X] ** 0.5
        seems_to_reverse = snapshot.located and speed < -_REVERSING_SIGMAS * sigma
        has_wheels = snapshot.layout.settings.has_wheels
        faces_as_before = has_wheels and unseen_turn_variance < _MAY_FACE_BACK
        was_reversing = last_wheel_state(snapshot).speed.forward < 0
        if not seems_to_reverse or faces_as_before or was_reversing or has_accelerometer(snapshot):
            self._unsuspected_at.set(snapshot, snapshot.time)
        return snapshot.time - self._unsuspected_at.get(snapshot) > self._longest_reverse


def turn_round(snapshot: Snapshot, tilt: TiltFilter) -> None:
    """Have the estimate face the other way, on the same course."""
    speed = velocity_of(snapshot).real
    set_off(snapshot, -speed, (_TURNED_SPEED_SHARE * speed) ** 2, sideways=False)
    tilt.forget_imu(snapshot)
    search.turn_round(snapshot)
