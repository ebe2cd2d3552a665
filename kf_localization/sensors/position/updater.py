"""Fuses and gates positions, finds the pose from them, and recovers."""

import math
from typing import NamedTuple

import numpy as np

from kf_localization.estimator import placement
from kf_localization.estimator.health import Health
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.model import score
from kf_localization.estimator.outcome import OUTLIER, Notice, Outcome
from kf_localization.estimator.placement import Match
from kf_localization.estimator.snapshot import Alternative, Memory, Snapshot
from kf_localization.models.alignment import Alignment
from kf_localization.models.sighting import mounted_position
from kf_localization.sensors.base import SensorUpdater
from kf_localization.sensors.position.model import Position, PositionModel
from kf_localization.sensors.position.noise import NoiseSplit, Visit
from kf_localization.sensors.position.settings import PositionSettings

_AGREEING_FIXES = 3
_MAX_MATCHES = 30
_QUALITY_CHANGE = 1.5
"""A stated sigma that changes by this factor means another kind of solution."""


class _Recent(NamedTuple):
    noise: NoiseSplit = NoiseSplit()
    sigma: float = 0.0
    interval: float = 0.0
    accepted_at: float = -math.inf
    matches: tuple[Match, ...] = ()
    """Fixes since the last one that was fused."""


class _Return(NamedTuple):
    """The first fix after an outage. Dead reckoning goes on as the snapshot's alternative."""

    time: float
    nis: float


_RETURN = Memory(_Return(0.0, 0.0))


class PositionUpdater(SensorUpdater):
    """Serves any sensor whose measurements are `Position`s."""

    def __init__(
        self, name: str, settings: PositionSettings, layout: Layout, health: Health
    ) -> None:
        super().__init__(name, health)
        self._settings, self._model = settings, PositionModel(name, layout)
        self.models = (self._model,)
        self._recent = Memory(_Recent())

    def apply(self, snapshot: Snapshot, fix: Position) -> list[Outcome]:
        """Fuse one fix."""
        recent = self._with_fix(snapshot, self._recent.get(snapshot), fix)
        noise = recent.noise
        fix = fix._replace(white_share=noise.white, slow_share=noise.wander)
        overruled = snapshot.provisional and self._overrules_restored_pose(snapshot, fix, recent)
        outcome = (self._track if snapshot.located else self._search)(snapshot, fix, recent)
        if overruled:
            outcome = outcome._replace(notice=placement.RESTORED_POSE_GIVEN_UP)
        if snapshot.located and not outcome.reason:
            matches = recent.matches if snapshot.provisional else ()
            recent = recent._replace(accepted_at=fix.time, matches=matches)
            snapshot.aided_at = fix.time
        self._recent.set(snapshot, recent)
        if noise.white > 4 and noise.samples > 30 and not outcome.notice:
            text = (
                f'positions scatter {math.sqrt(noise.white):.1f} times more than their stated'
                f' error, so they are trusted less. Correct the driver, or raise'
                f' {self.name}.sigma_scale'
            )
            outcome = outcome._replace(notice=Notice('scatter', text))
        return [outcome]

    def _with_fix(self, snapshot: Snapshot, recent: _Recent, fix: Position) -> _Recent:
        variance = (fix.covariance[0] + fix.covariance[2]) / 2
        in_map, in_odom = complex(*fix.point), placement.in_odom(snapshot, fix.mount)
        interval = fix.time - recent.noise.previous.time
        after_outage = interval > max(self._settings.timeout, 2.5 * recent.interval)
        visit = Visit(fix.time, in_map, in_odom)
        noise = recent.noise.after(visit, variance, self._settings.wander_time)
        sigma = self._follow_quality(snapshot, recent.sigma, math.sqrt(variance))
        errors = noise.white * variance, math.sqrt(noise.wander * variance)
        match = Match(fix.time, snapshot.distance, in_odom, in_map, *errors)
        earlier = () if after_outage and snapshot.located else _thinned(recent.matches)
        return _Recent(noise, sigma, interval, recent.accepted_at, (*earlier, match))

    def _overrules_restored_pose(self, snapshot: Snapshot, fix: Position, recent: _Recent) -> bool:
        """Search as if the pose were unknown, until that bears the saved one out or not."""
        if fix.yaw is None:
            found, group = placement.fit(snapshot, recent.matches, self._settings.wander_time)
            if len(group) < _AGREEING_FIXES:
                return False
            wrong = placement.contradicts(snapshot, found)
            snapshot.provisional = found.yaw_sigma > placement.USABLE_YAW_SIGMA / 2
        else:
            seen = self._model.linearise(snapshot.belief, fix)
            wrong = score(snapshot.belief, seen).nis > self._settings.gate**2
            snapshot.provisional = False
        if wrong:
            snapshot.give_up_pose()
        return wrong

    def _follow_quality(self, snapshot: Snapshot, before: float, now: float) -> float:
        """Let go of the learned slow error when the receiver changes, as from RTK to plain GPS."""
        if not before:
            return now
        kept = min(before / now, now / before)
        if kept * _QUALITY_CHANGE > 1:
            return before
        self._loosen_slow_error(snapshot, kept)
        return now

    def _loosen_slow_error(self, snapshot: Snapshot, kept: float) -> None:
        F, Q = snapshot.layout.identity.copy(), np.zeros_like(snapshot.belief.P)
        for index in (self._model.slow_error, self._model.slow_error + 1):
            F[index, index], Q[index, index] = kept, 1 - kept * kept
        snapshot.transition(F.dot(snapshot.belief.x), F, Q)

    def _track(self, snapshot: Snapshot, fix: Position, recent: _Recent) -> Outcome:
        settings, matches = self._settings, recent.matches
        seen = self._model.linearise(snapshot.belief, fix)
        nis, log_det = score(snapshot.belief, seen)
        outcome = Outcome(self.name, '', nis, len(seen.residual), log_det)
        if nis <= settings.gate**2:
            if fix.time - recent.accepted_at > settings.timeout and not snapshot.alternative:
                until = fix.time + settings.recovery_time
                snapshot.alternative = Alternative(snapshot.copy(), until)
                _RETURN.set(snapshot, _Return(fix.time, nis))
            if len(matches) > _AGREEING_FIXES and not snapshot.provisional:
                # Back from an excursion. What is left of it is the receiver's, not the robot's.
                self._loosen_slow_error(snapshot, 0.0)
                seen = self._model.linearise(snapshot.belief, fix)
            snapshot.update(*seen)
            return outcome
        if len(matches) >= _AGREEING_FIXES:
            if self._fall_back(snapshot, fix, recent):
                return outcome
            if fix.time - matches[0].time >= settings.recovery_time:
                found, group = placement.fit(snapshot, matches, settings.wander_time)
                lasting = group[-1].time - group[0].time >= settings.recovery_time
                most = len(group) >= max(0.6 * len(matches), _AGREEING_FIXES)
                if lasting and most and group[-1] is matches[-1]:
                    before = snapshot.pose
                    self._place(snapshot, fix, found)
                    notice = placement.recovery_notice(self.name, before, snapshot.pose)
                    return outcome._replace(notice=notice)
        return outcome._replace(reason=OUTLIER)

    def _fall_back(self, snapshot: Snapshot, fix: Position, recent: _Recent) -> bool:
        """Undo the fixes since an outage, if the present ones suit dead reckoning better."""
        if not snapshot.alternative:
            return False
        unaided, first = snapshot.alternative.snapshot.belief, _RETURN.get(snapshot)
        seen = self._model.linearise(unaided, fix)
        nis, since = score(unaided, seen).nis, recent.matches[0].time
        outlasts = fix.time - since > since - first.time
        if nis > self._settings.gate**2 or not (outlasts or nis + 2 < first.nis):
            return False
        _, group = placement.fit(snapshot, recent.matches, self._settings.wander_time)
        if len(group) < _AGREEING_FIXES or group[-1] is not recent.matches[-1]:
            return False
        snapshot.adopt(unaided)
        snapshot.update(*seen)
        _RETURN.set(snapshot, _Return(since, nis))
        return True

    def _search(self, snapshot: Snapshot, fix: Position, recent: _Recent) -> Outcome:
        found, group = placement.fit(snapshot, recent.matches, self._settings.wander_time)
        if fix.yaw is not None:
            self._place(snapshot, fix, found)
        elif len(group) >= max(_AGREEING_FIXES, len(recent.matches) / 2):
            if group[-1] is not recent.matches[-1]:
                return Outcome(self.name, OUTLIER)
            if snapshot.heading_known or found.yaw_sigma < placement.USABLE_YAW_SIGMA:
                self._place(snapshot, fix, found)
            else:
                variance = found.position_variance
                snapshot.set_pose(found.pose, np.diag([variance, variance, 0.0]))
                snapshot.guessed_at, snapshot.position_known = snapshot.distance, False
        return Outcome(self.name)

    def _place(self, snapshot: Snapshot, fix: Position, found: Alignment) -> None:
        if fix.yaw is None:
            yaw, yaw_variance = placement.choose_yaw(snapshot, found)
        else:
            yaw, yaw_variance = fix.yaw, 1e3 * fix.yaw_variance
        (x, y), _ = mounted_position((0.0, 0.0, yaw), fix.mount)
        wide = 1e3 * (fix.covariance[0] + fix.covariance[2]) * max(fix.white_share, 1.0)
        placement.place(snapshot, (fix.point[0] - x, fix.point[1] - y, yaw), wide, yaw_variance)
        snapshot.update(*self._model.linearise(snapshot.belief, fix))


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
