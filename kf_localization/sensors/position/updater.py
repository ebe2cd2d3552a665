"""Fuses a position sensor's fixes, and hands those that no hypothesis explains to the search.

Complex numbers stand for vectors of the plane, x + iy.
"""

import math

from kf_localization.estimator import search
from kf_localization.estimator.hypotheses import ALL_IS_WELL
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.parts import score
from kf_localization.estimator.search import Match
from kf_localization.estimator.snapshot import Memory, Snapshot, Stage
from kf_localization.health import causes, wheel_causes
from kf_localization.health.notice import Notice
from kf_localization.health.outcome import OUTLIER, Evidence, Outcome
from kf_localization.health.record import Health
from kf_localization.motion.model import WHEELS_WRONG
from kf_localization.motion.scale_check import ScaleCheck
from kf_localization.motion.state import moved_at
from kf_localization.motion.tilt.filter import current_tilt
from kf_localization.motion.tilt.height import HeightUpdater, altimeters_of
from kf_localization.parameters.schema import Sense
from kf_localization.sensors.base import SensorUpdater
from kf_localization.sensors.position.baseline import baseline_partners
from kf_localization.sensors.position.finding import MatchesBySensor, PoseFinder
from kf_localization.sensors.position.history import History, Recent, Refusals
from kf_localization.sensors.position.map_tie import MapTie
from kf_localization.sensors.position.model import POINT_ROWS, Position, PositionModel
from kf_localization.sensors.position.noise import UNDERSTATED_WHITE_SHARE, NoiseSplit
from kf_localization.sensors.position.relocation import relocate
from kf_localization.sensors.position.settings import PositionSettings

_LIKELY = 0.5
"""A probability above this is more likely than not."""
_STEADY_RESIDUAL = 1 / 3
"""A residual is steady while it is within this share of the first one that was refused."""
_CONFIRMING_SIGMAS = 8.0
"""Fixes confirm the heading once they have agreed over a distance of this many of their sigmas."""
_LONGEST_REPEAT = 2.0
"""A fix that stays the same over this distance is stuck, and not just coarse, m."""
_RTK_SCATTER = 0.03
"""Fixes that scatter by less than this may be RTK, m."""
_FEWEST_SAMPLES = 30
"""The learned scatter is too uncertain for a warning until it rests on more fixes than this."""


class PositionUpdater(SensorUpdater):
    """Fuses the fixes of any sensor whose measurements are `Position`s."""

    def __init__(
        self, name: str, settings: PositionSettings, layout: Layout, health: Health
    ) -> None:
        super().__init__(name, health)
        self._settings = settings
        self._model = PositionModel(name, layout)
        self._history = History(name, settings, self._model.states)
        self._finder = PoseFinder(name, settings, self._model)
        self._scale_check = ScaleCheck()
        self._recent = Memory(Recent())
        self._partners = baseline_partners(name, layout.settings)
        self.models = (self._model,)
        self.noises = (self._history.white_share, self._history.wander_scale)

        self._map_tie: MapTie | None = None
        if Sense.EARTH in settings.senses and layout.settings.map_holders:
            self._map_tie = MapTie(name, settings)
        self._height: HeightUpdater | None = None
        altimeters = altimeters_of(layout.settings)
        if name in altimeters:
            self._height = HeightUpdater(altimeters[name], settings)

    def apply(self, snapshot: Snapshot, fix: Position) -> list[Outcome]:
        """Fuse one fix, or use it to search for the pose."""
        prepared = self._prepare(snapshot, fix)
        if isinstance(prepared, Outcome):
            return [prepared]
        fix, recent, pooled = prepared

        refutation = self._check_restored_pose(snapshot, fix, recent)

        if not snapshot.located:
            outcome, recent = self._search(snapshot, fix, recent, pooled)
        else:
            outcome, recent = self._fuse(snapshot, fix, recent)
            has_unexplained_fixes = bool(recent.matches)
            if has_unexplained_fixes:
                outcome, recent = self._recover(snapshot, fix, recent, outcome)
        if refutation:
            outcome = outcome._replace(notice=refutation)

        outcome, recent = self._learn(snapshot, fix, recent, outcome)
        self._recent.set(snapshot, recent)
        return [outcome]

    def _prepare(
        self, snapshot: Snapshot, fix: Position
    ) -> tuple[Position, Recent, MatchesBySensor] | Outcome:
        """Bring a fix into the map and the level frame and attach its noises, or else refuse it.

        With the fix come the record that now includes it, and every sensor's latest matches.
        """
        if self._map_tie:
            in_map = self._map_tie.into_the_map(snapshot, fix)
            if isinstance(in_map, Outcome):
                return in_map
            fix = in_map

        recent = self._recent.get(snapshot)
        previous = recent.latest
        refusal = self._refuse_repeat(snapshot, fix, previous)
        if refusal:
            return refusal

        if self._height and fix.height is not None:
            mount = (*fix.mount, fix.mount_height)
            self._height.apply(snapshot, fix.height, fix.height_variance, mount)
        fix = fix.levelled(current_tilt(snapshot))
        recent = self._history.with_fix(snapshot, recent, fix)
        pooled = search.pool(snapshot, recent.matches)

        if self._partners:
            recent = self._with_baseline(recent, previous, pooled)
            fault = recent.baseline.fault()
            if fault:
                self._recent.set(snapshot, recent)
                return Outcome(self.name, 'does not fit the other antenna', notice=fault)

        fix = fix._replace(
            white_share=recent.noise.white,
            stamp_variance=recent.noise.jitter.variance,
            shift=recent.shift,
        )
        return fix, recent, pooled

    def _check_restored_pose(
        self, snapshot: Snapshot, fix: Position, recent: Recent
    ) -> Notice | None:
        """Test a pose from the state file, and return a warning if it was given up."""
        is_untested = snapshot.status.stage is Stage.RESTORED
        if is_untested and self._finder.refutes_restored(snapshot, fix, recent.matches):
            return causes.RESTORED_POSE_REFUTED
        return None

    def _search(
        self, snapshot: Snapshot, fix: Position, recent: Recent, pooled: MatchesBySensor
    ) -> tuple[Outcome, Recent]:
        """Look for the pose. The search places the robot only loosely, so the fix is fused too."""
        is_placed = self._finder.find(snapshot, fix, recent.matches, pooled)
        if not is_placed:
            return Outcome(self.name, gives=Evidence.GUESS), recent
        snapshot.update(*self._model.linearise(snapshot.belief, fix))
        outcome = Outcome(self.name, gives=Evidence.POSITION)
        return outcome, recent._replace(matches=(), accepted_at=fix.time)

    def _fuse(self, snapshot: Snapshot, fix: Position, recent: Recent) -> tuple[Outcome, Recent]:
        """Gate a fix and update the belief. The matches are cleared if no fault is needed."""
        settings = self._settings
        linearised = self._model.linearise(snapshot.belief, fix)
        nis, log_det = score(snapshot.belief, linearised)
        size = len(linearised.residual)

        follows_outage = fix.time - recent.accepted_at > settings.timeout
        if follows_outage:
            # The first fixes after an outage may be false, and yet fit the widened belief.
            search.keep_a_way_back(snapshot, settings.recovery_time)

        residual = complex(*linearised.residual[POINT_ROWS])
        first = recent.refusals.first_residual if recent.refusals else None
        is_steady = first is not None and abs(residual - first) < _STEADY_RESIDUAL * abs(first)
        if is_steady and nis > settings.gate**2:
            # A steady offset is no slip of the wheels, so no hypothesis is left to explain it.
            inlier_probability = 0.0
        else:
            inlier_probability = snapshot.update(*linearised, settings.gate)

        if inlier_probability < _LIKELY:
            if first is None or not is_steady:
                first = residual
            outcome = Outcome(self.name, OUTLIER, nis, size, log_det)
            return outcome, recent._replace(refusals=Refusals(first, residual))

        all_is_well = snapshot.belief.bank.weights[ALL_IS_WELL] > _LIKELY
        recent = self._history.after_fusing(snapshot, recent, all_is_well)
        is_explained = all_is_well or _can_bank_explain(snapshot, fix, recent)
        is_settled = is_explained and snapshot.status.stage is Stage.FOUND
        recent = recent._replace(
            matches=() if is_settled else recent.matches, accepted_at=fix.time
        )
        return Outcome(self.name, '', nis, size, log_det, gives=Evidence.POSITION), recent

    def _recover(
        self, snapshot: Snapshot, fix: Position, recent: Recent, outcome: Outcome
    ) -> tuple[Outcome, Recent]:
        """Move the pose to the unexplained fixes if they win their contest; then fuse the fix."""
        pose_before = snapshot.pose
        headings_overruled = snapshot.status.headings_overruled
        has_moved = relocate(
            snapshot,
            recent,
            self._settings,
            is_refused=recent.refusals is not None,
            is_map_held=self._map_tie is not None and self._map_tie.is_map_held(snapshot),
        )
        if not has_moved:
            return outcome._replace(
                notice=self._warn_of_drift_at_rest(snapshot, fix, recent)
            ), recent

        snapshot.update(*self._model.linearise(snapshot.belief, fix))
        # A compass that gave the wrong heading gets a warning of its own.
        has_turned = snapshot.status.headings_overruled > headings_overruled
        blames_compass = has_turned and snapshot.layout.settings.senses(Sense.NORTH)
        notice = None if blames_compass else causes.pose_moved(pose_before, snapshot.pose)
        outcome = outcome._replace(reason='', notice=notice, gives=Evidence.POSITION)
        return outcome, recent._replace(matches=(), refusals=None, accepted_at=fix.time)

    def _learn(
        self, snapshot: Snapshot, fix: Position, recent: Recent, outcome: Outcome
    ) -> tuple[Outcome, Recent]:
        """Check the wheel scale against the fixes, and the stated error against their scatter.

        The noises themselves are learned by `History`, since the fix needs them to be fused.
        """
        is_scale_relearned = recent.latest and self._scale_check.note(snapshot, recent.latest)
        if is_scale_relearned:
            # The pose and all that is remembered rest on the wrong distances.
            search.give_up(snapshot)
            return outcome._replace(notice=wheel_causes.GEOMETRY_RELEARNED), Recent()
        notice = self._warn_of_scatter(fix, recent.noise)
        if notice and not outcome.notice:
            outcome = outcome._replace(notice=notice)
        return outcome, recent

    def _refuse_repeat(
        self, snapshot: Snapshot, fix: Position, previous: Match | None
    ) -> Outcome | None:
        """Refuse a position that is the very same as the last, since it holds nothing new."""
        if previous is None or previous.in_map != complex(*fix.point) or fix.yaw is not None:
            return None
        is_searching_at_rest = not snapshot.located and snapshot.distance == previous.distance
        if is_searching_at_rest:
            return None  # A simulator with no noise gives the robot at rest nothing else.
        driven = abs(search.in_odom(snapshot, fix.mount) - previous.in_odom)
        notice = causes.FIX_REPEATS.about(driven=driven) if driven > _LONGEST_REPEAT else None
        return Outcome(self.name, 'repeated', notice=notice)

    def _with_baseline(
        self, recent: Recent, previous: Match | None, pooled: MatchesBySensor
    ) -> Recent:
        """Compare the newest fix with the latest of the other antennas."""
        partners = {name: pooled[name][-1] for name in self._partners if name in pooled}
        if previous is None or not partners:
            return recent
        baseline = recent.baseline.after(previous, recent.matches[-1], partners)
        return recent._replace(baseline=baseline)

    def _warn_of_drift_at_rest(
        self, snapshot: Snapshot, fix: Position, recent: Recent
    ) -> Notice | None:
        """Return a warning if fixes have long been refused while the robot has stood."""
        has_stood = moved_at(snapshot) < recent.accepted_at
        has_lasted = recent.accepted_at < fix.time - self._settings.recovery_time
        if recent.refusals and has_stood and has_lasted:
            return causes.FIXES_WANDER_AT_REST.about(apart=abs(recent.refusals.latest_residual))
        return None

    def _warn_of_scatter(self, fix: Position, noise: NoiseSplit) -> Notice | None:
        """Return a warning if the fixes scatter far less than assumed, or far more than stated."""
        if noise.samples <= _FEWEST_SAMPLES:
            return None
        if fix.is_covariance_assumed and noise.scatter < _RTK_SCATTER:
            sigma = self._settings.sigma
            return causes.RTK_WITHOUT_COVARIANCE.about(sigma=sigma, scatter=_RTK_SCATTER)
        if noise.white > UNDERSTATED_WHITE_SHARE:
            return causes.FIXES_SCATTER.about(factor=math.sqrt(noise.white))
        return None


def _can_bank_explain(snapshot: Snapshot, fix: Position, recent: Recent) -> bool:
    """Tell whether a fault that the bank suspects can be left to it, with no search.

    Until the heading is confirmed, an episode of bad fixes may really be a wrong heading. And if
    the wheels are wrong, the robot may be anywhere.
    """
    xx, _, _ = fix.covariance
    is_heading_confirmed = recent.confirmed_distance > _CONFIRMING_SIGMAS * math.sqrt(xx)
    return is_heading_confirmed and snapshot.probability(WHEELS_WRONG) < _LIKELY
