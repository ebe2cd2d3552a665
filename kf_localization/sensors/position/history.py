"""What is remembered of a position sensor's recent fixes, and learned from them alone."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kf_localization.estimator import search, trail
from kf_localization.estimator.calibration import LearnedNoise
from kf_localization.estimator.hypotheses import MISFIT
from kf_localization.estimator.search import Match
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.health import causes
from kf_localization.health.outcome import Notice
from kf_localization.models.similarity import CLEAR_SIGMAS, Mismatch, Similarity
from kf_localization.motion.model import LOOSE_GROUND, WHEEL_SCALE, WHEELS_WRONG
from kf_localization.motion.state import RobotState, state_of
from kf_localization.sensors.position.model import Position, PositionModel, modes_of
from kf_localization.sensors.position.noise import NoiseSplit, Visit
from kf_localization.sensors.position.settings import PositionSettings

_COMPARED = 3
_LEAST_COURSE = 0.5
"""A shorter drive gives no direction, however good the fixes, m."""
_SAME_TIME = 0.5
"""Dead reckoning ties two fixes together over this long, s."""
_OTHER_KIND = 9.0
"""A variance this many times below the usual one means another kind of solution, such as RTK."""
_USUAL_OVER = 20.0
_RENEWAL = 0.05
"""Other satellites give another error: the power of the variances' ratio that is kept of it."""
_RISE = 0.5
_MAX_MATCHES = 30
_HABIT_TIME = 60.0
"""A bad episode of this length raises the usual slow variance by a factor of e, s."""
_WHEELS_DOUBTED = 0.3
"""The wheels are the yardstick for the fixes' noise, unless they are this likely to be off."""


class Baseline(NamedTuple):
    """One sensor's course, and the line to it from a sensor that is listed before it."""

    course: Similarity = Similarity(1)
    """Its angle is that of `odom` in the map."""
    line: Similarity = Similarity(_COMPARED)
    other: str = ''

    def after(self, last: Match, fix: Match, others: Mapping[str, Match]) -> 'Baseline':
        """Take a fix, and the latest of those other sensors."""
        least = max(CLEAR_SIGMAS * fix.white_variance**0.5, _LEAST_COURSE)
        course = self.course.after(fix.in_odom - last.in_odom, fix.in_map - last.in_map, least)
        has_direction = course.ratios is not self.course.ratios and course.scale > 0
        for name, other in others.items() if has_direction else ():
            expected = (fix.in_odom - other.in_odom) * course.ratios[0] / course.scale
            variance = sum(each.white_variance + each.wander_sigma**2 for each in (fix, other))
            if fix.time - other.time < _SAME_TIME:
                line = self.line.interrupted().after(
                    expected, fix.in_map - other.in_map, _LEAST_COURSE / 4, variance
                )
                return Baseline(course, line, name)
        return self._replace(course=course)

    def fault(self) -> Notice | None:
        """Return a warning if the line points the wrong way."""
        mismatch = self.line.mismatch() if self.line.is_full else Mismatch.NONE
        if mismatch not in (Mismatch.BACKWARDS, Mismatch.QUARTER_TURN):
            return None
        return causes.ANTENNAS_SWAPPED.about(other=self.other, how=mismatch.value)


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
    snapshot.scale_variances(index, (share * xx, share * yy) * 2)
    if before is None or not 1 / _OTHER_KIND < stated / before.usual < _OTHER_KIND:
        fresh = {axis: (0.0, snapshot.variance_scales[axis]) for axis in axes}
        snapshot.reset_states({**fresh, index + 2: (0.0, 0.0), index + 3: (0.0, 0.0)})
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


class Recent(NamedTuple):
    """As of the latest fix."""

    noise: NoiseSplit = NoiseSplit()
    quality: Quality | None = None
    last: Match | None = None
    interval: float = 0.0
    step: float = 0.0
    agreed: float = 0.0
    """The distance between the last two fixes, and the total over which all was well."""
    upheld: float = 0.0
    """For how long fixes have borne the pose out, s."""
    baseline: Baseline = Baseline()
    shift: trail.Shift = trail.Shift()
    resumed_at: float = -math.inf
    """When the last outage ended."""
    accepted_at: float = -math.inf
    refused: complex | None = None
    """The residual with which the present run of steadily refused fixes began."""
    matches: tuple[Match, ...] = ()
    """Fixes since the last one that the belief explained without a fault."""


class History:
    """Adds fixes to a `Recent`."""

    def __init__(self, name: str, settings: PositionSettings, model: PositionModel) -> None:
        self._settings, self._model, self._modes = settings, model, modes_of(name)
        self._name = name
        self.white = LearnedNoise(f'{name}.white_share', 0.02, 400.0, float, start=0.5)
        self.slow = LearnedNoise(f'{name}.slow_scale', 1.0, 100.0)

    def extended(self, snapshot: Snapshot, recent: Recent, fix: Position) -> Recent:
        """Take in a fix, before it is fused."""
        variance, last = (fix.covariance[0] + fix.covariance[2]) / 2, recent.last
        in_map, in_odom = complex(*fix.point), search.in_odom(snapshot, fix.mount)
        interval = fix.time - last.time if last else math.inf
        after_outage = interval > max(self._settings.timeout, 2.5 * recent.interval)
        noise = self._learn(snapshot, recent.noise, Visit(fix.time, in_map, in_odom), variance)
        index, share = self._model.slow_error, noise.wander * self.slow.get(snapshot)
        quality = follow_quality(snapshot, index, recent.quality, fix, share, interval)
        errors = noise.white * variance, math.sqrt(noise.wander * variance)
        match = Match(
            fix.time,
            snapshot.distance,
            in_odom,
            in_map,
            *errors,
            heading=snapshot.odom_pose[2],
            source=self._name,
            yaw=None if fix.yaw is None else (fix.yaw, fix.yaw_variance),
        )
        earlier = () if after_outage and snapshot.located else _thinned(recent.matches)
        offset = snapshot.belief.values[self._model.offset]
        return recent._replace(
            noise=noise,
            quality=quality,
            last=match,
            interval=interval,
            step=min(match.distance - last.distance, 1.0) if last and not after_outage else 0.0,
            shift=trail.shift(snapshot.odometer.trail, offset, recent.shift),
            resumed_at=fix.time if after_outage and last else recent.resumed_at,
            matches=(*earlier, match),
        )

    def fused(self, snapshot: Snapshot, recent: Recent, all_is_well: bool) -> Recent:
        """Take note of a fix that was fused. Episodes that are a habit raise the slow error."""
        dt = min(recent.interval, 1.0)
        self.slow.follow_modes(snapshot, self._modes, dt / _HABIT_TIME)
        if not all_is_well:
            return recent._replace(refused=None)
        return recent._replace(
            refused=None, agreed=recent.agreed + recent.step, upheld=recent.upheld + dt
        )

    def _learn(
        self, snapshot: Snapshot, noise: NoiseSplit, visit: Visit, variance: float
    ) -> NoiseSplit:
        noise = noise._replace(white=self.white.get(snapshot))
        doubt = sum(map(snapshot.probability, (WHEELS_WRONG, LOOSE_GROUND, MISFIT)))
        coasts = state_of(snapshot) is RobotState.COASTING
        if doubt > _WHEELS_DOUBTED or coasts or not snapshot.layout.learns_noises:
            return noise._replace(previous=Visit())
        scale_sigma = snapshot.belief.variances[WHEEL_SCALE] ** 0.5
        noise = noise.after(visit, variance, self._settings.wander_time, scale_sigma)
        self.white.set(snapshot, noise.white)
        return noise


def _thinned(matches: tuple[Match, ...]) -> tuple[Match, ...]:
    """Make room for one more by dropping the match that adds least time and distance."""
    if len(matches) < _MAX_MATCHES:
        return matches
    second, last = matches[1], matches[-1]
    if last.time - second.time > 300 or last.distance - second.distance > 300:
        return matches[1:]
    progress = [match.distance + 0.1 * match.time for match in matches]
    drop = min(range(1, len(matches) - 3), key=lambda i: progress[i + 1] - progress[i - 1])
    return matches[:drop] + matches[drop + 1 :]
