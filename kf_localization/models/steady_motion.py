"""The motion over a short time that nothing has measured yet: the robot keeps its velocity."""

from kf_localization.models.planar import Covariance, Pose, Twist, TwistVariance, arc, mixed

_USUAL_ACCELERATION = 1.0
"""The sigma of the acceleration over a time for which there are no wheels yet, m/s^2, rad/s^2."""


def steady_step(
    velocity: Twist, variance: TwistVariance, duration: float
) -> tuple[Pose, Covariance, TwistVariance]:
    """Return the move in the base frame, its covariance, and the velocity's variance at its end.

    Over t = `duration` seconds, an unknown acceleration a adds (a t)^2 to the variance of each
    velocity v. The move has the variance var(v) t^2 + (a t^2 / 2)^2.
    """
    change_variance = (_USUAL_ACCELERATION * duration) ** 2
    forward, left, turn = ((own + change_variance / 4) * duration**2 for own in variance)
    return (
        arc(mixed(velocity, duration)),
        Covariance(xx=forward, xy=0.0, x_yaw=0.0, yy=left, y_yaw=0.0, yaw=turn),
        TwistVariance(*(own + change_variance for own in variance)),
    )
