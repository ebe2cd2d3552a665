"""Weighs each position against the hypotheses, and hands those that none explains to a search."""

import math
from collections.abc import Mapping, Sequence

from kf_localization.estimator import search
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.parts import score
from kf_localization.estimator.search import Match
from kf_localization.estimator.snapshot import Memory, Snapshot, Stage
from kf_localization.health import causes, wheel_causes
from kf_localization.health.outcome import OUTLIER, Evidence, Notice, Outcome
from kf_localization.health.record import Health
from kf_localization.motion.geometry_check import ScaleCheck
from kf_localization.motion.model import WHEELS_WRONG
from kf_localization.motion.state import moved_at
from kf_localization.motion.tilt.filter import current_tilt
from kf_localization.motion.tilt.height import HeightUpdater, altimeters_of
from kf_localization.parameters.schema import Sense
from kf_localization.sensors.base import SensorUpdater
from kf_localization.sensors.position.course import place_by_course
from kf_localization.sensors.position.history import History, Recent
from kf_localization.sensors.position.map_tie import MapTie
from kf_localization.sensors.position.model import Position, PositionModel
from kf_localization.sensors.position.noise import NoiseSplit
from kf_localization.sensors.position.settings import PositionSettings

_REPEATS_SHOW_AFTER = 2.0
"""A fix that stays the same over this distance is not just coarse, m."""
_BORNE_OUT = 8.0
"""Fixes that agree over this many times their error bear out the heading."""
_ALL = 0.75
"""Where a smaller share of several antennas' fixes agree, one of the antennas is misplaced."""
_REPEATED = 'repeated'
_RTK_SCATTER, _FEWEST_SAMPLES = 0.03, 30
"""Fixes that scatter less, m, over this many, may be RTK."""
SCATTERED = 4.0
"""White noise beyond this many times the stated variance shows that to be wrong."""


class PositionUpdater(SensorUpdater):
    """Serves any sensor whose measurements are `Position`s."""

    def __init__(
        self, name: str, settings: PositionSettings, layout: Layout, health: Health
    ) -> None:
        super().__init__(name, health)
        self._settings, self._model = settings, PositionModel(name, layout)
        self._history, self._scale_check = History(name, settings, self._model), ScaleCheck()
        self.models, self.noises = (self._model,), (self._history.white, self._history.slow)
        self._recent = Memory(Recent())
        on_earth = settings.senses & Sense.EARTH  # A receiver and a map's poses share no baseline.
        names = [
            n for n, s in layout.settings.sensor.items() if s.senses & Sense.EARTH == on_earth
        ]
        self._elders = names[: names.index(name)]
        has_two_frames = Sense.EARTH in settings.senses and layout.settings.map_holders
        self._tie = MapTie(name, settings) if has_two_frames else None
        wander = altimeters_of(layout.settings).get(name)
        self._height = None if wander is None else HeightUpdater(wander, settings)

    def apply(self, snapshot: Snapshot, fix: Position) -> list[Outcome]:
        """Fuse one fix."""
        if self._tie:
            if isinstance(placed := self._tie.into_the_map(snapshot, fix), Outcome):
                return [placed]
            fix = placed
        recent = self._recent.get(snapshot)
        if repeat := self._as_a_repeat(snapshot, fix, recent.last):
            return [repeat]
        if fix.height is not None and self._height:
            self._height.apply(
                snapshot, fix.height, fix.height_variance, (*fix.mount, fix.mount_height)
            )
        fix = fix.levelled(current_tilt(snapshot))
        last, recent = recent.last, self._history.extended(snapshot, recent, fix)
        pooled = search.pool(snapshot, recent.matches)
        if last and (
            others := {name: pooled[name][-1] for name in self._elders if name in pooled}
        ):
            recent = recent._replace(
                baseline=recent.baseline.after(last, recent.matches[-1], others)
            )
        if fault := recent.baseline.fault():
            self._recent.set(snapshot, recent)
            return [Outcome(self.name, 'does not fit the other antenna', notice=fault)]
        fix = fix._replace(
            white_share=recent.noise.white,
            stamp_variance=recent.noise.timing.variance,
            shift=recent.shift,
        )
        is_refuted = snapshot.status.stage is Stage.RESTORED and self._refutes(
            snapshot, fix, recent
        )
        if snapshot.located:
            outcome, recent = self._track(snapshot, fix, recent)
        else:
            outcome = Outcome(self.name, gives=Evidence.GUESS)
            if self._find(snapshot, fix, recent.matches, pooled):
                snapshot.update(*self._model.linearise(snapshot.belief, fix))
                recent = recent._replace(matches=())
        if is_refuted:
            outcome = outcome._replace(notice=causes.RESTORED_POSE_REFUTED)
        if snapshot.located and not outcome.reason:
            recent = recent._replace(accepted_at=fix.time)
            outcome = outcome._replace(gives=Evidence.POSITION)
        if recent.last and self._scale_check.note(snapshot, recent.last):
            search.give_up(snapshot)
            recent, outcome = Recent(), outcome._replace(notice=wheel_causes.GEOMETRY_RELEARNED)
        self._recent.set(snapshot, recent)
        return [outcome._replace(notice=outcome.notice or self._scatter(fix, recent.noise))]

    def _refutes(self, snapshot: Snapshot, fix: Position, recent: Recent) -> bool:
        """Try a restored pose on one whole pose, or on enough positions to give a heading."""
        if fix.yaw is not None:
            nis, _ = score(snapshot.belief, self._model.linearise(snapshot.belief, fix))
            return search.refutes_restored(snapshot, 1, int(nis <= self._settings.gate**2), 1)
        if (agreed := search.agree(snapshot, recent.matches, self._settings.wander_time)) is None:
            return False
        fits = not search.contradicts(snapshot, agreed.fit)
        can_tell = not fits or agreed.fit.yaw_sigma < search.USABLE_YAW_SIGMA / 2
        return can_tell and search.refutes_restored(snapshot, 1, int(fits), 1)

    def _find(
        self,
        snapshot: Snapshot,
        fix: Position,
        own: Sequence[Match],
        pooled: Mapping[str, Sequence[Match]],
    ) -> bool:
        """Search with the other antennas too, since two points give a heading at rest."""
        since, memory = max(snapshot.status.lost_at, own[0].time - 1.0), self._settings.wander_time
        others = (each for name in pooled.keys() - {self.name} for each in pooled[name])
        matches = [*(each for each in others if each.time >= since), *own]
        agreed = search.agree(snapshot, sorted(matches, key=lambda each: each.time), memory)
        if len(matches) > len(own) and not (agreed and len(agreed.group) >= _ALL * len(matches)):
            agreed = search.agree(snapshot, own, memory)
        has_heading = agreed and (own[-1].yaw or agreed.fit.yaw_sigma < search.USABLE_YAW_SIGMA)
        if not has_heading and place_by_course(snapshot, own, math.hypot(*fix.mount), memory):
            return True
        return agreed is not None and search.find(snapshot, agreed)

    def _as_a_repeat(
        self, snapshot: Snapshot, fix: Position, last: Match | None
    ) -> Outcome | None:
        """Refuse a fix that is the very same as the last: it holds nothing new."""
        if last is None or last.in_map != complex(*fix.point) or fix.yaw is not None:
            return None
        driven = abs(search.in_odom(snapshot, fix.mount) - last.in_odom)
        if not snapshot.located and snapshot.distance == last.distance:
            return None  # A simulator with no noise gives the robot at rest nothing else.
        notice = causes.FIX_REPEATS.about(driven=driven) if driven > _REPEATS_SHOW_AFTER else None
        return Outcome(self.name, _REPEATED, notice=notice)

    def _scatter(self, fix: Position, noise: NoiseSplit) -> Notice | None:
        if noise.samples <= _FEWEST_SAMPLES:
            return None
        if fix.is_assumed and noise.scatter < _RTK_SCATTER:
            sigma = self._settings.sigma
            return causes.RTK_WITHOUT_COVARIANCE.about(sigma=sigma, scatter=_RTK_SCATTER)
        if noise.white <= SCATTERED:
            return None
        return causes.FIXES_SCATTER.about(factor=math.sqrt(noise.white))

    def _track(self, snapshot: Snapshot, fix: Position, recent: Recent) -> tuple[Outcome, Recent]:
        """Fuse a fix near the pose. One that only a fault explains is kept for the search."""
        settings, seen = self._settings, self._model.linearise(snapshot.belief, fix)
        nis, log_det = score(snapshot.belief, seen)
        outcome = Outcome(self.name, '', nis, len(seen.residual), log_det)
        if fix.time - recent.accepted_at > settings.timeout:
            # The first fixes after an outage may be false, and yet fit the widened belief.
            search.keep_a_way_back(snapshot, settings.recovery_time)
        # A steady offset is no slip of the wheels, so the hypotheses are not left to explain it.
        residual, first = complex(*seen.residual[:2]), recent.refused
        is_steady = first is not None and abs(residual - first) < abs(first) / 3
        credence = 0.0
        if not (is_steady and nis > settings.gate**2):
            credence = snapshot.update(*seen, settings.gate)
        if credence < 0.5:
            outcome = outcome._replace(reason=OUTLIER)
            recent = recent._replace(refused=first if is_steady else residual)
        else:
            all_is_well = snapshot.belief.bank.weights[0] > 0.5
            recent = self._history.fused(snapshot, recent, all_is_well)
            # Until a heading is borne out, an episode of bad fixes may really be a wrong heading.
            is_borne_out = recent.agreed > _BORNE_OUT * math.sqrt(fix.covariance[0])
            is_explained = all_is_well or (
                is_borne_out and snapshot.probability(WHEELS_WRONG) < 0.5
            )
            if is_explained and snapshot.status.stage is Stage.FOUND:
                return outcome, recent._replace(matches=())
        before, turnings = snapshot.pose, snapshot.status.headings_overruled
        if self._overrules(snapshot, recent, bool(outcome.reason)):
            snapshot.update(*self._model.linearise(snapshot.belief, fix))
            has_turned = snapshot.status.headings_overruled > turnings
            blames_compass = has_turned and snapshot.layout.settings.senses(Sense.NORTH)
            notice = None if blames_compass else causes.pose_moved(before, snapshot.pose)
            return outcome._replace(reason='', notice=notice), recent._replace(
                matches=(), refused=None
            )
        if (
            outcome.reason
            and moved_at(snapshot) < recent.accepted_at < fix.time - settings.recovery_time
        ):
            outcome = outcome._replace(
                notice=causes.FIXES_WANDER_AT_REST.about(apart=abs(residual))
            )
        return outcome, recent

    def _overrules(self, snapshot: Snapshot, recent: Recent, is_refused: bool) -> bool:
        patience = recovery_time = self._settings.recovery_time
        agreed = search.agree(snapshot, recent.matches, self._settings.wander_time)
        if agreed is None or snapshot.status.stage is Stage.RESTORED:
            return False
        since = agreed.group[0].time
        if since > recent.resumed_at:  # A pose on a few fixes after an outage is given up sooner.
            patience = min((since - recent.resumed_at) / 2, patience)
        progress = (snapshot.time - since) / patience
        # A robot that has stood since the fixes last bore it out is still there.
        has_stood = recent.upheld > recovery_time and moved_at(snapshot) < recent.matches[0].time
        if has_stood or (self._tie and self._tie.is_held(snapshot)):
            progress = min(progress, math.nextafter(1, 0))
        former_lasts = recovery_time if recent.upheld else 0.0
        return search.contest(snapshot, agreed, progress if is_refused else None, former_lasts)
