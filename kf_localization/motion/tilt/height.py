"""Fuses altitudes into the inertial filter's height."""

import math
from typing import Protocol

import numpy as np

from kf_localization.estimator.snapshot import Snapshot
from kf_localization.models.spatial import Vector
from kf_localization.motion.tilt.correction import Row, fused
from kf_localization.motion.tilt.state import (
    FIRST_WANDER,
    GATHERED,
    HEIGHT,
    INERTIAL,
    UP,
    Altimeter,
    Inertial,
    vertical_part,
)
from kf_localization.parameters.schema import Sense, Settings

UNKNOWN_HEIGHT_VARIANCE = 1e6
_WHITE_SHARE, _LEAST_NOISE = 0.3, 0.01
"""Of the stated variance, and in m. All of it counts as slow too, since fixes cannot show that."""
_PER_METRE, _PERIODS = 1.0, (0.35, 0.95)
"""Altitudes that come sooner add cost and little else: s for each m of error, and its bounds."""
_OTHER_KIND = 4.0
"""A variance that changes by this factor is another kind of solution, with another error."""


class AltimeterSettings(Protocol):
    """Those of a sensor's parameters that bear on its altitudes."""

    gate: float
    wander_time: float
    recovery_time: float


def altimeters_of(settings: Settings) -> dict[str, int]:
    """Return the index of the slow error of each sensor that gives altitudes."""
    names = (name for name, each in settings.sensor.items() if Sense.EARTH in each.senses)
    return {name: index for index, name in enumerate(names, FIRST_WANDER)}


class HeightUpdater:
    """One for each sensor. An altitude is gated on its own, apart from its fix's position."""

    def __init__(self, wander: int, settings: AltimeterSettings) -> None:
        self._wander, self._settings = wander, settings

    def apply(self, snapshot: Snapshot, height: float, variance: float, mount: Vector) -> None:
        """Fuse the height in the map of the point `mount` of the base frame."""
        state, wander, now = INERTIAL.get(snapshot), self._wander, snapshot.time
        if state is None:
            return
        last = state.altimeters.get(wander)
        if last and last.height == height:  # Some drivers fill in a constant.
            return
        if last and now - last.time < min(
            max(_PER_METRE * variance**0.5, _PERIODS[0]), _PERIODS[1]
        ):
            return
        same_kind = last and 1 / _OTHER_KIND < variance / last.variance < _OTHER_KIND
        kept = (
            math.exp((last.time - now) / self._settings.wander_time) if last and same_kind else 0.0
        )
        state = _renewed(state, wander, kept, variance * (1 - kept * kept))
        gathered = GATHERED.get(snapshot)
        arm, up = complex(*mount[:2]), gathered.up
        expected = state.x[HEIGHT] + gathered.rise + state.x[wander]
        expected += (up.conjugate() * arm).real + vertical_part(up) * mount[2]
        arm += gathered.travel - up * mount[2] / vertical_part(up)
        slopes = {HEIGHT: 1.0, wander: 1.0, UP: arm.real, UP + 1: arm.imag}
        row = Row(height - expected, slopes, _WHITE_SHARE * variance + _LEAST_NOISE**2)
        after, (surprise,) = fused(state, [row])
        seen = Altimeter(now, height, variance)
        if surprise > self._settings.gate**2:
            # A first altitude may be the outlier, and so may one that no other has borne out.
            steady = last and abs(row.residual - last.miss) < abs(row.residual) / 3
            since = last.refused_since if last and steady else now
            if now - since < min(self._settings.recovery_time, since - state.placed_at + 0.5):
                after, seen = state, seen._replace(refused_since=since, miss=row.residual)
            else:
                state = _renewed(state, HEIGHT, 1.0, UNKNOWN_HEIGHT_VARIANCE)
                after = fused(state, [row])[0]
        if state.P[HEIGHT, HEIGHT] >= UNKNOWN_HEIGHT_VARIANCE:
            after = after._replace(placed_at=now)
        INERTIAL.set(snapshot, after._replace(altimeters={**state.altimeters, wander: seen}))


def height_variance(state: Inertial) -> float:
    """Return the height's, which covers altitudes that are steadily being refused."""
    misses = (each.miss for each in state.altimeters.values() if each.refused_since < each.time)
    return float(state.P[HEIGHT, HEIGHT]) + max((miss * miss / 3 for miss in misses), default=0.0)


def _renewed(state: Inertial, index: int, kept: float, variance: float) -> Inertial:
    factors = np.ones(len(state.x))
    factors[index] = kept
    P, x = state.P * np.outer(factors, factors), state.x.copy()
    x[index] *= kept
    P[index, index] += variance
    return state._replace(x=x, P=P)
