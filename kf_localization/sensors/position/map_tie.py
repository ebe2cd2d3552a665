"""Ties a receiver's fixes to a map that another sensor holds, such as AMCL or landmarks.

Fixes come in a plane that is fixed to the Earth, and the datum says where the map lies in that
plane (`site/placement.py`). The datum may be wrong, or yet to be learned. So the antenna's place
by each fix is paired with its place on the map by the belief, and a rigid motion is fitted:

    in_map[k] = t + exp(-i yaw) * (on_earth[k] - on_earth[newest]) + error[k]

That is a `Placement` with its anchor at the newest fix. It checks a given datum, and it starts the
learning of one. Until fixes and map fit each other, the map is believed.

Complex numbers stand for points of the plane, x + iy, in m.
"""

import enum
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.estimator import search
from kf_localization.estimator.layout import MAP_X, MAP_Y
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.health import causes
from kf_localization.health.outcome import NO_DATUM, UNCHECKED, Outcome
from kf_localization.models.alignment import Alignment, align, consensus
from kf_localization.models.planar import turned, wrap
from kf_localization.models.sighting import mounted_position
from kf_localization.motion.state import moved_at
from kf_localization.sensors.position.model import Position
from kf_localization.sensors.position.settings import PositionSettings
from kf_localization.site.placement import Placement, begin_learning, placement_of

_FEWEST_PAIRS = 6
"""A fit needs this many agreeing pairs, since a few would fit some rigid motion by chance."""
_MOST_PAIRS = 30
"""Only this many of the newest pairs are kept, so that false fixes are soon forgotten."""
_LEAST_SPACING = 0.3
"""Pairs are at least this far apart, and at least a fix's sigma, or they tell nothing new, m."""
_LEAST_AGREEING_SHARE = 0.75
"""The share of the pairs that one rigid motion must explain."""
_SURE_SIGMAS = 4.0
"""A difference of fewer standard deviations than this may be chance."""
_YAW_MARGIN = 2.0
"""A factor on a fitted yaw's sigma, which leaves room for the filter's own learning of it."""


class Pair(NamedTuple):
    """The antenna's place at one time, by a fix and by the belief."""

    time: float
    on_earth: complex
    in_map: complex
    variance: float
    """The sum of both places' variances on each axis, m^2."""


class _Verdict(enum.Enum):
    """Whether the fixes fit the map under the present datum."""

    UNKNOWN = enum.auto()
    FITS = enum.auto()
    DOES_NOT_FIT = enum.auto()


class _Tie(NamedTuple):
    """What is remembered of how one receiver's fixes lie on the map."""

    pairs: tuple[Pair, ...] = ()
    verdict: _Verdict = _Verdict.UNKNOWN
    turn: float = 0.0
    """The fitted yaw of the map less the datum's, rad."""
    pose_resets: int = 0
    """The snapshot's count when the pairs were taken."""


class MapTie:
    """Brings one receiver's fixes into the map, once they have been shown to fit it."""

    def __init__(self, name: str, settings: PositionSettings) -> None:
        self._name = name
        self._settings = settings
        self._tie = Memory(_Tie(), outlasts_new_pose=True)

    def is_map_held(self, snapshot: Snapshot) -> bool:
        """Tell whether the map's own sensors have lately placed the robot.

        Time at rest does not count, since AMCL is silent then.
        """
        held_at = snapshot.checks.in_the_map
        return held_at > -math.inf and moved_at(snapshot) - held_at < self._settings.timeout

    def into_the_map(self, snapshot: Snapshot, fix: Position) -> Position | Outcome:
        """Return a fix in the map frame, or else the reason why it is not to be fused."""
        is_map_held = self.is_map_held(snapshot)
        antenna = complex(*mounted_position(snapshot.pose, fix.mount)[0])
        tie = self._check_datum(snapshot, fix, antenna, is_map_held)
        placement = placement_of(snapshot)
        if placement is None:
            return Outcome(self._name, NO_DATUM)

        point = placement.to_map(complex(*fix.point))
        apart = abs(point - antenna)
        if tie.verdict is _Verdict.DOES_NOT_FIT:
            search.admit(snapshot, (point.real, point.imag))
            notice = causes.MAP_LIES_OTHERWISE.about(apart=apart, turn=math.degrees(tie.turn))
            return Outcome(self._name, 'does not fit the map', notice=notice)
        is_unchecked = is_map_held and tie.verdict is _Verdict.UNKNOWN
        if is_unchecked and not _is_harmless(snapshot, fix, apart):
            return Outcome(self._name, UNCHECKED)
        return fix._replace(
            point=(point.real, point.imag),
            covariance=turned(fix.covariance, -placement.yaw),
            placement=placement,
        )

    def _check_datum(
        self, snapshot: Snapshot, fix: Position, antenna: complex, is_map_held: bool
    ) -> _Tie:
        """Pair a fix with the believed place of the `antenna`, and judge the datum anew."""
        tie = self._tie.get(snapshot)
        if tie.pose_resets != snapshot.pose_resets:  # The pairs rest on a pose that has been left.
            tie = tie._replace(pairs=(), pose_resets=snapshot.pose_resets)

        # A pose that follows the fixes would only agree with them.
        is_pose_independent = (
            is_map_held or tie.verdict is _Verdict.DOES_NOT_FIT or placement_of(snapshot) is None
        )
        if not (is_pose_independent and snapshot.located):
            return tie
        xx, _, yy = fix.covariance
        stated_variance = (xx + yy) / 2
        spacing = max(_LEAST_SPACING, math.sqrt(stated_variance))
        if tie.pairs and abs(antenna - tie.pairs[-1].in_map) < spacing:
            return tie

        variance = stated_variance + _position_variance(snapshot)
        pair = Pair(fix.time, on_earth=complex(*fix.point), in_map=antenna, variance=variance)
        tie = tie._replace(pairs=(*tie.pairs, pair)[-_MOST_PAIRS:])
        tie = self._judge(snapshot, tie, is_map_held)
        self._tie.set(snapshot, tie)
        return tie

    def _judge(self, snapshot: Snapshot, tie: _Tie, is_map_held: bool) -> _Tie:
        """Compare the pairs' fit with the datum. A datum that is learned starts anew from it."""
        fit = fit_pairs(tie.pairs, self._settings.wander_time)
        if fit is None or fit.yaw_sigma > search.USABLE_YAW_SIGMA:
            return tie
        anchor_x, anchor_y, plane_yaw = fit.pose
        fitted = Placement(tie.pairs[-1].on_earth, complex(anchor_x, anchor_y), yaw=-plane_yaw)
        yaw_variance = (_YAW_MARGIN * fit.yaw_sigma) ** 2

        believed = placement_of(snapshot)
        if believed is None:
            return _learn_from(snapshot, tie, fitted, fit.position_variance, yaw_variance)

        xx, yy, believed_yaw_variance = believed.covariance(
            snapshot, fitted.anchor_in_map
        ).diagonal()
        tie = tie._replace(turn=wrap(fitted.yaw - believed.yaw))
        apart = abs(believed.to_map(fitted.anchor) - fitted.anchor_in_map)
        is_turned = tie.turn**2 > _SURE_SIGMAS**2 * (fit.yaw_sigma**2 + believed_yaw_variance)
        is_shifted = apart**2 > _SURE_SIGMAS**2 * (fit.position_variance + max(xx, yy))

        if snapshot.layout.settings.datum.learn:
            if is_turned:
                return _learn_from(snapshot, tie, fitted, fit.position_variance, yaw_variance)
            if is_shifted and is_map_held:  # What has been learned of the yaw still holds.
                moved = fitted._replace(yaw=believed.yaw)
                return _learn_from(
                    snapshot, tie, moved, fit.position_variance, believed_yaw_variance
                )

        # Fixes that have fitted and then shift are a receiver's trouble, which the filter covers.
        has_fitted = tie.verdict is _Verdict.FITS
        if is_turned or (is_shifted and not has_fitted):
            return tie._replace(verdict=_Verdict.DOES_NOT_FIT)
        would_show_a_turn = _SURE_SIGMAS * fit.yaw_sigma < search.USABLE_YAW_SIGMA
        if would_show_a_turn or tie.verdict is _Verdict.DOES_NOT_FIT:
            return tie._replace(verdict=_Verdict.FITS)
        return tie


def fit_pairs(pairs: Sequence[Pair], wander_time: float) -> Alignment | None:
    """Fit the rigid motion by generalised least squares. None if the pairs do not agree on one.

    The result is the pose in the map of the plane's axes, moved to the newest fix: (t, -yaw). Each
    pair's variance counts once as wander and once as white noise, so on each axis

        cov(error[j], error[k]) = sigma[j] sigma[k] (exp(-|dt| / wander_time) + (1 if j = k))
    """
    times, on_earth, in_map, variances = map(np.array, zip(*pairs, strict=True))
    from_newest = on_earth - on_earth[-1]
    agrees = consensus(from_newest, in_map, variances)
    are_enough = agrees.sum() >= max(_FEWEST_PAIRS, _LEAST_AGREEING_SHARE * len(pairs))
    if not (agrees[-1] and are_enough):
        return None
    times = times[agrees]
    sigmas = np.sqrt(variances[agrees])
    wander_correlation = np.exp(-np.abs(times[:, None] - times) / wander_time)
    covariance = np.outer(sigmas, sigmas) * (wander_correlation + np.eye(len(times)))
    fit = align(from_newest[agrees], in_map[agrees], covariance)
    # The fit is surest at the pairs' centre, and the yaw's error swings the newest about that.
    lever = abs(from_newest[agrees].mean())
    swing = lever * min(fit.yaw_sigma, 1.0)
    return fit._replace(position_variance=fit.position_variance + swing**2)


def _learn_from(
    snapshot: Snapshot, tie: _Tie, start: Placement, position_variance: float, yaw_variance: float
) -> _Tie:
    """Have the filter learn the datum from a start whose position is left to the next fixes."""
    wide_variance = search.WIDE * position_variance
    begin_learning(snapshot, start, np.diag([wide_variance, wide_variance, yaw_variance]))
    return tie._replace(verdict=_Verdict.FITS)


def _is_harmless(snapshot: Snapshot, fix: Position, apart: float) -> bool:
    """Tell whether a fix is so near and so coarse that it could not drag the pose off the map."""
    xx, _, _ = fix.covariance
    fix_sigma = math.sqrt(xx)
    is_near = apart < _SURE_SIGMAS * fix_sigma
    is_far_coarser = fix_sigma > _SURE_SIGMAS * math.sqrt(_position_variance(snapshot))
    return is_near and is_far_coarser


def _position_variance(snapshot: Snapshot) -> float:
    """Return the variance of the believed position on its worse axis, m^2."""
    variances = snapshot.belief.variances
    return max(variances[MAP_X], variances[MAP_Y])
