"""Finds the pose from positions that agree with each other: at the start, and to overrule it."""

import cmath
import math
from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from kf_localization.drives.coasting import spell
from kf_localization.drives.motion import SPEED
from kf_localization.drives.settings import DriveSettings
from kf_localization.estimator import placement
from kf_localization.estimator.model import score
from kf_localization.estimator.outcome import OUTLIER, Outcome
from kf_localization.estimator.placement import Match
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.models.alignment import Alignment
from kf_localization.models.sighting import mounted_position
from kf_localization.sensors.position.course import course_of
from kf_localization.sensors.position.history import Recent
from kf_localization.sensors.position.model import Position, PositionModel
from kf_localization.sensors.position.settings import PositionSettings

AGREEING_FIXES = 3
_FIRST_DOUBT, _LAST_DOUBT = 0.1, 0.5
"""The weight of agreeing fixes that the belief refuses: at first, and by `recovery_time`."""
_RIVAL_LIFE = 6.0
"""In units of its memory: for how long a former account may still come back."""


_POOLED = 10
_SEARCHING = Memory[Mapping[str, Sequence[Match]]]({})
"""Each sensor's latest matches, while the pose is not known."""


class Search:
    """Works on the matches in a `Recent`."""

    def __init__(self, name: str, settings: PositionSettings, model: PositionModel) -> None:
        self._name, self._settings, self._model = name, settings, model

    def overrules_restored_pose(self, snapshot: Snapshot, fix: Position, recent: Recent) -> bool:
        """Search as if the pose were unknown, until that bears the saved one out or not."""
        if fix.yaw is None:
            found, group = placement.fit(snapshot, recent.matches, self._settings.wander_time)
            if len(group) < AGREEING_FIXES:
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

    def overrules(self, snapshot: Snapshot, fix: Position, recent: Recent, refused: bool) -> bool:
        """Weigh fixes that agree with each other against the belief; tell whether they won."""
        recovery_time = self._settings.recovery_time
        rival, matches = snapshot.rival, recent.matches
        found, group = placement.fit(snapshot, matches, self._settings.wander_time)
        if len(group) < max(0.6 * len(matches), AGREEING_FIXES) or group[-1] is not matches[-1]:
            return False
        # A pose that rests on a few fixes after an outage is given up sooner.
        upheld_for = group[0].time - recent.resumed_at
        patience = min(upheld_for / 2, recovery_time) if upheld_for > 0 else recovery_time
        progress = (group[-1].time - group[0].time) / patience
        former = rival if rival and rival.time <= matches[0].time else None
        remembered = former and snapshot.time - former.time < _RIVAL_LIFE * former.memory
        went_back = (
            refused and former and remembered and placement.bears_out(snapshot, former, found)
        )
        # A robot that has stood since the fixes last bore it out is still there.
        has_stood = recent.upheld > recovery_time and snapshot.moved_at < matches[0].time
        faces_away = placement.faces_away(snapshot, found)
        if (refused and progress >= 1 and not has_stood) or went_back or faces_away:
            # Only a pose that was borne out, and that the fixes merely left, may yet be right.
            may_be_right = recent.upheld > 0 and not (went_back or faces_away)
            weight = _LAST_DOUBT if may_be_right else 0.0
            spread = max(snapshot.belief.variances[:2])
            former = placement.rival_at(snapshot, snapshot.pose, spread, weight, recovery_time)
            self._place(snapshot, fix, found)
            snapshot.rival = former
            return True
        if refused:
            weight = _FIRST_DOUBT + (_LAST_DOUBT - _FIRST_DOUBT) * min(progress, 1.0)
            pose = found.pose if found.yaw_sigma < 0.2 else (*found.pose[:2], snapshot.pose[2])
            snapshot.rival = placement.rival_at(
                snapshot, pose, found.position_variance, weight, 1.0
            )
        return False

    def find(self, snapshot: Snapshot, fix: Position, recent: Recent) -> Outcome:
        """Place the robot, or give the best guess so far, with its heading's uncertainty."""
        matches = self._with_other_antennas(snapshot, recent)
        found, group = placement.fit(snapshot, matches, self._settings.wander_time)
        all_agree = len(group) >= 0.75 * len(matches) and group[-1] is matches[-1]
        if not all_agree and len(matches) > len(recent.matches):
            found, group = placement.fit(snapshot, recent.matches, self._settings.wander_time)
        snapshot.guided_at = fix.time
        if fix.yaw is not None:
            self._place(snapshot, fix, found)
            return Outcome(self._name)
        own = sum(match.source == self._name for match in group)
        agree = own >= max(AGREEING_FIXES, len(recent.matches) / 2)
        fits = agree and found.yaw_sigma < placement.USABLE_YAW_SIGMA
        if (fits or not self._by_course(snapshot, fix, recent)) and agree:
            if group[-1] is not recent.matches[-1]:
                return Outcome(self._name, OUTLIER)
            if snapshot.heading_known or found.yaw_sigma < placement.USABLE_YAW_SIGMA:
                self._place(snapshot, fix, found)
            else:
                variance = found.position_variance
                snapshot.set_pose(found.pose, np.diag([variance, variance, 0.0]))
                snapshot.guessed_yaw_variance = (1.3 * found.yaw_sigma) ** 2
                snapshot.guessed_at, snapshot.position_known = snapshot.distance, False
        return Outcome(self._name)

    def _with_other_antennas(self, snapshot: Snapshot, recent: Recent) -> Sequence[Match]:
        """Add the other sensors' matches. Two points on the robot give its heading at rest."""
        searching = {**_SEARCHING.get(snapshot), self._name: recent.matches}
        _SEARCHING.set(snapshot, searching)
        since = max(snapshot.lost_at, recent.matches[0].time - 1.0)
        others = [
            match
            for name, matches in searching.items()
            for match in matches[-_POOLED:]
            if name != self._name and match.time >= since
        ]
        return sorted((*others, *recent.matches), key=lambda match: match.time)

    def _by_course(self, snapshot: Snapshot, fix: Position, recent: Recent) -> bool:
        """Place a robot whose wheels are not heard by its course; tell whether that worked."""
        coast, settings = spell.COAST.get(snapshot), snapshot.layout.settings
        if coast is None or (coast.is_halted and settings.has_wheels):
            return False
        # Fixes also wander about a robot that stands, so they must show more to say otherwise.
        wanted = placement.USABLE_YAW_SIGMA / (2 if coast.is_halted else 1.3)
        course = course_of(
            recent.matches, math.hypot(*fix.mount), self._settings.wander_time, wanted
        )
        sideways = cast(DriveSettings, settings.drive).holonomic
        if course is None or (sideways and not snapshot.heading_known):
            return False
        speed, variance = spell.velocity_of(snapshot).real, snapshot.belief.variances[SPEED]
        if snapshot.heading_known:
            yaw, yaw_variance = snapshot.pose[2], snapshot.belief.variances[2]
        else:
            reverses = speed < -2 * math.sqrt(variance)
            yaw, yaw_variance = course.heading + math.pi * reverses, course.heading_sigma**2
        self._put(snapshot, fix, yaw, 1.7 * yaw_variance)
        velocity, doubt = cmath.rect(course.speed, course.heading - yaw), course.speed_sigma**2
        spell.set_off(snapshot, velocity if sideways else velocity.real, doubt, doubt * sideways)
        return True

    def _place(self, snapshot: Snapshot, fix: Position, found: Alignment) -> None:
        if fix.yaw is None:
            yaw, yaw_variance = placement.choose_yaw(snapshot, found)
        else:
            yaw, yaw_variance = fix.yaw, 1e3 * fix.yaw_variance
        self._put(snapshot, fix, yaw, yaw_variance)

    def _put(self, snapshot: Snapshot, fix: Position, yaw: float, yaw_variance: float) -> None:
        (x, y), _ = mounted_position((0.0, 0.0, yaw), fix.mount)
        wide = 1e3 * (fix.covariance[0] + fix.covariance[2]) * max(fix.white_share, 1.0)
        placement.place(snapshot, (fix.point[0] - x, fix.point[1] - y, yaw), wide, yaw_variance)
        snapshot.update(*self._model.linearise(snapshot.belief, fix))
