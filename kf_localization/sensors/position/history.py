"""What is remembered of a position sensor's recent fixes, and the noises learned from them.

Complex numbers stand for points of the plane, x + iy.
"""

import math
from typing import NamedTuple

from kf_localization.estimator import search, trail
from kf_localization.estimator.calibration import LearnedNoise
from kf_localization.estimator.hypotheses import MISFIT
from kf_localization.estimator.layout import YAW
from kf_localization.estimator.search import Match
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.motion.model import LOOSE_GROUND, WHEEL_SCALE, WHEELS_WRONG
from kf_localization.motion.state import RobotState, state_of
from kf_localization.sensors.position.baseline import Baseline
from kf_localization.sensors.position.model import Position
from kf_localization.sensors.position.noise import (
    INITIAL_WHITE_SHARE,
    LEAST_WHITE_SHARE,
    MOST_WHITE_SHARE,
    NoiseSplit,
    Visit,
)
from kf_localization.sensors.position.settings import PositionSettings
from kf_localization.sensors.position.states import PositionStates, modes_of
from kf_localization.sensors.position.wander import WanderSize, resize_wander

_OUTAGE_INTERVALS = 2.5
"""An outage also outlasts this many intervals, for a sensor that is slower than its timeout."""
_MOST_TIME_PER_FIX = 1.0
"""One fix confirms the pose for no longer than this, however rare the fixes are, s."""
_MOST_DISTANCE_PER_FIX = 1.0
"""One fix confirms the pose over no more of the path than this, m."""
_HABIT_TIME = 60.0
"""A bad episode of this length raises the wander's usual variance by a factor of e, s."""
_WHEEL_FAULTS = (WHEELS_WRONG, LOOSE_GROUND, MISFIT)
"""The modes in which the wheels misjudge the distance."""
_MOST_WHEEL_FAULT = 0.3
"""The wheels are the yardstick for the fixes' noise, unless those modes are likelier than this."""
_MOST_MATCHES = 30
"""The number of fixes that are kept for the search, whose cost grows quickly with it."""
_NEWEST_KEPT = 3
"""The number of the newest matches that are never thinned out."""
_LONGEST_SPAN = 300.0
"""Matches reach back about this long at most, since dead reckoning must join them, s."""
_LONGEST_PATH = 300.0
"""The same limit on the distance driven, m."""
_METRES_PER_SECOND = 0.1
"""What a second counts for in the spacing of matches, so that those at rest spread too, m/s."""


class Refusals(NamedTuple):
    """A run of refused fixes with much the same residual, which is a vector in the map, m."""

    first_residual: complex
    latest_residual: complex


class Recent(NamedTuple):
    """All that a position updater remembers, as of the latest fix."""

    noise: NoiseSplit = NoiseSplit()
    wander_size: WanderSize | None = None
    latest: Match | None = None
    """The latest fix, whether it was fused or not."""
    interval: float = 0.0
    """The time between the last two fixes, s."""
    step: float = 0.0
    """The distance driven between the last two fixes, as far as the latest can confirm it, m."""
    confirmed_distance: float = 0.0
    """The total distance over which fixes were fused while all was well, m."""
    confirmed_time: float = 0.0
    """The total time for which fixes were fused while all was well, s."""
    baseline: Baseline = Baseline()
    shift: trail.Shift = trail.Shift()
    """The robot's motion from the latest fix's stamp to its true time."""
    resumed_at: float = -math.inf
    """When the last outage ended."""
    accepted_at: float = -math.inf
    """When a fix was last fused."""
    refusals: Refusals | None = None
    """The present run of refused fixes. A fused fix ends it."""
    matches: tuple[Match, ...] = ()
    """For the search: the fixes since the last one that the belief explained without a fault."""


class History:
    """Adds fixes to a `Recent`, and learns the sensor's two noises from them."""

    def __init__(self, name: str, settings: PositionSettings, states: PositionStates) -> None:
        self._name = name
        self._settings = settings
        self._states = states
        self._modes = modes_of(name)
        self.white_share = LearnedNoise(
            f'{name}.white_share',
            low=LEAST_WHITE_SHARE,
            high=MOST_WHITE_SHARE,
            shown=float,
            start=INITIAL_WHITE_SHARE,
        )
        self.wander_scale = LearnedNoise(f'{name}.slow_scale', low=1.0, high=100.0)
        """A factor on the wander's variance. Innovations cannot show that it is below 1."""

    def with_fix(self, snapshot: Snapshot, recent: Recent, fix: Position) -> Recent:
        """Return the record with a new fix, before that is fused. This also sizes the wander."""
        xx, _, yy = fix.covariance
        variance = (xx + yy) / 2
        previous = recent.latest
        interval = fix.time - previous.time if previous else math.inf
        follows_gap = interval > max(self._settings.timeout, _OUTAGE_INTERVALS * recent.interval)

        visit = Visit(fix.time, complex(*fix.point), search.in_odom(snapshot, fix.mount))
        noise = self._learn_split(snapshot, recent.noise, visit, variance)
        wander_share = noise.wander
        scaled_share = wander_share * self.wander_scale.get(snapshot)
        wander_size = resize_wander(
            snapshot, self._states, recent.wander_size, fix, scaled_share, interval
        )

        match = Match(
            time=fix.time,
            distance=snapshot.distance,
            in_odom=visit.in_odom,
            in_map=visit.in_map,
            white_variance=noise.white * variance,
            wander_sigma=math.sqrt(wander_share * variance),
            heading=snapshot.odom_pose[YAW],
            source=self._name,
            yaw=None if fix.yaw is None else (fix.yaw, fix.yaw_variance),
        )
        earlier = () if follows_gap and snapshot.located else _thinned(recent.matches)
        step = 0.0
        resumed_at = recent.resumed_at
        if previous and follows_gap:
            resumed_at = fix.time
        elif previous:
            step = min(match.distance - previous.distance, _MOST_DISTANCE_PER_FIX)
        time_offset = snapshot.belief.values[self._states.time_offset]
        return recent._replace(
            noise=noise,
            wander_size=wander_size,
            latest=match,
            interval=interval,
            step=step,
            shift=trail.shift(snapshot.odometer.trail, time_offset, recent.shift),
            resumed_at=resumed_at,
            matches=(*earlier, match),
        )

    def after_fusing(self, snapshot: Snapshot, recent: Recent, all_is_well: bool) -> Recent:
        """Return the record once the latest fix is fused. Frequent episodes raise the wander."""
        dt = min(recent.interval, _MOST_TIME_PER_FIX)
        self.wander_scale.follow_modes(snapshot, self._modes, dt / _HABIT_TIME)
        if not all_is_well:
            return recent._replace(refusals=None)
        return recent._replace(
            refusals=None,
            confirmed_distance=recent.confirmed_distance + recent.step,
            confirmed_time=recent.confirmed_time + dt,
        )

    def _learn_split(
        self, snapshot: Snapshot, noise: NoiseSplit, visit: Visit, variance: float
    ) -> NoiseSplit:
        """Learn the white share from one more fix, if the wheels can serve as the yardstick."""
        white_share = self.white_share.get(snapshot)
        if white_share != noise.white:  # It has been restored from a file, or reset.
            noise = noise._replace(white=white_share)
        are_wheels_suspect = sum(map(snapshot.probability, _WHEEL_FAULTS)) > _MOST_WHEEL_FAULT
        is_coasting = state_of(snapshot) is RobotState.COASTING
        if are_wheels_suspect or is_coasting or not snapshot.layout.learns_noises:
            return noise._replace(previous=Visit())
        scale_sigma = snapshot.belief.variances[WHEEL_SCALE] ** 0.5
        noise = noise.after(visit, variance, self._settings.wander_time, scale_sigma)
        self.white_share.set(snapshot, noise.white)
        return noise


def _thinned(matches: tuple[Match, ...]) -> tuple[Match, ...]:
    """Make room for one more match, by dropping the one whose neighbours are closest together.

    The oldest gives the longest lever on the heading, so it stays until the rest reach far enough.
    """
    if len(matches) < _MOST_MATCHES:
        return matches
    second = matches[1]
    newest = matches[-1]
    if (
        newest.time - second.time > _LONGEST_SPAN
        or newest.distance - second.distance > _LONGEST_PATH
    ):
        return matches[1:]
    along = [match.distance + _METRES_PER_SECOND * match.time for match in matches]
    candidates = range(1, len(matches) - _NEWEST_KEPT)
    dropped = min(candidates, key=lambda index: along[index + 1] - along[index - 1])
    return matches[:dropped] + matches[dropped + 1 :]
