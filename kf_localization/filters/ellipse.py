"""The uncertainty ellipse of a planar covariance."""

import math
from typing import NamedTuple

from numpy.typing import ArrayLike

from kf_localization.filters import checks


class Ellipse(NamedTuple):
    """Semi-axes, and the major one's angle from +x in (-pi/2, pi/2]."""

    semi_major: float
    semi_minor: float
    angle: float


def uncertainty_ellipse(P: ArrayLike, probability: float = 0.95) -> Ellipse:
    """Return the ellipse that holds `probability` of a Gaussian with the 2-by-2 covariance `P`."""
    if not 0 < probability < 1:
        raise ValueError(f'probability must lie between 0 and 1, not {probability}')
    (xx, xy), (_, yy) = checks.covariance('P', P, 2).tolist()
    # The eigenvalues of P are mean + radius and mean - radius.
    mean = (xx + yy) / 2
    radius = math.hypot((xx - yy) / 2, xy)
    # With two degrees of freedom, probability = 1 - exp(-chi_squared / 2).
    chi_squared = -2 * math.log1p(-probability)
    return Ellipse(
        math.sqrt(chi_squared * (mean + radius)),
        math.sqrt(chi_squared * max(mean - radius, 0.0)),
        math.atan2(2 * xy, xx - yy) / 2,
    )
