"""Learns how much the ground tilts a robot as it drives."""

import math
from typing import NamedTuple

_SWELL_LENGTH = 1.0
"""About what a robot drives in a turn, m."""
_SMOOTHEST = 1e-6
_ROUGHENS_OVER, _SMOOTHS_OVER = 0.7, 3.0
"""The distances over which a change of the ground is followed, m."""


class Ground(NamedTuple):
    """Variances that are added to the tilt on each axis, rad^2 for each metre."""

    roughness: float = 1e-3
    """From one step to the next."""
    swell: float = 2e-3
    """Over a metre, in which bumps cancel and a hill's curve adds up."""
    rocked: complex = 0j
    """Over about the last metre, rad."""

    def after(self, rocking: complex, rolled: float, noise: float) -> 'Ground':
        """Take in a step's rocking, which has a gyro's `noise` in it."""
        if not rolled:
            return self
        rocked = self.rocked * math.exp(-rolled / _SWELL_LENGTH) + rocking
        return Ground(
            _followed(self.roughness, (abs(rocking) ** 2 / 2 - noise) / rolled, rolled),
            _followed(self.swell, abs(rocked) ** 2 / _SWELL_LENGTH, rolled),
            rocked,
        )


def _followed(usual: float, seen: float, rolled: float) -> float:
    over = _ROUGHENS_OVER if seen > 4 * usual else _SMOOTHS_OVER
    return max(usual + (seen - usual) * min(rolled / over, 1.0), _SMOOTHEST)
