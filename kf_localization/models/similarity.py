"""Fits one account of some motion to another, by a factor and an angle.

It finds gross errors that no Kalman filter would, such as a wrong unit or a sensor that is mounted
backwards. Motions are complex numbers, x + iy, or plain ones for a turn.
"""

import cmath
import enum
import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

CLEAR_SIGMAS = 7.0
"""A stretch gives a ratio once it is this many times as long as its noise."""
FAR_OFF = 1.2
"""Tyres, load and slip account for a smaller factor between two distances."""
_STEADY = 0.3
"""Ratios that usually differ from their median by a larger share of it have no one cause."""
_ALIGNED = 0.7
"""Ratios point one way if the mean of their directions is at least this long."""
_AHEAD = math.pi / 4
"""An angle within this is nearer to no turn than to a quarter turn, rad."""
_BACK = 3 * math.pi / 4
"""An angle beyond this is nearer to a half turn than to a quarter turn, rad."""


class Mismatch(enum.Enum):
    """How the other account differs from the first, in the words of a warning."""

    NONE = ''
    SCALE = 'to another scale'
    BACKWARDS = 'backwards'
    QUARTER_TURN = 'a quarter turn off'
    MIRRORED = 'mirrored'
    ERRATIC = 'in no steady way'


class Similarity(NamedTuple):
    """A robust running fit of `other = scale * exp(i * angle) * first`. Never changed once made.

    Steps are added up into a *stretch* until that is clearly longer than its noise. Each stretch
    gives one ratio r = other / first. The fit is over the last few, in a way that keeps a slip or
    an outlier from deciding it:

        scale   = median |r|
        angle   = arg(mean(r / |r|))
        scatter = median ||r| - scale| / scale
    """

    most: int
    """How many ratios it keeps."""
    ratios: tuple[complex, ...] = ()
    """The last stretches' ratios, oldest first. It is the same object until a stretch ends."""
    scale: float = 1.0
    angle: float = 0.0
    scatter: float = 0.0
    """How far the size of a ratio usually is from `scale`, as a share of it."""
    is_aligned: bool = True
    """Whether the ratios mostly point one way."""
    first: complex = 0j
    """The first account of the stretch that is being gathered."""
    other: complex = 0j
    """The other account of that stretch."""
    variance: float = 0.0
    """The variance of that stretch's noise."""

    def after(
        self, first: complex, other: complex, least: float, variance: float = 0.0
    ) -> 'Similarity':
        """Return the fit after one more step, given both accounts of it and its noise's variance.

        The stretch ends once its first account is `least` long, and clear of the noise.
        """
        first += self.first
        other += self.other
        variance += self.variance
        if abs(first) < max(least, CLEAR_SIGMAS * math.sqrt(variance)):
            return self._replace(first=first, other=other, variance=variance)
        ratios = (*self.ratios, other / first)
        return Similarity.of(ratios[-self.most :], self.most)

    @classmethod
    def of(cls, ratios: Sequence[complex], most: int = 0) -> 'Similarity':
        """Return the fit to some ratios of the other account to the first."""
        scale = median(map(abs, ratios))
        scatter = median(abs(abs(each) - scale) for each in ratios) / scale if scale else math.inf
        direction = sum(each / abs(each) for each in ratios if each) / len(ratios)
        is_aligned = abs(direction) > _ALIGNED
        return cls(most, tuple(ratios), scale, cmath.phase(direction), scatter, is_aligned)

    def interrupted(self) -> 'Similarity':
        """Drop the stretch that is being gathered."""
        return self._replace(first=0j, other=0j, variance=0.0)

    @property
    def is_full(self) -> bool:
        """Whether it has as many ratios as it keeps."""
        return len(self.ratios) == self.most

    @property
    def is_steady(self) -> bool:
        """Whether one factor and one angle explain most of the ratios."""
        return self.is_aligned and self.scatter < _STEADY

    @property
    def points_back(self) -> bool:
        """Whether the other account mostly goes the opposite way."""
        return abs(self.angle) > _BACK

    def mismatch(self, far_off: float = FAR_OFF) -> Mismatch:
        """Name the gross error, if there is one. A scale within a factor of `far_off` is none."""
        is_to_scale = 1 / far_off < self.scale < far_off
        points_ahead = abs(self.angle) < _AHEAD
        if is_to_scale and points_ahead:
            return Mismatch.NONE
        if points_ahead and self.is_steady:
            return Mismatch.SCALE
        if points_ahead or not self.is_aligned:
            return Mismatch.ERRATIC
        return Mismatch.BACKWARDS if self.points_back else Mismatch.QUARTER_TURN
