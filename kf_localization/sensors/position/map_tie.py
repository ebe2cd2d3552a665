"""Sets fixes against a map that another sensor holds. Until the two fit, the map is believed."""

import math
from typing import NamedTuple

import numpy as np

from kf_localization.estimator import search
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.health import causes
from kf_localization.health.outcome import NO_DATUM, UNCHECKED, Outcome
from kf_localization.models.alignment import Alignment, align, consensus
from kf_localization.models.planar import turned, wrap
from kf_localization.models.sighting import mounted_position
from kf_localization.motion.state import moved_at
from kf_localization.sensors.position.model import Position
from kf_localization.sensors.position.settings import PositionSettings
from kf_localization.site import placement
from kf_localization.site.placement import Placement, placement_of

_FEWEST_PAIRS, _MOST_PAIRS = 6, 30
_SPACING = 0.3
"""Between pairs, or else the fixes' error, m."""
_AGREEING = 0.75
"""The share of the pairs that one rigid motion must explain."""
_SURE = 4.0
"""A smaller difference may be chance, in standard deviations."""


class _Pair(NamedTuple):
    """The antenna's place by a fix, and by the belief."""

    time: float
    on_earth: complex
    in_map: complex
    variance: float


class _Tie(NamedTuple):
    pairs: tuple[_Pair, ...] = ()
    fits: bool | None = None
    """None until a drive has shown it."""
    turn: float = 0.0
    """By which the map seems turned against the datum, rad."""
    pose_resets: int = 0


class MapTie:
    """One for each receiver."""

    def __init__(self, name: str, settings: PositionSettings) -> None:
        self._name, self._settings, self._tie = (
            name,
            settings,
            Memory(_Tie(), outlasts_new_pose=True),
        )

    def is_held(self, snapshot: Snapshot) -> bool:
        """Tell whether the map's sensors have lately placed the robot. AMCL is silent at rest."""
        held_at = snapshot.checks.in_the_map
        return held_at > -math.inf and moved_at(snapshot) - held_at < self._settings.timeout

    def into_the_map(self, snapshot: Snapshot, fix: Position) -> Position | Outcome:
        """Return a fix in the map frame, or else why it is not to be fused."""
        tie, point = self._tie.get(snapshot), complex(*fix.point)
        is_held = self.is_held(snapshot)
        is_checked = is_held or tie.fits is False or placement_of(snapshot) is None
        if tie.pose_resets != snapshot.pose_resets:  # The pairs rest on a pose that has been left.
            tie = tie._replace(pairs=(), pose_resets=snapshot.pose_resets)
        if snapshot.located and is_checked and (pair := _pair(snapshot, fix, tie.pairs)):
            tie = self._judged(
                snapshot, tie._replace(pairs=(*tie.pairs[1 - _MOST_PAIRS :], pair)), is_held
            )
            self._tie.set(snapshot, tie)
        if (placed := placement_of(snapshot)) is None:
            return Outcome(self._name, NO_DATUM)
        point = placed.to_map(point)
        apart = abs(point - complex(*mounted_position(snapshot.pose, fix.mount)[0]))
        if tie.fits is False:
            search.admit(snapshot, (point.real, point.imag))
            notice = causes.MAP_LIES_OTHERWISE.about(apart=apart, turn=math.degrees(tie.turn))
            return Outcome(self._name, 'does not fit the map', notice=notice)
        # A fix that is near, and far coarser than the map's sensor, could not drag the pose off.
        sigma, held_to = fix.covariance[0] ** 0.5, max(snapshot.belief.variances[:2]) ** 0.5
        is_harmless = max(apart, _SURE**2 * held_to) < _SURE * sigma
        if is_held and not (tie.fits or is_harmless):
            return Outcome(self._name, UNCHECKED)
        covariance = turned(fix.covariance, -placed.yaw)
        return fix._replace(point=(point.real, point.imag), covariance=covariance, placed=placed)

    def _judged(self, snapshot: Snapshot, tie: _Tie, is_held: bool) -> _Tie:
        fit, placed, newest = self._fit(tie.pairs), placement_of(snapshot), tie.pairs[-1]
        if fit is None or fit.yaw_sigma > search.USABLE_YAW_SIGMA:
            return tie
        seen = Placement(newest.on_earth, complex(*fit.pose[:2]), -fit.pose[2])
        is_turned, is_shifted, yaw_variance = True, False, (2 * fit.yaw_sigma) ** 2
        if placed:
            xx, yy, aa = placed.covariance(snapshot, seen.in_map).diagonal()
            tie = tie._replace(turn=wrap(seen.yaw - placed.yaw))
            apart = abs(placed.to_map(newest.on_earth) - seen.in_map)
            is_turned = tie.turn**2 > _SURE**2 * (fit.yaw_sigma**2 + aa)
            is_shifted = apart**2 > _SURE**2 * (fit.position_variance + max(xx, yy))
            if not is_turned:
                seen, yaw_variance = seen._replace(yaw=placed.yaw), aa
        if snapshot.layout.settings.datum.learn and (is_turned or (is_shifted and is_held)):
            wide = search.WIDE * fit.position_variance
            placement.begin(snapshot, seen, np.diag([wide, wide, yaw_variance]))
            return tie._replace(fits=True)
        # Fixes that have fitted and then shift are a receiver's trouble, which the filter covers.
        if is_turned or (is_shifted and not tie.fits):
            return tie._replace(fits=False)
        is_sure = _SURE * fit.yaw_sigma < search.USABLE_YAW_SIGMA
        return tie._replace(fits=True) if is_sure or tie.fits is False else tie

    def _fit(self, pairs: tuple[_Pair, ...]) -> Alignment | None:
        """Return the pose in the map of the plane's axes, moved to the newest fix."""
        times, on_earth, in_map, variances = map(np.array, zip(*pairs, strict=True))
        on_earth = on_earth - on_earth[-1]
        kept = consensus(on_earth, in_map, variances)
        if not kept[-1] or kept.sum() < max(_FEWEST_PAIRS, _AGREEING * len(pairs)):
            return None
        times, sigmas = times[kept], np.sqrt(variances[kept])
        shared = np.exp(-np.abs(times[:, None] - times) / self._settings.wander_time)
        covariance = np.outer(sigmas, sigmas) * (shared + np.eye(len(times)))
        fit = align(on_earth[kept], in_map[kept], covariance)
        swing = abs(on_earth[kept].mean()) * min(fit.yaw_sigma, 1.0)
        return fit._replace(position_variance=fit.position_variance + swing**2)


def _pair(snapshot: Snapshot, fix: Position, earlier: tuple[_Pair, ...]) -> _Pair | None:
    """Return a pair, if the robot has moved on far enough for it to tell anything new."""
    in_map = complex(*mounted_position(snapshot.pose, fix.mount)[0])
    stated = (fix.covariance[0] + fix.covariance[2]) / 2
    if earlier and abs(in_map - earlier[-1].in_map) < max(_SPACING, math.sqrt(stated)):
        return None
    return _Pair(
        fix.time, complex(*fix.point), in_map, stated + max(snapshot.belief.variances[:2])
    )
