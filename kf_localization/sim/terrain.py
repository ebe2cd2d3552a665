"""The ground: a plane, with waves and bumps on it.

A complex number stands for a horizontal vector in the map: east + i north.
"""

import cmath
import math
from random import Random
from typing import NamedTuple

from kf_localization.models.planar import Pose
from kf_localization.models.spatial import Quaternion, from_rpy
from kf_localization.sim.scenario import TerrainScenario

_WAVES = 4
"""The sine waves of each size. They differ in length and direction, so nothing repeats."""
_LENGTH_FACTORS = (0.7, 1.4)
"""A wave's length is drawn between these multiples of the usual one: about an octave."""


class _Wave(NamedTuple):
    vector: complex
    """The wave vector k, rad/m."""
    amplitude: float
    phase: float


class Terrain:
    """The ground's height, m, as a function of the place p in the map. It is zero at the origin.

        height(p) = plane . p + sum of amplitude (sin(k . p + phase) - sin(phase))

    A wave's mean squared slope is (amplitude |k|)^2 / 2. The amplitudes are chosen so that the
    waves of one size together have the scenario's RMS slope.
    """

    def __init__(self, scenario: TerrainScenario, random: Random) -> None:
        self._plane = cmath.rect(math.tan(scenario.slope), scenario.uphill)
        """The plane's gradient."""
        self._waves: list[_Wave] = []
        sizes = (scenario.waves, scenario.wave_length), (scenario.bumps, scenario.bump_length)
        for rms_slope, length in sizes:
            if not rms_slope:
                continue
            for sector in range(_WAVES):
                wavenumber = 2 * math.pi / (length * random.uniform(*_LENGTH_FACTORS))
                direction = math.pi * (sector + random.random()) / _WAVES
                amplitude = rms_slope / wavenumber * math.sqrt(2 / _WAVES)
                phase = random.uniform(0, 2 * math.pi)
                self._waves.append(_Wave(cmath.rect(wavenumber, direction), amplitude, phase))
        self.is_flat = not (self._plane or self._waves)

    def at(self, x: float, y: float) -> tuple[float, complex]:
        """Return the height, and its gradient as east + i north."""
        height = self._plane.real * x + self._plane.imag * y
        gradient = self._plane
        for vector, amplitude, phase in self._waves:
            angle = vector.real * x + vector.imag * y + phase
            height += amplitude * (math.sin(angle) - math.sin(phase))
            gradient += amplitude * math.cos(angle) * vector
        return height, gradient

    def under(self, pose: Pose) -> tuple[float, Quaternion]:
        """Return the height and the orientation of a robot that stands at a pose.

        With the gradient turned into the robot's heading, as ahead + i left:

            pitch = -atan(ahead),    roll = atan(left / sqrt(1 + ahead^2))
        """
        x, y, yaw = pose
        height, gradient = self.at(x, y)
        slope = gradient * cmath.exp(-1j * yaw)
        roll = math.atan2(slope.imag, math.hypot(1.0, slope.real))
        return height, from_rpy(roll, -math.atan(slope.real), yaw)
