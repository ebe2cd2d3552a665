"""The ground: a plane, with waves and bumps on it."""

import cmath
import math
from random import Random

from kf_localization.models.planar import Pose
from kf_localization.models.spatial import Quaternion, from_rpy
from kf_localization.sim.scenario import TerrainScenario

_WAVES = 4
"""Of each size. Their lengths and directions differ, so that the ground does not repeat."""


class Terrain:
    """Its height is zero at the origin."""

    def __init__(self, scenario: TerrainScenario, random: Random) -> None:
        self._plane = cmath.rect(math.tan(scenario.slope), scenario.uphill)
        self._waves: list[tuple[complex, float, float]] = []
        """Each one's wave vector, height and phase."""
        sizes = (scenario.waves, scenario.wave_length), (scenario.bumps, scenario.bump_length)
        for slope, length in sizes:
            for index in range(_WAVES * bool(slope)):
                number = 2 * math.pi / (length * random.uniform(0.7, 1.4))
                vector = cmath.rect(number, math.pi * (index + random.random()) / _WAVES)
                height = slope / number * math.sqrt(2 / _WAVES)
                self._waves.append((vector, height, random.uniform(0, 2 * math.pi)))
        self.is_flat = not (self._plane or self._waves)

    def at(self, x: float, y: float) -> tuple[float, complex]:
        """Return the height, and its gradient as east + i north."""
        height, gradient = self._plane.real * x + self._plane.imag * y, self._plane
        for vector, size, phase in self._waves:
            angle = vector.real * x + vector.imag * y + phase
            height += size * (math.sin(angle) - math.sin(phase))
            gradient += size * math.cos(angle) * vector
        return height, gradient

    def under(self, pose: Pose) -> tuple[float, Quaternion]:
        """Return the height and the orientation of a robot that stands at a pose."""
        height, gradient = self.at(pose[0], pose[1])
        slope = gradient * cmath.exp(-1j * pose[2])
        roll = math.atan2(slope.imag, math.hypot(1.0, slope.real))
        return height, from_rpy(roll, -math.atan(slope.real), pose[2])
