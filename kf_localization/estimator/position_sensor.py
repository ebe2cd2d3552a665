"""GPS and pose sensors: fuse, gate, find the pose, and recover."""

import math
from typing import NamedTuple

import numpy as np

from kf_localization.estimator import placement
from kf_localization.estimator.belief import Belief, Fallback
from kf_localization.estimator.innovation import Innovation, innovation_of
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.measurements import OUTLIER, Outcome, Position
from kf_localization.estimator.placement import Match
from kf_localization.estimator.position_noise import NoiseSplit, Visit
from kf_localization.models.alignment import Alignment
from kf_localization.models.planar import wrap
from kf_localization.models.sensors import mounted_position
from kf_localization.parameters.schema import PositionSettings

_AGREEING_FIXES = 3
_MAX_MATCHES = 30
_QUALITY_CHANGE = 1.5
"""A stated sigma that changes by this factor means another kind of solution."""


class _Memory(NamedTuple):
    noise: NoiseSplit = NoiseSplit()
    sigma: float = 0.0
    interval: float = 0.0
    accepted_at: float = -math.inf
    matches: tuple[Match, ...] = ()
    """Fixes since the last one that was fused."""


class PositionSensor:
    """Reads position + L * wander + white noise, where L L' is the wandering covariance."""

    def __init__(self, name: str, settings: PositionSettings, layout: Layout) -> None:
        self._name, self._settings = name, settings
        self._wander = layout.index[f'{name}.wander_x']

    def apply(self, belief: Belief, fix: Position) -> list[Outcome]:
        """Fuse one fix."""
        memory: _Memory = belief.memory.get(self._name) or _Memory()
        variance = (fix.covariance[0] + fix.covariance[2]) / 2
        in_map, reckoned = complex(*fix.point), placement.reckoned(belief, fix.mount)
        interval = fix.time - memory.noise.previous.time
        after_outage = interval > max(self._settings.timeout, 2.5 * memory.interval)
        noise = memory.noise.after(
            Visit(fix.time, in_map, reckoned), variance, self._settings.wander_time
        )
        sigma = self._follow_quality(belief, memory.sigma, math.sqrt(variance))
        wander_sigma = math.sqrt(noise.wander * variance)
        match = Match(
            fix.time, belief.distance, reckoned, in_map, noise.white * variance, wander_sigma
        )
        earlier = () if after_outage and belief.located else memory.matches
        memory = _Memory(noise, sigma, interval, memory.accepted_at, (*_thinned(earlier), match))
        overruled = belief.provisional and self._overrules_restored_pose(belief, fix, memory)
        outcome = self._track(belief, fix, memory) if belief.located else None
        outcome = outcome or self._search(belief, fix, memory)
        if overruled:
            outcome = outcome._replace(notice=placement.restored_pose_notice())
        if belief.located and not outcome.reason:
            matches = memory.matches if belief.provisional else ()
            memory, belief.aided_at = _Memory(noise, sigma, interval, fix.time, matches), fix.time
        belief.memory[self._name] = memory
        if noise.white > 4 and noise.samples > 30 and not outcome.notice:
            text = (
                f'positions scatter {math.sqrt(noise.white):.1f} times more than their stated'
                f' error, so they are trusted less. Correct the driver, or raise'
                f' {self._name}.sigma_scale'
            )
            outcome = outcome._replace(notice=('scatter', text))
        return [outcome]

    def innovation(self, belief: Belief, fix: Position, noise: NoiseSplit) -> Innovation:
        """Compare a fix with what the belief expects."""
        xx, xy, yy = fix.covariance
        root = math.sqrt(noise.wander / xx)
        a, b, c = xx * root, xy * root, math.sqrt(xx * yy - xy * xy) * root
        first = self._wander
        east, north = belief.values[first : first + 2]
        (x, y), rows = mounted_position(belief.pose, fix.mount)
        value = [fix.point[0] - x - a * east, fix.point[1] - y - b * east - c * north]
        size = 2 if fix.yaw is None else 3
        H, R = np.zeros((size, belief.layout.size)), np.zeros((size, size))
        H[:2, :3] = rows
        H[0, first], H[1, first], H[1, first + 1] = a, b, c
        R[0, 0], R[1, 1] = noise.white * xx, noise.white * yy
        R[0, 1] = R[1, 0] = noise.white * xy
        if fix.yaw is not None:
            value.append(wrap(fix.yaw - belief.pose[2]))
            H[2, 2], R[2, 2] = 1.0, fix.yaw_variance
        return innovation_of(belief, np.array(value), H, R)

    def _overrules_restored_pose(self, belief: Belief, fix: Position, memory: _Memory) -> bool:
        """Search as if the pose were unknown, until that bears the saved one out or not."""
        if fix.yaw is None:
            found, group = placement.fit(belief, memory.matches, self._settings.wander_time)
            if len(group) < _AGREEING_FIXES:
                return False
            wrong = placement.contradicts(belief, found)
            belief.provisional = found.yaw_sigma > placement.USABLE_YAW_SIGMA / 2
        else:
            wrong = self.innovation(belief, fix, memory.noise).nis > self._settings.gate**2
            belief.provisional = False
        if wrong:
            belief.give_up_pose()
        return wrong

    def _follow_quality(self, belief: Belief, before: float, now: float) -> float:
        """Let go of the learned wander when the receiver changes, as from RTK to plain GPS."""
        if not before:
            return now
        kept = min(before / now, now / before)
        if kept * _QUALITY_CHANGE > 1:
            return before
        self._loosen_wander(belief, kept)
        return now

    def _loosen_wander(self, belief: Belief, kept: float) -> None:
        F, Q = belief.layout.identity.copy(), np.zeros_like(belief.P)
        for index in (self._wander, self._wander + 1):
            F[index, index], Q[index, index] = kept, 1 - kept * kept
        belief.transition(F.dot(belief.x), F, Q)

    def _track(self, belief: Belief, fix: Position, memory: _Memory) -> Outcome:
        settings = self._settings
        seen = self.innovation(belief, fix, memory.noise)
        outcome = Outcome(self._name, '', seen.nis, len(seen.value), seen.log_det)
        if seen.nis <= settings.gate**2:
            if fix.time - memory.accepted_at > settings.timeout and not belief.fallback:
                until = fix.time + settings.recovery_time
                belief.fallback = Fallback(belief.copy(), until, fix.time, seen.nis)
            if len(memory.matches) > _AGREEING_FIXES and not belief.provisional:
                # Back from an excursion. What is left of it is the receiver's, not the robot's.
                self._loosen_wander(belief, 0.0)
                seen = self.innovation(belief, fix, memory.noise)
            belief.update(seen.value, seen.H, seen.R)
            return outcome
        if len(memory.matches) >= _AGREEING_FIXES:
            if self._fall_back(belief, fix, memory):
                return outcome
            if fix.time - memory.matches[0].time >= settings.recovery_time:
                found, group = placement.fit(belief, memory.matches, settings.wander_time)
                lasting = group[-1].time - group[0].time >= settings.recovery_time
                most = len(group) >= max(0.6 * len(memory.matches), _AGREEING_FIXES)
                if lasting and most and group[-1] is memory.matches[-1]:
                    before = belief.pose
                    self._place(belief, fix, memory.noise, found)
                    notice = placement.recovery_notice(self._name, before, belief.pose)
                    return outcome._replace(notice=notice)
        return outcome._replace(reason=OUTLIER)

    def _fall_back(self, belief: Belief, fix: Position, memory: _Memory) -> bool:
        """Undo the fixes since an outage, if the present ones suit dead reckoning better."""
        fallback = belief.fallback
        if not fallback:
            return False
        seen = self.innovation(fallback.belief, fix, memory.noise)
        since = memory.matches[0].time
        outlasts = fix.time - since > since - fallback.accepted_since
        if seen.nis > self._settings.gate**2 or not (
            outlasts or seen.nis + 2 < fallback.first_nis
        ):
            return False
        _, group = placement.fit(belief, memory.matches, self._settings.wander_time)
        if len(group) < _AGREEING_FIXES or group[-1] is not memory.matches[-1]:
            return False
        belief.restore(fallback.belief)
        belief.update(seen.value, seen.H, seen.R)
        belief.fallback = fallback._replace(accepted_since=since, first_nis=seen.nis)
        return True

    def _search(self, belief: Belief, fix: Position, memory: _Memory) -> Outcome:
        found, group = placement.fit(belief, memory.matches, self._settings.wander_time)
        if fix.yaw is not None:
            self._place(belief, fix, memory.noise, found)
        elif len(group) >= max(_AGREEING_FIXES, len(memory.matches) / 2):
            if group[-1] is not memory.matches[-1]:
                return Outcome(self._name, OUTLIER)
            if belief.heading_known or found.yaw_sigma < placement.USABLE_YAW_SIGMA:
                self._place(belief, fix, memory.noise, found)
            else:
                variance = found.position_variance
                belief.set_pose(found.pose, np.diag([variance, variance, 0.0]))
                belief.guessed_at, belief.position_known = belief.distance, False
        return Outcome(self._name)

    def _place(self, belief: Belief, fix: Position, noise: NoiseSplit, found: Alignment) -> None:
        if fix.yaw is None:
            yaw, yaw_variance = placement.choose_yaw(belief, found)
        else:
            yaw, yaw_variance = fix.yaw, 1e3 * fix.yaw_variance
        (x, y), _ = mounted_position((0.0, 0.0, yaw), fix.mount)
        wide = 1e3 * (fix.covariance[0] + fix.covariance[2]) * max(noise.white, 1.0)
        placement.place(belief, (fix.point[0] - x, fix.point[1] - y, yaw), wide, yaw_variance)
        seen = self.innovation(belief, fix, noise)
        belief.update(seen.value, seen.H, seen.R)


def _thinned(matches: tuple[Match, ...]) -> tuple[Match, ...]:
    """Make room for one more by dropping the match that adds least time and distance."""
    if len(matches) < _MAX_MATCHES:
        return matches
    if (
        matches[-1].time - matches[1].time > 300
        or matches[-1].distance - matches[1].distance > 300
    ):
        return matches[1:]
    progress = [match.distance + 0.1 * match.time for match in matches]
    drop = min(range(1, len(matches) - 3), key=lambda i: progress[i + 1] - progress[i - 1])
    return matches[:drop] + matches[drop + 1 :]
