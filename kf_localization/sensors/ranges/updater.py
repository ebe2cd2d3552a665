"""Fuses ranges, and hands them to the search while the pose is unknown or they contradict it.

Complex numbers stand for points of the plane, x + iy.
"""

import math
from collections.abc import Sequence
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

_LIKELY = 0.5
"""A probability above this is more likely than not."""
_LONG_RANGE_GATE = 0.6
"""The share of the gate that a long range gets. Obstacles lengthen ranges, never shorten them."""
_LEARNING_RATE = 0.02
"""The step in the logarithm of the noise's variance, for each range and unit of NIS."""
_LARGEST_NIS = 2.25
"""The learning clips a NIS at this, 1.5 sigmas, so that blocked ranges hardly raise the noise."""
_MEAN_CLIPPED_NIS = 0.78
"""The mean of the clipped NIS where the noise is right: that of min(chi-square(1), 2.25)."""
_REFUSALS_OVER = 12
"""The share of refused ranges is a fading mean over about this many."""
_SUSPECT_SHARE = 0.4
"""The pose becomes suspect when this share of the ranges is refused."""
_CLEARED_SHARE = 0.2
"""It stays suspect until the share has fallen below this."""
_FEWEST_RANGES = 12
"""A fit takes this many ranges, and so does the test of a restored pose."""
_MOST_RANGES = 60
"""No more ranges than this are kept, to bound the cost of a fit."""
_LONGEST_PATH = 30.0
"""Ranges are kept for this much of the path, since dead reckoning must join them, m."""
_FIT_PERIOD = 0.5
"""A fit costs as much as many ranges, so it is tried only this often, s."""
_ODOMETRY_DRIFT = 0.02
"""The error of dead reckoning, as a share of the distance driven since a range."""
_LEAST_SCALE_SIGMA = 1e-6
"""A floor on the prior of a scale that is held, which keeps its information finite."""
_START_VARIANCE_MARGIN = 4
"""The filter starts from a fit with this many times the fit's own variance."""


class _KeptRange(NamedTuple):
    """A range that is kept for the search."""

    measured: Distance
    antenna_in_odom: complex
    driven: float
    """The distance rolled by then, m."""
    was_fused: bool


class _Recent(NamedTuple):
    """All that a range updater remembers, as of the latest range."""

    shift: trail.Shift = trail.Shift()
    """The robot's motion from the latest range's stamp to its true time."""
    refused_share: float = 0.0
    kept: tuple[_KeptRange, ...] = ()
    """The ranges since the pose became unknown or suspect."""
    kept_since: float = 0.0
    """When that began."""
    fitted_at: float = -math.inf
    """When a fit was last tried."""


class RangeUpdater(SensorUpdater):
    """Fuses one radio's ranges one at a time, and learns their noise."""

    def __init__(self, name: str, settings: RangeSettings, layout: Layout, health: Health) -> None:
        super().__init__(name, health)
        self._settings = settings
        self._model = RangeModel(name, layout)
        self._noise_scale = LearnedNoise(f'{name}.noise_scale', low=0.03, high=100.0)
        """A factor on the configured variance of a range."""
        self._recent = Memory(_Recent())
        self.models = (self._model,)
        self.noises = (self._noise_scale,)

    def apply(self, snapshot: Snapshot, measured: Distance) -> list[Outcome]:
        """Fuse one range, or use it to search for the pose.

        One range cannot test a pose by itself. So a restored pose is judged by how many are fused,
        and its check follows `_fuse`.
        """
        recent = self._recent.get(snapshot)
        measured = self._prepare(snapshot, measured, recent)

        refused_share = recent.refused_share
        if snapshot.located:
            outcome = self._fuse(snapshot, measured)
            if outcome.reason:
                refused_share += (1 - refused_share) / _REFUSALS_OVER
            else:
                refused_share -= refused_share / _REFUSALS_OVER
                self._learn(snapshot, outcome.nis)
            if snapshot.status.stage is Stage.RESTORED:
                outcome = self._check_restored_pose(snapshot, outcome)
        else:
            outcome = Outcome(self.name, NOT_LOCATED, gives=Evidence.GUESS)
        recent = recent._replace(shift=measured.shift, refused_share=refused_share)

        is_pose_suspect = refused_share >= (_CLEARED_SHARE if recent.kept else _SUSPECT_SHARE)
        if not snapshot.located:
            recent = self._search(snapshot, measured, recent, outcome)
        elif is_pose_suspect:
            outcome, recent = self._recover(snapshot, measured, recent, outcome)
        elif recent.kept:
            recent = recent._replace(kept=())
        self._recent.set(snapshot, recent)
        return [outcome]

    def _prepare(self, snapshot: Snapshot, measured: Distance, recent: _Recent) -> Distance:
        """Attach the learned noise, and the robot's motion over the time offset."""
        time_offset = snapshot.belief.values[self._model.time_offset]
        return measured._replace(
            sigma=self._settings.sigma * math.sqrt(self._noise_scale.get(snapshot)),
            shift=trail.shift(snapshot.odometer.trail, time_offset, recent.shift),
        )

    def _fuse(self, snapshot: Snapshot, measured: Distance) -> Outcome:
        """Gate a range, more tightly if it is too long, and update the belief."""
        linearised = self._model.linearise(snapshot.belief, measured)
        nis, log_det = score(snapshot.belief, linearised)
        gate = self._settings.gate
        is_too_long = linearised.residual[0] > 0
        if is_too_long:
            gate *= _LONG_RANGE_GATE
        inlier_probability = snapshot.update(*linearised, gate)
        is_fused = inlier_probability > _LIKELY
        return Outcome(
            self.name,
            reason='' if is_fused else OUTLIER,
            nis=nis,
            size=1,
            log_det=log_det,
            subject=measured.identity,
            gives=Evidence.POSITION if is_fused else None,
        )

    def _learn(self, snapshot: Snapshot, nis: float) -> None:
        """Move the noise towards the size at which the clipped NIS has its proper mean.

        log(variance) += rate * (min(NIS, 2.25) - 0.78)
        """
        change = _LEARNING_RATE * (min(nis, _LARGEST_NIS) - _MEAN_CLIPPED_NIS)
        self._noise_scale.set(snapshot, self._noise_scale.get(snapshot) * math.exp(change))

    def _check_restored_pose(self, snapshot: Snapshot, outcome: Outcome) -> Outcome:
        """Count a range for or against a restored pose, and add a warning if that is given up."""
        fitting = 0 if outcome.reason else 1
        if search.refutes_restored(snapshot, seen=1, fitting=fitting, needed=_FEWEST_RANGES):
            return outcome._replace(notice=causes.RESTORED_POSE_REFUTED)
        return outcome

    def _search(
        self, snapshot: Snapshot, measured: Distance, recent: _Recent, outcome: Outcome
    ) -> _Recent:
        """Keep a range, and place the robot if the kept ranges give its pose."""
        recent, agreed = self._keep_and_fit(snapshot, measured, recent, outcome)
        is_placed = agreed is not None and search.find(snapshot, agreed)
        return _Recent() if is_placed else recent

    def _recover(
        self, snapshot: Snapshot, measured: Distance, recent: _Recent, outcome: Outcome
    ) -> tuple[Outcome, _Recent]:
        """Keep a range, and move the pose if the kept ranges have long put it elsewhere."""
        recent, agreed = self._keep_and_fit(snapshot, measured, recent, outcome)
        if agreed is None or not search.contradicts(snapshot, agreed.fit):
            return outcome, recent
        pose_before = snapshot.pose
        progress = (snapshot.time - recent.kept_since) / self._settings.recovery_time
        has_moved = search.contest(snapshot, agreed, progress)
        if not has_moved:
            return outcome, recent
        return outcome._replace(notice=causes.pose_moved(pose_before, snapshot.pose)), _Recent()

    def _keep_and_fit(
        self, snapshot: Snapshot, measured: Distance, recent: _Recent, outcome: Outcome
    ) -> tuple[_Recent, Consensus | None]:
        """Add a range to those that are kept, and return their pose too if a fit is due."""
        earlier = _thinned(recent.kept, snapshot.distance)
        antenna_in_odom = search.in_odom(snapshot, measured.mount)
        newest = _KeptRange(measured, antenna_in_odom, snapshot.distance, not outcome.reason)
        kept_since = recent.kept_since if earlier else measured.time
        recent = recent._replace(kept=(*earlier, newest), kept_since=kept_since)
        is_fit_due = measured.time - recent.fitted_at >= _FIT_PERIOD
        if len(recent.kept) < _FEWEST_RANGES or not is_fit_due:
            return recent, None
        return recent._replace(fitted_at=measured.time), self._fit(snapshot, recent.kept)

    def _fit(self, snapshot: Snapshot, kept: Sequence[_KeptRange]) -> Consensus | None:
        """Trilaterate, and return the pose in the form that the search takes."""
        fused = [each for each in kept if each.was_fused]
        if len(fused) > len(kept) / 2:
            return None  # A pose that explains most ranges is not left for one blocked beacon.
        scale = snapshot.belief.values[self._model.scale]
        scale_sigma = max(snapshot.belief.variances[self._model.scale] ** 0.5, _LEAST_SCALE_SIGMA)
        fit = trilaterate(self._rays(snapshot, kept), scale, scale_sigma)
        if fit is None:
            return None
        # The match is the base frame's origin. `search.place` widens its variance by `WIDE`.
        odom_x, odom_y, _ = snapshot.odom_pose
        map_x, map_y, _ = fit.pose
        origin = Match(
            time=snapshot.time,
            distance=snapshot.distance,
            in_odom=complex(odom_x, odom_y),
            in_map=complex(map_x, map_y),
            white_variance=_START_VARIANCE_MARGIN * fit.position_variance / search.WIDE,
        )
        return Consensus(fit, [origin])

    def _rays(self, snapshot: Snapshot, kept: Sequence[_KeptRange]) -> list[Ray]:
        """Return the kept ranges as seen from the present pose, without the believed offset."""
        offset = snapshot.belief.values[self._model.offset]
        offset_sigma = snapshot.belief.variances[self._model.offset] ** 0.5
        odom_pose = snapshot.odom_pose
        rays = []
        for measured, antenna, driven, _was_fused in kept:
            forward, left, _ = between(odom_pose, (antenna.real, antenna.imag, 0.0))
            drift = _ODOMETRY_DRIFT * (snapshot.distance - driven)
            ray = Ray(
                antenna=complex(forward, left),
                beacon=complex(measured.beacon.x, measured.beacon.y),
                rise=measured.rise,
                distance=measured.distance - offset,
                sigma=math.hypot(measured.sigma, drift, offset_sigma),
            )
            rays.append(ray)
        return rays


def _thinned(kept: Sequence[_KeptRange], driven: float) -> list[_KeptRange]:
    """Drop the ranges that lie too far back, and make room for one more.

    Room is made by dropping the range that was taken nearest to the one before it to the same
    beacon, since that adds least. The newest ranges always stay.
    """
    remaining = [each for each in kept if driven - each.driven < _LONGEST_PATH]
    if len(remaining) >= _MOST_RANGES:
        last_driven: dict[int, float] = {}
        gaps = []
        for each in remaining[:-_FEWEST_RANGES]:
            beacon = each.measured.identity
            gaps.append(each.driven - last_driven.get(beacon, -math.inf))
            last_driven[beacon] = each.driven
        del remaining[gaps.index(min(gaps))]
    return remaining
