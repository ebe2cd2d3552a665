"""Keeps a sensor's slow error in step with the quality that its messages state.

The error is held in metres. Were it scaled by each message's sigma, every change of that would
seem to tell the error from the position, and the filter would grow sure for no reason.
"""

import math
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.snapshot import Snapshot
from kf_localization.sensors.position.model import Position

_OTHER_KIND = 9.0
"""A variance this many times below the usual one means another kind of solution, such as RTK."""
_USUAL_OVER = 20.0
_RENEWAL = 0.05
"""Other satellites give another error: the power of the variances' ratio that is kept of it."""
_RISE = 0.5


class Quality(NamedTuple):
    """Stated variances, as the mean of both axes."""

    last: float
    usual: float
    share: float


def follow_quality(
    snapshot: Snapshot, index: int, before: Quality | None, fix: Position, share: float, dt: float
) -> Quality:
    """Size the slow error at `index` and the next, and their rates after them, for a new fix."""
    xx, _, yy = fix.covariance
    stated, axes = (xx + yy) / 2, (index, index + 1)
    snapshot.units = snapshot.units.copy()
    snapshot.units[index : index + 4] = (share * xx, share * yy) * 2
    if before is None or not 1 / _OTHER_KIND < stated / before.usual < _OTHER_KIND:
        fresh = {axis: (0.0, snapshot.units[axis]) for axis in axes}
        snapshot.forget({**fresh, index + 2: (0.0, 0.0), index + 3: (0.0, 0.0)})
        return Quality(stated, stated, share)
    kept = min(stated / before.last, before.last / stated) ** _RENEWAL
    lowered = math.sqrt(share / before.share) if share < 0.9 * before.share else 1.0
    if kept * lowered < 1:
        F, Q = snapshot.layout.identity.copy(), np.zeros_like(snapshot.layout.identity)
        F[axes, axes] = kept * lowered
        Q[axes, axes] = share * (
            stated * (1 - kept * kept) + _RISE * max(stated - before.last, 0.0)
        )
        snapshot.transition(snapshot.belief.bank.means.dot(F), F, Q)
    return Quality(
        stated,
        before.usual - math.expm1(-dt / _USUAL_OVER) * (stated - before.usual),
        share if lowered < 1 else max(share, before.share),
    )
