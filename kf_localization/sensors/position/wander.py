"""Keeps a position sensor's wander at the size that its fixes state.

A receiver whose stated variance changes is using other satellites, which give another error. So a
part of the wander is then forgotten, and all of it when the kind of solution changes.
"""

import math
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.snapshot import Snapshot
from kf_localization.sensors.position.model import Position
from kf_localization.sensors.position.states import PositionStates

_OTHER_SOLUTION = 9.0
"""A variance that is this factor off the usual one means another kind of solution, such as RTK."""
_USUAL_OVER = 20.0
"""The time constant of the mean that gives the usual variance, s."""
_RENEWAL_EXPONENT = 0.05
"""How readily the wander is forgotten. A variance that doubles or halves keeps 97 % of it."""
_RISE_SHARE = 0.5
"""The share of a rise in the stated variance that the wander gains at once."""
_CLEARLY_LOWER = 0.9
"""The wander is shrunk only once its share has fallen by this factor, and so not at every fix."""


class WanderSize(NamedTuple):
    """What the wander was last sized for. Variances are the mean of both axes, m^2."""

    stated_variance: float
    """The variance that the latest fix stated."""
    usual_variance: float
    """The recent mean of the stated variances."""
    share: float
    """The share of the stated variance that the wander has been given."""


def resize_wander(
    snapshot: Snapshot,
    states: PositionStates,
    before: WanderSize | None,
    fix: Position,
    share: float,
    dt: float,
) -> WanderSize:
    """Size the wander and its slide for a new fix, which came `dt` after the last.

    The wander is to have `share` of the stated variance V. If V was V0, and the share was share0,
    then the wander w on each axis goes through a prediction step:

        w <- kept * shrink * w + noise
        kept = min(V / V0, V0 / V) ^ 0.05
        shrink = sqrt(share / share0) if the share has clearly fallen, and else 1
        var(noise) = share * (V * (1 - kept^2) + max(V - V0, 0) / 2)
    """
    xx, _, yy = fix.covariance
    stated = (xx + yy) / 2
    variance_x = share * xx
    variance_y = share * yy
    snapshot.scale_variances(states.wander_x, (variance_x, variance_y))
    snapshot.scale_variances(states.slide_x, (variance_x, variance_y))

    if (
        before is None
        or not 1 / _OTHER_SOLUTION < stated / before.usual_variance < _OTHER_SOLUTION
    ):
        means_and_variances = {
            states.wander_x: (0.0, variance_x),
            states.wander_y: (0.0, variance_y),
            states.slide_x: (0.0, 0.0),
            states.slide_y: (0.0, 0.0),
        }
        snapshot.reset_states(means_and_variances)
        return WanderSize(stated_variance=stated, usual_variance=stated, share=share)

    last_stated = before.stated_variance
    kept = min(stated / last_stated, last_stated / stated) ** _RENEWAL_EXPONENT
    has_share_fallen = share < _CLEARLY_LOWER * before.share
    shrink = math.sqrt(share / before.share) if has_share_fallen else 1.0
    if kept * shrink < 1:
        rise = max(stated - last_stated, 0.0)
        axes = (states.wander_x, states.wander_y)
        F = snapshot.layout.identity.copy()
        Q = np.zeros_like(F)
        F[axes, axes] = kept * shrink
        Q[axes, axes] = share * (stated * (1 - kept * kept) + _RISE_SHARE * rise)
        snapshot.transition(snapshot.belief.bank.means.dot(F), F, Q)

    weight = -math.expm1(-dt / _USUAL_OVER)
    return WanderSize(
        stated_variance=stated,
        usual_variance=before.usual_variance + weight * (stated - before.usual_variance),
        share=share if has_share_fallen else max(share, before.share),
    )
