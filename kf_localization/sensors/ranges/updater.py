"""Fuses ranges, and hands them to the search while the pose is unknown or they refuse it."""

import math
from typing import NamedTuple

from kf_localization.estimator import search, trail
from kf_localization.estimator.calibration import LearnedNoise
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.parts import score
from kf_localization.estimator.search import Consensus, Match
from kf_localization.estimator.snapshot import Memory, Snapshot, Stage
from kf_localization.health import causes
from kf_localization.health.outcome import NOT_LOCATED, OUTLIER, Evidence, Outcome
from kf_localization.health.record import Health
from kf_localization.models.planar import between
from kf_localization.sensors.base import SensorUpdater
from kf_localization.sensors.ranges.model import Distance, RangeModel
from kf_localization.sensors.ranges.settings import RangeSettings
from kf_localization.sensors.ranges.trilateration import Ray, trilaterate

_BLOCKED = 0.6
"""Of the gate, for a range that is too long: obstacles lengthen ranges, and never shorten them."""
_LEARNING, _CLIPPED, _CLIPPED_MEAN = 0.02, 2.25, 0.78
"""The noise's step for each range; and a limit on its NIS, with the mean that this leaves."""
_REFUSALS_OVER, _TOO_MANY = 12, 0.4
"""The pose is in doubt when, over about so many ranges, this share is refused."""
_FEWEST_KEPT, _MOST_KEPT, _LONGEST_PATH = 12, 60, 30.0
"""A search takes between so many ranges, from no more of the path than this, m."""
_FIT_PERIOD = 0.5
"""A fit costs as much as many ranges, so it is tried only this often, s."""
_DRIFT = 0.02
"""Of the distance driven since a range."""


class _Kept(NamedTuple):
    seen: Distance
    in_odom: complex
    driven: float
    was_fused: bool


class _Recent(NamedTuple):
    shift: trail.Shift = trail.Shift()
    refused: float = 0.0
    """The share of the last ranges."""
    kept: tuple[_Kept, ...] = ()
    """For the search, since the pose came into doubt."""
    since: float = 0.0
    fitted_at: float = -math.inf


class RangeUpdater(SensorUpdater):
    """Learns the ranges' noise as it goes."""

    def __init__(self, name: str, settings: RangeSettings, layout: Layout, health: Health) -> None:
        super().__init__(name, health)
        self._settings, self._model = settings, RangeModel(name, layout)
        self._noise = LearnedNoise(f'{name}.noise_scale', 0.03, 100.0)
        self.models, self.noises, self._recent = (self._model,), (self._noise,), Memory(_Recent())

    def apply(self, snapshot: Snapshot, seen: Distance) -> list[Outcome]:
        """Fuse one range."""
        recent, offset = (
            self._recent.get(snapshot),
            snapshot.belief.values[self._model.time_offset],
        )
        recent = recent._replace(shift=trail.shift(snapshot.odometer.trail, offset, recent.shift))
        sigma = self._settings.sigma * math.sqrt(self._noise.get(snapshot))
        seen = seen._replace(sigma=sigma, shift=recent.shift)
        outcome = Outcome(self.name, NOT_LOCATED, gives=Evidence.GUESS)
        if snapshot.located:
            outcome = self._fuse(snapshot, seen)
            refused = recent.refused + (bool(outcome.reason) - recent.refused) / _REFUSALS_OVER
            recent = recent._replace(refused=refused)
        if snapshot.status.stage is Stage.RESTORED and search.refutes_restored(
            snapshot, 1, int(not outcome.reason), _FEWEST_KEPT
        ):
            outcome = outcome._replace(notice=causes.RESTORED_POSE_REFUTED)
        least = _TOO_MANY / 2 if recent.kept else _TOO_MANY
        if snapshot.located and recent.refused < least:
            self._recent.set(snapshot, recent._replace(kept=()))
            return [outcome]
        recent = _with_range(snapshot, recent, seen, not outcome.reason)
        if len(recent.kept) >= _FEWEST_KEPT and seen.time - recent.fitted_at >= _FIT_PERIOD:
            recent = recent._replace(fitted_at=seen.time)
            before, was_located = snapshot.pose, snapshot.located
            if self._search(snapshot, recent):
                recent = _Recent()
                if was_located:
                    outcome = outcome._replace(notice=causes.pose_moved(before, snapshot.pose))
        self._recent.set(snapshot, recent)
        return [outcome]

    def _fuse(self, snapshot: Snapshot, seen: Distance) -> Outcome:
        linear = self._model.linearise(snapshot.belief, seen)
        nis, log_det = score(snapshot.belief, linear)
        gate = self._settings.gate * (_BLOCKED if linear.residual[0] > 0 else 1.0)
        is_fused = snapshot.update(*linear, gate) > 0.5
        if is_fused:
            change = _LEARNING * (min(nis, _CLIPPED) - _CLIPPED_MEAN)
            self._noise.set(snapshot, self._noise.get(snapshot) * math.exp(change))
        reason, gives = ('', Evidence.POSITION) if is_fused else (OUTLIER, None)
        return Outcome(self.name, reason, nis, 1, log_det, seen.identity, gives=gives)

    def _search(self, snapshot: Snapshot, recent: _Recent) -> bool:
        """Tell whether the kept ranges have placed the robot."""
        x, variances, model = snapshot.belief.values, snapshot.belief.variances, self._model
        if 2 * sum(each.was_fused for each in recent.kept) > len(recent.kept):
            return False  # A pose that explains most ranges is not left for one blocked beacon.
        rays = []
        for seen, in_odom, driven, _ in recent.kept:
            antenna = complex(*between(snapshot.odom_pose, (in_odom.real, in_odom.imag, 0.0))[:2])
            drift = _DRIFT * (snapshot.distance - driven)
            sigma = math.hypot(seen.sigma, drift, variances[model.offset] ** 0.5)
            distance = seen.distance - x[model.offset]
            rays.append(Ray(antenna, complex(*seen.beacon[:2]), seen.rise, distance, sigma))
        fit = trilaterate(rays, x[model.scale], max(variances[model.scale] ** 0.5, 1e-6))
        if fit is None:
            return False
        here, there = complex(*snapshot.odom_pose[:2]), complex(*fit.pose[:2])
        variance = 4 * fit.position_variance / search.WIDE  # `place` widens it again.
        agreed = Consensus(fit, [Match(snapshot.time, snapshot.distance, here, there, variance)])
        if not snapshot.located:
            return search.find(snapshot, agreed)
        progress = (snapshot.time - recent.since) / self._settings.recovery_time
        return search.contradicts(snapshot, fit) and search.contest(snapshot, agreed, progress)


def _with_range(snapshot: Snapshot, recent: _Recent, seen: Distance, was_fused: bool) -> _Recent:
    """Keep a range. Room is made by dropping an older one that adds least to the path."""
    kept = [each for each in recent.kept if snapshot.distance - each.driven < _LONGEST_PATH]
    if len(kept) >= _MOST_KEPT:
        last: dict[int, float] = {}
        steps = []
        for each in kept[:-_FEWEST_KEPT]:
            steps.append(each.driven - last.get(each.seen.identity, -math.inf))
            last[each.seen.identity] = each.driven
        del kept[steps.index(min(steps))]
    newest = _Kept(seen, search.in_odom(snapshot, seen.mount), snapshot.distance, was_fused)
    return recent._replace(kept=(*kept, newest), since=recent.since if kept else seen.time)
