"""Wheel travel to body motion, and the noise that goes with it."""

from collections.abc import Sequence

from kf_localization.models.planar import Covariance, Pose


class Drive:
    """Linear kinematics: each wheel's column is the body twist for 1 m at its rim."""

    def __init__(self, columns: Sequence[Pose], lever: float, mismatch: Sequence[float]) -> None:
        self.columns = tuple(columns)
        self.lever = lever
        """The right rim's travel less the left's for a turn of 1 rad, m."""
        self._mismatch = tuple(mismatch)

    def twist(self, travel: Sequence[float]) -> Pose:
        """Return the body motion for these rim distances (or speeds)."""
        forward = left = turn = 0.0
        for (f, s, t), distance in zip(self.columns, travel, strict=True):
            forward += f * distance
            left += s * distance
            turn += t * distance
        return forward, left, turn

    def travel(self, twist: Pose) -> list[float]:
        """Return the rim distances (or speeds) that make a body motion."""
        count = len(self.columns)
        return [
            sum(motion / share for motion, share in zip(twist, column, strict=True) if share)
            / count
            for column in self.columns
        ]

    def covariance(self, variances: Sequence[float]) -> Covariance:
        """Map independent wheel errors to the body motion: G R G'."""
        uu = uv = ut = vv = vt = tt = 0.0
        for (f, s, t), variance in zip(self.columns, variances, strict=True):
            uu += f * f * variance
            uv += f * s * variance
            ut += f * t * variance
            vv += s * s * variance
            vt += s * t * variance
            tt += t * t * variance
        return uu, uv, ut, vv, vt, tt

    def mismatch(self, travel: Sequence[float]) -> float:
        """Return the travel that no rigid motion explains, m. Its noise is the forward one's."""
        if not self._mismatch:
            return 0.0
        return sum(weight * d for weight, d in zip(self._mismatch, travel, strict=True))


def differential(separation: float) -> Drive:
    """Wheels in the order left, right."""
    return Drive([(0.5, 0.0, -1 / separation), (0.5, 0.0, 1 / separation)], separation, ())


def mecanum(separation: float, wheelbase: float) -> Drive:
    """Wheels in the order front left, rear left, front right, rear right."""
    lever = separation + wheelbase
    turn = 0.5 / lever
    columns = [(0.25, -0.25, -turn), (0.25, 0.25, -turn), (0.25, 0.25, turn), (0.25, -0.25, turn)]
    return Drive(columns, lever, (0.25, -0.25, 0.25, -0.25))


def of_twist(separation: float) -> Drive:
    """Stands in for a drive known only by its twist: left, right, and a sideways wheel."""
    return Drive([*differential(separation).columns, (0.0, 1.0, 0.0)], separation, ())


def sampling_variance(interval: float, acceleration_noise: float) -> float:
    """Return the error of integrating a speed known only at both ends of `interval` seconds.

    The speed wanders like a random walk over seconds, but is smooth below about 0.3 s.
    """
    squared = interval * interval
    return acceleration_noise**2 * interval * squared / 12 * squared / (squared + 0.09)
