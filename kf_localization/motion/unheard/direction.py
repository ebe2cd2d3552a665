"""Notices that a robot faces the other way than its course was taken to show."""

import math
from typing import NamedTuple

from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.motion.model import VELOCITY_X
from kf_localization.motion.tilt.forecast import Forecast
from kf_localization.motion.tilt.state import feels_motion
from kf_localization.motion.unheard.last_word import last_word

SURE_OF_IT = 0.08
"""Only centimetre fixes give a coasting speed with a smaller error, m/s."""
_CHANGE_TIME, _CLEAR_CHANGE = 1.0, 0.1
"""Changes of velocity are summed over the first, s, and count beyond the second, m/s."""
_ENOUGH, _FADES_AT = 0.05, 0.5
"""How much evidence decides, and how much more pushes older evidence out, (m/s)^2 s."""
_LONGEST_REVERSE = 5.0
"""A robot with a gyro alone that seems to reverse for longer is taken to face that way, s."""
_MAY_FACE_BACK = (math.pi / 2) ** 2
"""An unseen turn of this variance has half a turn within two standard deviations, rad^2."""


class _Evidence(NamedTuple):
    """Changes of velocity that the estimate implies, against the errors that came with them.

    If it faces the wrong way, every change is the opposite one, so the error is twice its size.
    """

    change: complex = 0j
    error: complex = 0j
    change_squared: float = 0.0
    product: float = 0.0

    def after(self, change: complex, error: complex, dt: float) -> '_Evidence':
        """Take in one step's."""
        kept = math.exp(-dt / _CHANGE_TIME)
        change, error = kept * self.change + change, kept * self.error + error
        weight = dt if abs(change) > _CLEAR_CHANGE else 0.0
        old = math.exp(-weight * abs(change) ** 2 / _FADES_AT)
        return _Evidence(
            change,
            error,
            old * self.change_squared + weight * abs(change) ** 2,
            old * self.product + weight * (change.conjugate() * error).real,
        )

    @property
    def is_reversed(self) -> bool:
        """Whether the errors have clearly been nearer to twice the changes than to none."""
        return self.change_squared > _ENOUGH and self.product < -self.change_squared


class Direction:
    """For a robot whose heading rests on its course alone."""

    def __init__(self, has_gyro: bool) -> None:
        self._patience = _LONGEST_REVERSE if has_gyro else 0.0
        self._forward_at = Memory(0.0)
        self._evidence = Memory[tuple[_Evidence, float | None]]((_Evidence(), None))
        """With the speed that the last step foresaw."""

    def is_reversed(
        self, snapshot: Snapshot, ahead: Forecast, before: complex, change: float
    ) -> bool:
        """Take in a step that began at the inertial velocity `before`, and changed the speed."""
        speed, (evidence, foreseen) = (
            snapshot.belief.values[VELOCITY_X],
            self._evidence.clear(snapshot),
        )
        implied, error = (
            1j * ahead.gathered.turn * speed,
            1j * (ahead.state.velocity - before).imag,
        )
        # Only centimetre fixes correct a speed soon enough to be set against its change.
        if snapshot.belief.variances[VELOCITY_X] < SURE_OF_IT**2 and foreseen is not None:
            implied, error = implied + change, error + speed - foreseen
        evidence = evidence.after(implied, error, ahead.dt)
        if not evidence.is_reversed:
            self._evidence.set(snapshot, (evidence, speed + change))
        return evidence.is_reversed

    def keeps_reversing(self, snapshot: Snapshot, unseen_turn: float) -> bool:
        """Tell whether a robot that seems to reverse should be taken to face the other way.

        With no accelerometer a course fits either way of facing, and forward is the usual. But
        wheels have shown which way the robot faces, and that holds until it may have turned round.
        `unseen_turn` is the variance of its turn since they fell silent, rad^2.
        """
        reverses = (
            snapshot.belief.values[VELOCITY_X]
            < -(snapshot.belief.variances[VELOCITY_X] ** 0.5) / 3
        )
        faces_as_before = snapshot.layout.settings.has_wheels and unseen_turn < _MAY_FACE_BACK
        is_known = (
            faces_as_before or feels_motion(snapshot) or last_word(snapshot).speed.forward < 0
        )
        if is_known or not (reverses and snapshot.located):
            self._forward_at.set(snapshot, snapshot.time)
        return snapshot.time - self._forward_at.get(snapshot) > self._patience
