"""Weighs each position against the hypotheses, and hands those that none explains to a search."""

import math
from collections.abc import Mapping

from kf_localization.drives import motion
from kf_localization.drives.geometry_check import FOUND, ScaleCheck
from kf_localization.estimator import placement
from kf_localization.estimator.health import Health
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.model import score
from kf_localization.estimator.outcome import OUTLIER, Notice, Outcome, Role
from kf_localization.estimator.placement import Match
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.inertial.height import HeightUpdater, altimeters_of
from kf_localization.models.planar import wrap
from kf_localization.parameters.schema import Sense
from kf_localization.sensors.base import SensorUpdater
from kf_localization.sensors.position.history import History, Recent
from kf_localization.sensors.position.model import Position, PositionModel
from kf_localization.sensors.position.noise import NoiseSplit
from kf_localization.sensors.position.search import AGREEING_FIXES, Search
from kf_localization.sensors.position.settings import PositionSettings

_REPEATS_SHOW_AFTER = 2.0
"""A fix that stays the same over this distance is not just coarse, m."""
_BORNE_OUT = 8.0
"""Fixes that agree over this many times their error bear out the heading."""
_REPEATED = 'repeated'
_LATEST = Memory[Mapping[str, Match]]({})
"""Each sensor's last fix."""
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
        self._search = Search(name, settings, self._model)
        self.models, self.noises = (self._model,), (self._history.white, self._history.slow)
        self._recent = Memory(Recent())
        names = list(layout.settings.sensor)
        self._elders = names[: names.index(name)]
        wander = altimeters_of(layout.settings).get(name)
        self._height = None if wander is None else HeightUpdater(wander, settings)

    def apply(self, snapshot: Snapshot, fix: Position) -> list[Outcome]:
        """Fuse one fix."""
        recent = self._recent.get(snapshot)
        if repeat := self._as_a_repeat(snapshot, fix, recent.last):
            return [repeat]
        if fix.height is not None and self._height:
            self._height.apply(
                snapshot, fix.height, fix.height_variance, (*fix.mount, fix.mount_height)
            )
        fix = fix.levelled(snapshot.tilt)
        recent = self._check_antennas(
            snapshot, recent.last, self._history.extended(snapshot, recent, fix)
        )
        if fault := recent.baseline.fault(self.name):
            self._recent.set(snapshot, recent)
            return [Outcome(self.name, 'does not fit the other antenna', notice=fault)]
        fix = fix._replace(
            white_share=recent.noise.white,
            stamp_variance=recent.noise.timing.variance,
            shift=recent.shift,
        )
        overruled = snapshot.provisional and self._search.overrules_restored_pose(
            snapshot, fix, recent
        )
        if snapshot.located:
            outcome, recent = self._track(snapshot, fix, recent)
        else:
            outcome = self._search.find(snapshot, fix, recent)
            recent = recent._replace(matches=()) if snapshot.located else recent
        if overruled:
            outcome = outcome._replace(notice=placement.RESTORED_POSE_GIVEN_UP)
        if snapshot.located and not outcome.reason:
            recent, snapshot.aided_at = recent._replace(accepted_at=fix.time), fix.time
        if recent.last and self._scale_check.note(snapshot, recent.last):
            snapshot.give_up_pose()
            recent, outcome = Recent(), outcome._replace(notice=FOUND)
        self._recent.set(snapshot, recent)
        return [outcome._replace(notice=outcome.notice or self._scatter(fix, recent.noise))]

    def _check_antennas(self, snapshot: Snapshot, last: Match | None, recent: Recent) -> Recent:
        assert recent.last
        latest = _LATEST.get(snapshot)
        _LATEST.set(snapshot, {**latest, self.name: recent.last})
        others = {name: latest[name] for name in self._elders if name in latest}
        if not (last and others):
            return recent
        return recent._replace(baseline=recent.baseline.after(last, recent.last, others))

    def _as_a_repeat(
        self, snapshot: Snapshot, fix: Position, last: Match | None
    ) -> Outcome | None:
        """Refuse a fix that is the very same as the last: it holds nothing new."""
        if last is None or last.in_map != complex(*fix.point) or fix.yaw is not None:
            return None
        driven = abs(placement.in_odom(snapshot, fix.mount) - last.in_odom)
        if not snapshot.located and snapshot.distance == last.distance:
            return None  # A simulator with no noise gives the robot at rest nothing else.
        text = (
            f'its driver repeats one fix while the wheels cover {driven:.0f} m; the repeats are'
            ' ignored. Check that the receiver is still heard'
        )
        notice = Notice(_REPEATED, text) if driven > _REPEATS_SHOW_AFTER else None
        return Outcome(self.name, _REPEATED, notice=notice)

    def _scatter(self, fix: Position, noise: NoiseSplit) -> Notice | None:
        if noise.samples <= _FEWEST_SAMPLES:
            return None
        if fix.is_assumed and noise.scatter < _RTK_SCATTER:
            text = (
                f'its fixes state no covariance, so they are taken to be {self._settings.sigma:g}'
                f' m off, though they scatter by under {100 * _RTK_SCATTER:.0f} cm. If it has RTK,'
                f' set {self.name}.sigma to its error, such as 0.03'
            )
            return Notice('no covariance', text)
        if noise.white <= SCATTERED:
            return None
        text = f'positions scatter {math.sqrt(noise.white):.1f} times more than their stated error'
        remedy = f'Correct the driver, or raise {self.name}.sigma_scale'
        return Notice('scatter', f'{text}, so they are trusted less. {remedy}')

    def _track(self, snapshot: Snapshot, fix: Position, recent: Recent) -> tuple[Outcome, Recent]:
        settings, seen = self._settings, self._model.linearise(snapshot.belief, fix)
        nis, log_det = score(snapshot.belief, seen)
        outcome = Outcome(self.name, '', nis, len(seen.residual), log_det)
        residual, before = complex(*seen.residual[:2]), snapshot.pose
        if fix.time - recent.accepted_at > settings.timeout and not snapshot.rival:
            # The first fixes after an outage may be false, and yet fit the widened belief.
            spread = max(snapshot.belief.variances[:2])
            snapshot.rival = placement.rival_at(
                snapshot, before, spread, 0.0, settings.recovery_time
            )
        # A steady offset is no slip of the wheels, so the hypotheses are not left to explain it.
        steady = (
            recent.refused is not None and abs(residual - recent.refused) < abs(recent.refused) / 3
        )
        if (steady and nis > settings.gate**2) or snapshot.update(*seen, settings.gate) < 0.5:
            outcome, recent = (
                outcome._replace(reason=OUTLIER),
                recent._replace(refused=recent.refused if steady else residual),
            )
        else:
            recent = recent._replace(refused=None)
            self._history.follow_spells(snapshot, recent)
            all_is_well = snapshot.belief.bank.weights[0] > 0.5
            if all_is_well:
                recent = recent._replace(
                    agreed=recent.agreed + recent.step,
                    upheld=recent.upheld + min(recent.interval, 1.0),
                )
            # Until a heading is borne out, a spell of bad fixes may really be a wrong heading.
            borne_out = recent.agreed > _BORNE_OUT * math.sqrt(fix.covariance[0])
            explained = snapshot.probability(motion.WRONG) < 0.5 if borne_out else all_is_well
            if explained and not snapshot.provisional:
                return outcome, recent._replace(matches=())
        enough = len(recent.matches) >= AGREEING_FIXES and not snapshot.provisional
        if enough and self._search.overrules(snapshot, fix, recent, bool(outcome.reason)):
            notice: Notice | None = placement.recovery_notice(self.name, before, snapshot.pose)
            turned = abs(wrap(snapshot.pose[2] - before[2])) > placement.USABLE_YAW_SIGMA
            if turned and snapshot.layout.settings.senses(Sense.NORTH):
                notice, snapshot.heading_overruled = None, True  # The compass will be named.
            outcome = outcome._replace(reason='', notice=notice)
            recent = recent._replace(matches=(), refused=None)
        elif (
            outcome.reason
            and snapshot.moved_at < recent.accepted_at < fix.time - settings.recovery_time
        ):
            text = (
                f'its positions have moved by {abs(residual):.1f} m while the wheels and the gyro'
                ' show the robot at rest, so they are not followed until it drives'
            )
            outcome = outcome._replace(
                notice=Notice('parked', f'{text}. Check what it can see', Role.CAUSE)
            )
        return outcome, recent
