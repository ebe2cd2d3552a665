"""Finds the heading by matching moves in the map with those of dead reckoning."""

import cmath
import math
from typing import NamedTuple

_MEMORY = 20.0
"""Older moves fade, since dead reckoning drifts, s."""
_WORST_MISFIT = 0.5
_CLEAR_SHARE, _CLEAR_LEAD = 0.08, 40.0
"""By which one of the two fits must lead: of the information, and as a log-likelihood."""


class Course(NamedTuple):
    """The sums of a least-squares fit of one rotation."""

    evidence: complex = 0j
    information: float = 0.0
    mirror: complex = 0j
    """The evidence, were east and north swapped."""
    is_mirrored: bool = False

    def after(self, in_map: complex, in_odom: complex, variance: float, dt: float) -> 'Course':
        """Take one move, with its variance on each axis."""
        kept = math.exp(-dt / _MEMORY)
        # No single move decides it, as it may be an outlier.
        variance += (0.15 * max(abs(in_map), abs(in_odom))) ** 2
        evidence = kept * self.evidence + in_map * in_odom.conjugate() / variance
        information = kept * self.information + abs(in_odom) ** 2 / variance
        mirror = kept * self.mirror + in_map * in_odom / variance
        lead = abs(mirror) - abs(evidence)
        is_clear = abs(lead) > max(_CLEAR_SHARE * information, _CLEAR_LEAD)
        return Course(evidence, information, mirror, lead > 0 if is_clear else self.is_mirrored)

    @property
    def angle(self) -> float:
        """Of `odom` in the map."""
        return cmath.phase(self.evidence)

    @property
    def sigma(self) -> float:
        """Of the angle; infinite unless both show about the same distances."""
        strength = abs(self.evidence)
        fits = abs(strength - self.information) < _WORST_MISFIT * self.information
        return 1 / math.sqrt(min(strength, self.information)) if fits else math.inf
