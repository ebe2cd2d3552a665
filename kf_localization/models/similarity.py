"""Fits one account of some motion to another, by a factor and an angle.

Motions are complex numbers, x + iy, or plain ones for a turn. The fit takes medians over the last
few stretches, so that a slip or an outlier does not decide it.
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


class Mismatch(enum.Enum):
    """How the other account differs from the first, in the words of a warning."""

    NONE = ''
    SCALE = 'to another scale'
    BACKWARDS = 'backwards'
    QUARTER_TURN = 'a quarter turn off'
    MIRRORED = 'mirrored'
    ERRATIC = 'in no steady way'


class Similarity(NamedTuple):
    """The fit of `other = scale * exp(i * angle) * first`. Never changed once made."""

    most: int
    """How many ratios it keeps."""
    ratios: tuple[complex, ...] = ()
    scale: float = 1.0
    angle: float = 0.0
    scatter: float = 0.0
    """How far the size of a ratio usually is from `scale`, as a share of it."""
    is_aligned: bool = True
    first: complex = 0j
    other: complex = 0j
    """The two accounts of the stretch that is being gathered."""
    variance: float = 0.0

    def after(
        self, first: complex, other: complex, least: float, variance: float = 0.0
    ) -> 'Similarity':
        """Take both accounts of a step. A stretch ends when it is `least` long, and clear."""
        first, other, variance = self.first + first, self.other + other, self.variance + variance
        if abs(first) < max(least, CLEAR_SIGMAS * math.sqrt(variance)):
            return Similarity(*self[:6], first, other, variance)
        return Similarity.of((*self.ratios, other / first)[-self.most :], self.most)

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
        return Similarity(*self[:6])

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
        return abs(self.angle) > 3 * math.pi / 4

    def mismatch(self, far_off: float = FAR_OFF) -> Mismatch:
        """Name the gross error, if there is one. A scale within a factor of `far_off` is none."""
        is_to_scale, points_ahead = (
            1 / far_off < self.scale < far_off,
            abs(self.angle) < math.pi / 4,
        )
        if is_to_scale and points_ahead:
            return Mismatch.NONE
        if points_ahead and self.is_steady:
            return Mismatch.SCALE
        if points_ahead or not self.is_aligned:
            return Mismatch.ERRATIC
        return Mismatch.BACKWARDS if self.points_back else Mismatch.QUARTER_TURN
