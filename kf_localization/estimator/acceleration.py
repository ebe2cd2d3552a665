"""The robot's acceleration, from the change of its published velocity."""

from collections import deque

from kf_localization.estimator.output import Estimate
from kf_localization.models.spatial import Vector

_WINDOW = 0.2
"""Velocities are compared over this time. Over less, their noise would drown the change, s."""
_SHORTEST_WINDOW = _WINDOW / 2
"""After a start there is no result until this much time has been seen, s."""
_LONGEST_BREAK = 5 * _WINDOW
"""After a longer break the earlier velocities say nothing of the present, s."""
_USUAL_JERK = 2.0
"""How fast an acceleration usually changes, m/s^3 and rad/s^3."""


class Acceleration:
    """Estimates the acceleration in the base frame by a finite difference of the twist.

    With the velocity (u, v) forward and to the left, and the turn rate w, it is

        forward = du/dt - w v,    left = dv/dt + w u,    angular = dw/dt

    so it includes the centripetal part. A difference over dt gives the slope as it was dt / 2 ago.
    Its variance is therefore (var_then + var_now) / dt^2 + (jerk dt / 2)^2.
    """

    def __init__(self) -> None:
        self._recent: deque[Estimate] = deque()

    def after(self, now: Estimate) -> tuple[Vector, Vector] | None:
        """Take the next estimate; return the values and their variances, once there are any."""
        then = self._start_of_window(now)
        dt = now.time - then.time
        if dt < _SHORTEST_WINDOW:
            return None
        du_dt, dv_dt, dw_dt = (
            (late - early) / dt for early, late in zip(then.twist, now.twist, strict=True)
        )
        du_dt_variance, dv_dt_variance, dw_dt_variance = (
            (early + late) / dt**2 + (_USUAL_JERK * dt / 2) ** 2
            for early, late in zip(then.twist_variance, now.twist_variance, strict=True)
        )
        u, v, w = now.twist
        u_variance, v_variance, w_variance = now.twist_variance
        values = du_dt - w * v, dv_dt + w * u, dw_dt
        variances = (
            du_dt_variance + w**2 * v_variance + v * v * w_variance,
            dv_dt_variance + w**2 * u_variance + u * u * w_variance,
            dw_dt_variance,
        )
        return values, variances

    def _start_of_window(self, now: Estimate) -> Estimate:
        """Keep an estimate; return the newest one that is a window older, or else the oldest."""
        recent = self._recent
        if recent and not 0 < now.time - recent[-1].time < _LONGEST_BREAK:
            recent.clear()
        recent.append(now)
        while len(recent) > 2 and now.time - recent[1].time >= _WINDOW:
            recent.popleft()
        return recent[0]
