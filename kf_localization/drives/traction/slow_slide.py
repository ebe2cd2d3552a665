"""Allows for a slide that begins too gently to stand out in any one step."""

import cmath

from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.inertial.forecast import Forecast

_MEMORY, _HABIT_TIME = 4.0, 15.0
"""Over which the wheels' pull is summed, and over which its usual size is learned, s."""
_LEAST, _SIGMAS = 0.04, 3.0
"""A pull that is smaller, in m/s or against the usual one, is no sign of a slide."""
_HELD = 0.1
"""A sensor that holds the position as well as this shows a slide better than an IMU, m."""
_PULLED = Memory((0j, 4 * _LEAST**2), outlasts_new_pose=True)
"""What the wheels have lately taken off the inertial velocity, and its usual square."""


def allow_for_a_slow_slide(snapshot: Snapshot, ahead: Forecast, pull: complex) -> None:
    """Widen the position where the wheels keep pulling the inertial velocity one way."""
    (pulled, usual), dt = _PULLED.get(snapshot), ahead.dt
    pulled = pull + pulled * cmath.exp(-dt / _MEMORY - 1j * ahead.gathered.turn)
    allowed = max(_SIGMAS**2 * usual, _LEAST**2)
    is_held = snapshot.time - snapshot.aided_at < 1.0 and snapshot.belief.variances[0] < _HELD**2
    if (excess := abs(pulled) ** 2 - allowed) > 0 and not is_held:
        snapshot.displace((0.0, 0.0), 2 * excess * _MEMORY * dt)
    usual += (min(abs(pulled) ** 2, allowed) - usual) * min(dt / _HABIT_TIME, 1.0)
    _PULLED.set(snapshot, (pulled, usual))
