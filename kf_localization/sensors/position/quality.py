"""Keeps a sensor's slow error in step with the quality that its messages state.

The error is held in metres. Were it scaled by each message's sigma, every change of that would
seem to tell the error from the position, and the filter would grow sure for no reason.
"""

import math
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.snapshot import Snapshot
from kf_localization.filters.core import Array
from kf_localization.sensors.position.model import Position

_OTHER_KIND = 9.0
"""A variance this many times below the usual one means another kind of solution, such as RTK."""
_USUAL_OVER = 20.0
_RENEWAL = 0.05
"""Other satellites give another error: the power of the variances' ratio that is kept of it."""
_RISE = 0.5
_PLAUSIBLE_SIGMAS = 2.0
_BEYOND_BELIEF = 1 / np.array([30.0, 30.0, 4.0, 4.0]) ** 2
"""No spell is much worse than this many sigmas, or moves by more of them in a second."""
_DOUBT_TIME = 200.0
"""An implausible error that lasts this long is as likely to be the pose's, s."""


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
    doubt = _doubt(snapshot, index, dt)
    if doubt is not None:
        errors = snapshot.belief.bank.means[:, index : index + 4]
        snapshot.reweigh(
            -min(dt, 1.0)
            * (errors * errors).dot(_BEYOND_BELIEF / snapshot.units[index : index + 4])
        )
    lowered = math.sqrt(share / before.share) if share < 0.9 * before.share else 1.0
    if kept * lowered < 1 or doubt is not None:
        F, Q = snapshot.layout.identity.copy(), np.zeros_like(snapshot.layout.identity)
        F[axes, axes] = kept * lowered
        Q[axes, axes] = share * (
            stated * (1 - kept * kept) + _RISE * max(stated - before.last, 0.0)
        )
        if doubt is not None:
            Q += np.outer(doubt, doubt)
        snapshot.transition(snapshot.belief.bank.means.dot(F), F, Q)
    return Quality(
        stated,
        before.usual - math.expm1(-dt / _USUAL_OVER) * (stated - before.usual),
        share if lowered < 1 else max(share, before.share),
    )


def _doubt(snapshot: Snapshot, index: int, dt: float) -> Array | None:
    """Return a move that no fix would show: error that passes from the sensor to the pose."""
    east, north = snapshot.belief.values[index : index + 2]
    size = east * east / snapshot.units[index] + north * north / snapshot.units[index + 1]
    if size <= _PLAUSIBLE_SIGMAS**2:
        return None
    share = math.sqrt(
        (1 - _PLAUSIBLE_SIGMAS**2 / size)
        * min(dt / _DOUBT_TIME * (1 + 2 * size * _BEYOND_BELIEF[0]), 0.25)
    )
    move = np.zeros(snapshot.layout.size)
    move[:2] = share * east, share * north
    move[index : index + 2] = -move[:2]
    return move
