"""Adds velocities up to moves."""

import cmath
import math

from kf_localization.drives.kinematics import sampling_variance
from kf_localization.models.spatial import Vector
from kf_localization.sensors.motion.model import WINDOW, Move

_LONGEST_INTERVAL = 2.5
_ACCELERATION_NOISE = 0.5


class TwistSum:
    """Integrates by trapezoids."""

    def __init__(self) -> None:
        self._last: tuple[float, complex, float] | None = None
        self._move = Move(0.0, 0.0, (0.0, 0.0, 0.0), 0.0, (0.0, 0.0, 0.0))

    def add(self, time: float, twist: Vector, variances: Vector, mount: Vector) -> list[Move]:
        """Take a velocity and its variances, forward, left and turn; return a move that is due."""
        last, velocity, rate = self._last, complex(*twist[:2]), twist[2]
        if last and time <= last[0]:
            return []
        self._last = time, velocity, rate
        afresh = Move(time, time, (0.0, 0.0, 0.0), 0.0, (0.0, 0.0, 0.0))
        if last is None or (dt := time - last[0]) > _LONGEST_INTERVAL:
            self._move = afresh
            return [afresh._replace(variances=(math.inf,) * 3)]
        move = self._move
        turn = move.turn + (last[2] + rate) / 2 * dt
        step = complex(*move.step[:2]) + dt / 2 * (
            last[1] * cmath.exp(1j * move.turn) + velocity * cmath.exp(1j * turn)
        )
        unseen = sampling_variance(dt, _ACCELERATION_NOISE)
        forward, left, turning = (
            total + each * dt * dt + unseen
            for total, each in zip(move.variances, variances, strict=True)
        )
        move = Move(
            time, move.since, (step.real, step.imag, 0.0), turn, (forward, left, turning), mount
        )
        move = move._replace(is_unturned=turning == math.inf)
        is_due = time - move.since >= WINDOW
        self._move = afresh if is_due else move
        return [move] * is_due
