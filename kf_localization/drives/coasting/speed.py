"""Changes the coasting speed by the accelerometer, and keeps the inertial filter in step."""

import math

import numpy as np

from kf_localization.drives.coasting.direction import Direction
from kf_localization.drives.coasting.spell import (
    SETTING_OFF,
    SIDE_SLIP,
    velocity_of,
)
from kf_localization.drives.motion import COASTED, LOOSE, PIVOT_X, SPEED, WRONG
from kf_localization.drives.settings import DriveSettings
from kf_localization.estimator.dissent import CHECKED_FOR
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.inertial.correction import Aid, following
from kf_localization.inertial.navigator import Navigator
from kf_localization.inertial.state import INERTIAL, VELOCITY

_LEAST_SPEED_NOISE = 0.03
"""In m/s/sqrt(s)."""


class Speed:
    """With no accelerometer it only grows less sure."""

    def __init__(
        self, settings: DriveSettings, navigator: Navigator, direction: Direction | None
    ) -> None:
        self._settings, self._navigator, self._direction = settings, navigator, direction

    def advance(self, snapshot: Snapshot, end: float, sideways: bool) -> complex:
        """Change the speed by what the accelerometer has felt up to `end`; return the change."""
        dt = end - snapshot.time
        unseen = self._settings.acceleration_noise**2 * dt
        change, gained = self._by_accelerometer(snapshot, end, sideways) or (0j, unseen)
        change = change if sideways else change.real + 0j
        layout = snapshot.layout
        gains = gained + unseen * (layout.hypotheses.mask(LOOSE) + layout.hypotheses.mask(WRONG))
        means, F = snapshot.belief.bank.means.copy(), layout.identity.copy()
        Q = np.zeros(snapshot.belief.bank.covariances.shape)
        for axis, part in enumerate((change.real, change.imag)[: 1 + sideways]):
            speed, coasted = SPEED + axis, COASTED + axis
            means[:, coasted] += (means[:, speed] + part / 2) * dt
            means[:, speed] += part
            F[coasted, speed] = dt
            Q[:, speed, speed], Q[:, coasted, coasted] = gains, gains * dt * dt
            Q[:, speed, coasted] = Q[:, coasted, speed] = gains * dt
        snapshot.transition(means, F, Q)
        return change

    def _by_accelerometer(
        self, snapshot: Snapshot, end: float, sideways: bool
    ) -> tuple[complex, float] | None:
        """Step the inertial filter; return its change of velocity, and the variance of that."""
        before, ahead = INERTIAL.get(snapshot), self._navigator.forecast(snapshot, end)
        if before is None or ahead is None:
            return None
        velocity, dt = velocity_of(snapshot), ahead.dt
        is_aided = snapshot.time - snapshot.checked_at < CHECKED_FOR and snapshot.located
        is_usable = ahead.shows_motion and before.is_fed and before.is_believed
        spread = snapshot.belief.variances
        if abs(velocity - before.velocity) ** 2 > 16 * (ahead.velocity_variance + spread[SPEED]):
            # The speed was set anew, which the tilt must not answer for.
            ahead = following(ahead, SETTING_OFF**2 + abs(velocity - before.velocity) ** 2)
            self._navigator.conclude(snapshot, ahead, Aid(velocity, SIDE_SLIP**2, SIDE_SLIP**2))
            return None
        # One step's evidence is worth little: these errors last for a second or so.
        forward = left = math.inf
        if is_aided or not is_usable:
            forward, left = ((spread[SPEED + i] + SIDE_SLIP**2) / min(dt, 1.0) for i in (0, 1))
        expected = ahead.velocity + velocity - before.velocity
        if not sideways:
            pivot = snapshot.belief.values[PIVOT_X] * ahead.gathered.turn / dt
            expected, left = complex(expected.real, -pivot), SIDE_SLIP**2 / min(dt, 1.0)
        after = self._navigator.conclude(snapshot, ahead, Aid(expected, forward, left))
        if not is_usable:
            return None
        # What the other sensors have taught the inertial filter is in the speed already.
        now = ahead.state if is_aided else after
        grown = max(now.P[i, i] - before.P[i, i] for i in range(VELOCITY, VELOCITY + 1 + sideways))
        change = now.velocity - before.velocity
        if is_aided and self._direction:
            self._direction.check(snapshot, ahead, before.velocity, change.real)
        # The inertial error is nearly steady, which spreads a position more than a walk does.
        return change, 2 * max(float(grown), 0.0) + _LEAST_SPEED_NOISE**2 * dt
