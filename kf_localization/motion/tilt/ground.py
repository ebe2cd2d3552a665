"""Learns how uneven the ground is, from how the robot rolls and pitches as it drives.

Changes of roll and pitch are complex numbers, roll + i pitch.
"""

import math
from typing import NamedTuple

_UNDULATION_LENGTH = 1.0
"""The distance over which bumps cancel, m. It is about what a robot drives in a turn."""
_SMOOTHEST = 1e-6
"""The least variance of any ground, rad^2/m. No floor is taken to be perfect."""
_CLEARLY_ROUGHER = 4.0
"""A variance of this many times the learned one (two sigmas) shows rougher ground."""
_ROUGHENS_OVER = 0.7
"""The distance over which rougher ground is learned, m. It is short, or bumps pass for biases."""
_SMOOTHS_OVER = 3.0
"""The distance over which any other change is learned, m."""


class Ground(NamedTuple):
    """The ground's unevenness, as a random walk of roll and of pitch with the distance driven."""

    roughness: float = 1e-3
    """The walk's variance on each axis, as single steps show it, rad^2/m."""
    undulation: float = 2e-3
    """The same as a metre shows it, in which bumps cancel and a hill's curve adds up, rad^2/m."""
    recent_change: complex = 0j
    """The change of roll and pitch over about the last metre, rad."""

    def after(self, roll_pitch_change: complex, rolled: float, gyro_variance: float) -> 'Ground':
        """Return the estimate after a step of `rolled` metres.

        `gyro_variance` is the gyro's own noise on each axis of `roll_pitch_change`, rad^2. The
        two variances are moving averages of

            roughness:  (|roll_pitch_change|^2 / 2 - gyro_variance) / rolled
            undulation: |recent_change|^2 / L

        The second holds since a walk of variance q that fades over L has q L / 2 on each axis.
        """
        if not rolled:
            return self
        kept = math.exp(-rolled / _UNDULATION_LENGTH)
        recent_change = kept * self.recent_change + roll_pitch_change
        roughness = (abs(roll_pitch_change) ** 2 / 2 - gyro_variance) / rolled
        undulation = abs(recent_change) ** 2 / _UNDULATION_LENGTH
        return Ground(
            roughness=_moving_average(self.roughness, roughness, rolled),
            undulation=_moving_average(self.undulation, undulation, rolled),
            recent_change=recent_change,
        )


def _moving_average(average: float, seen: float, rolled: float) -> float:
    """Move a variance towards what a step has shown: quickly if that is clearly more."""
    length = _ROUGHENS_OVER if seen > _CLEARLY_ROUGHER * average else _SMOOTHS_OVER
    return max(average + (seen - average) * min(rolled / length, 1.0), _SMOOTHEST)
