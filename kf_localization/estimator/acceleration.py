"""The robot's acceleration, from the change of its published velocity."""

from collections import deque

from kf_localization.estimator.output import Estimate
from kf_localization.models.spatial import Vector

_WINDOW = 0.2
"""Over less time, the velocities' noise would drown their change, s."""
_USUAL_JERK = 2.0
"""The mean over a window is half of it old, and the present differs by this, m/s^3 and rad/s^3."""


class Acceleration:
    """Forward, to the left and about z, in the base frame. It includes the centripetal part."""

    def __init__(self) -> None:
        self._recent: deque[Estimate] = deque()

    def after(self, now: Estimate) -> tuple[Vector, Vector] | None:
        """Take the next estimate; return the values and their variances, once there are any."""
        recent = self._recent
        if recent and not 0 < now.time - recent[-1].time < 5 * _WINDOW:
            recent.clear()
        recent.append(now)
        while len(recent) > 2 and now.time - recent[1].time >= _WINDOW:
            recent.popleft()
        then = recent[0]
        if (dt := now.time - then.time) < _WINDOW / 2:
            return None
        forward, left, turn = ((b - a) / dt for a, b in zip(then.twist, now.twist, strict=True))
        xx, yy, aa = (
            (a + b) / dt**2 + (_USUAL_JERK * dt / 2) ** 2
            for a, b in zip(then.twist_variance, now.twist_variance, strict=True)
        )
        (u, v, rate), (uu, vv, rr) = now.twist, now.twist_variance
        variances = xx + rate**2 * vv + v * v * rr, yy + rate**2 * uu + u * u * rr, aa
        return (forward - rate * v, left + rate * u, turn), variances
