"""Fuses one landmark sensor's scans."""

from kf_localization.estimator import search, trail
from kf_localization.estimator.layout import MAP_X, MAP_Y, Layout
from kf_localization.estimator.search import Match
from kf_localization.estimator.snapshot import Memory, Snapshot, Stage
from kf_localization.health import causes
from kf_localization.health.outcome import NOT_LOCATED, OUTLIER, Evidence, Outcome
from kf_localization.health.record import Health
from kf_localization.motion.scale_check import ScaleCheck, scale_is_settled
from kf_localization.motion.tilt.filter import current_tilt
from kf_localization.sensors.base import SensorUpdater
from kf_localization.sensors.landmarks import discovery, mapping, relocation
from kf_localization.sensors.landmarks.association import associate, compatible
from kf_localization.sensors.landmarks.model import (
    BATCH,
    SIGHTING_SIZE,
    LandmarkModel,
    Pairing,
    Scan,
    Sighting,
)
from kf_localization.sensors.landmarks.noise import SightingNoise
from kf_localization.sensors.landmarks.settings import LandmarkSettings, MapLimits
from kf_localization.site.landmark_map import LandmarkMap

# Why a sighting was not fused.
UNKNOWN_ID = 'unknown id'
UNMATCHED = 'unmatched'
AMBIGUOUS = 'ambiguous'
ON_PROBATION = 'on probation'
MAP_FULL = 'map full'

_TRIED_WITH_IDS = 4
"""A restored pose is tried on this many sightings, so that one misread id does not refute it."""
_TRIED_WITHOUT_IDS = 20
"""Without ids it takes more, since some are clutter."""
_MAX_NAMED_IDS = 10
"""A warning lists this many unknown ids, which keeps it short."""


class LandmarkUpdater(SensorUpdater):
    """Corrects the pose by known landmarks, and lets unknown ones join the map."""

    def __init__(
        self,
        name: str,
        settings: LandmarkSettings,
        layout: Layout,
        landmarks: LandmarkMap,
        health: Health,
    ) -> None:
        super().__init__(name, health)
        self._settings = settings
        self._map_limit = layout.settings.addition(MapLimits).max_discovered_landmarks
        self._model = LandmarkModel(name, settings, layout, landmarks)
        self._noise = SightingNoise(name, settings)
        self._scale_check = ScaleCheck()
        self.models = (self._model,)
        self.noises = self._noise.noises
        self._last_shift = Memory(trail.Shift())
        self._candidates = Memory[tuple[discovery.Candidate, ...]](())
        self._unknown_ids: set[int] = set()

    def apply(self, snapshot: Snapshot, scan: Scan) -> list[Outcome]:
        """Fuse one scan, and return what became of its sightings."""
        scan = self._prepare(snapshot, scan)
        is_refuted = self._check_restored_pose(snapshot, scan)

        if scan.has_ids:
            known, unknown = self._model.pair_by_id(snapshot.belief, scan.sightings)
            if snapshot.located:
                outcomes = self._fuse(snapshot, scan, known)
                outcomes = self._recover(snapshot, scan, known, outcomes)
            else:
                outcomes = self._search(snapshot, scan, known)
            outcomes += self._discover(snapshot, scan, unknown, outcomes)
        elif snapshot.located:
            paired, ambiguous, unmatched = associate(snapshot, scan, self._model)
            outcomes = self._fuse(snapshot, scan, paired)
            outcomes += self._discover(snapshot, scan, unmatched, outcomes)
            outcomes += [Outcome(self.name, AMBIGUOUS)] * len(ambiguous)
        else:  # The search needs ids.
            outcomes = [Outcome(self.name, NOT_LOCATED)] * len(scan.sightings)

        if is_refuted:
            outcomes[0] = outcomes[0]._replace(notice=causes.RESTORED_POSE_REFUTED)
        if any(each.gives for each in outcomes):
            self._learn(snapshot)
        return outcomes

    def note(self, outcome: Outcome) -> None:
        """Count an outcome, and warn of ids that the map lacks and of a map that is full."""
        super().note(outcome)
        if outcome.reason == UNKNOWN_ID and outcome.subject is not None:
            if len(self._unknown_ids) < _MAX_NAMED_IDS:
                self._unknown_ids.add(outcome.subject)
            ids = ', '.join(map(str, sorted(self._unknown_ids)))
            self.health.warn(self.name, causes.UNKNOWN_IDS.about(ids=ids))
        elif outcome.reason == MAP_FULL:
            self.health.warn(self.name, causes.MAP_FULL.about(limit=self._map_limit))

    def _prepare(self, snapshot: Snapshot, scan: Scan) -> Scan:
        """Return the scan levelled, with the motion over its time offset and the learned noise."""
        time_offset = snapshot.belief.values[self._model.time_offset]
        shift = trail.shift(snapshot.odometer.trail, time_offset, self._last_shift.get(snapshot))
        self._last_shift.set(snapshot, shift)
        levelled = scan.levelled(current_tilt(snapshot))
        return levelled._replace(shift=shift, errors=self._noise.errors(snapshot))

    def _check_restored_pose(self, snapshot: Snapshot, scan: Scan) -> bool:
        """Try a pose from the state file on a scan; tell whether it has now been given up."""
        is_on_trial = snapshot.status.stage is Stage.RESTORED and snapshot.layout.anchored
        if not (is_on_trial and scan.sightings):
            return False
        if scan.has_ids:
            known, _ = self._model.pair_by_id(snapshot.belief, scan.sightings[:BATCH])
            scores = self._model.batch(snapshot.belief, scan, known).scores() if known else []
            fitting = [score for score in scores if score.nis <= self._settings.gate**2]
            return search.refutes_restored(snapshot, len(known), len(fitting), _TRIED_WITH_IDS)
        paired = associate(snapshot, scan, self._model).paired
        return search.refutes_restored(
            snapshot, len(scan.sightings), len(paired), _TRIED_WITHOUT_IDS
        )

    def _search(self, snapshot: Snapshot, scan: Scan, known: list[Pairing]) -> list[Outcome]:
        """Look for a pose that is not found yet, and fuse the sightings if they give it."""
        provisional = mapping.provisional(snapshot)
        reliable = [(sighting, each) for sighting, each in known if each not in provisional]
        if reliable and relocation.offer(snapshot, scan, reliable, self._model):
            mapping.drop_provisional(snapshot)
            return self._fuse(snapshot, scan, reliable)
        return [Outcome(self.name, NOT_LOCATED)] * len(known)

    def _fuse(self, snapshot: Snapshot, scan: Scan, pairings: list[Pairing]) -> list[Outcome]:
        """Gate sightings and update by the rest, in batches. Return an outcome for each."""
        outcomes = []
        for start in range(0, len(pairings), BATCH):
            outcomes += self._fuse_batch(snapshot, scan, pairings[start : start + BATCH])
        return outcomes

    def _fuse_batch(
        self, snapshot: Snapshot, scan: Scan, pairings: list[Pairing]
    ) -> list[Outcome]:
        mapping.add_uncertain(snapshot, pairings, self._model)
        batch = self._model.batch(snapshot.belief, scan, pairings)
        scores = batch.scores()
        kept = compatible(batch, scores, self._settings.gate)
        if kept:
            inliers = batch.only(kept)
            fused = [pairings[index] for index in kept]
            R = self._noise.widened(snapshot, fused, inliers.R)
            snapshot.update(inliers.residual, inliers.H, R)
            self._noise.learn(snapshot, fused, inliers)

        outcomes = []
        for index, (_, identity) in enumerate(pairings):
            nis, log_det = scores[index]
            is_fused = index in kept
            outcome = Outcome(
                self.name,
                reason='' if is_fused else OUTLIER,
                nis=nis,
                size=SIGHTING_SIZE,
                log_det=log_det,
                subject=identity,
                gives=Evidence.POSITION if is_fused else None,
            )
            outcomes.append(outcome)
        return outcomes

    def _recover(
        self, snapshot: Snapshot, scan: Scan, known: list[Pairing], outcomes: list[Outcome]
    ) -> list[Outcome]:
        """Contest the pose if most sightings were refused. Return their outcomes after that."""
        provisional = mapping.provisional(snapshot)
        reliable = []
        refused = []
        for pairing, outcome in zip(known, outcomes, strict=True):
            if outcome.subject not in provisional:
                reliable.append(pairing)
                if outcome.reason:
                    refused.append(pairing)
        if not reliable:
            return outcomes
        most_are_refused = 2 * len(refused) > len(reliable)
        if not most_are_refused:
            relocation.call_off(snapshot)
            mapping.keep_provisional(snapshot)
            return outcomes

        former_pose = snapshot.pose
        if not relocation.offer(snapshot, scan, refused, self._model):
            return outcomes
        mapping.drop_provisional(snapshot)
        first, *others = self._fuse(snapshot, scan, reliable)
        return [first._replace(notice=causes.pose_moved(former_pose, snapshot.pose)), *others]

    def _discover(
        self, snapshot: Snapshot, scan: Scan, unknown: list[Sighting], of_known: list[Outcome]
    ) -> list[Outcome]:
        """Deal with the sightings that are of no known landmark, given the others' outcomes."""
        if not self._settings.discover:
            unmatched = Outcome(self.name, UNMATCHED, unexplained=True)
            return [
                unmatched if each.id is None else Outcome(self.name, UNKNOWN_ID, subject=each.id)
                for each in unknown
            ]
        # While the pose is in doubt, anything mapped from it would be misplaced.
        if not snapshot.located or relocation.is_pose_in_doubt(snapshot):
            return [Outcome(self.name, NOT_LOCATED)] * len(unknown)

        candidates, confirmed = discovery.review(
            snapshot, scan, unknown, self._candidates.get(snapshot), self._model
        )
        self._candidates.set(snapshot, candidates)
        room = max(self._map_limit - len(snapshot.belief.features.slots), 0)
        added = confirmed[:room]
        if added:
            # Another camera may have seen known landmarks at the same moment.
            is_just_confirmed = snapshot.checks.position == scan.time
            sees_the_map = is_just_confirmed or any(each.gives for each in of_known)
            mapping.add_discovered(snapshot, scan, added, self._model, sees_the_map=sees_the_map)
        reasons = [''] * len(added)
        reasons += [MAP_FULL] * (len(confirmed) - len(added))
        reasons += [ON_PROBATION] * (len(unknown) - len(confirmed))
        return [Outcome(self.name, reason) for reason in reasons]

    def _learn(self, snapshot: Snapshot) -> None:
        """Check the wheels' scale against the corrected pose. Each batch has taught the noises."""
        if scale_is_settled(snapshot):
            return
        odom_x, odom_y, _ = snapshot.odom_pose
        east, north, _ = snapshot.pose
        variances = snapshot.belief.variances
        match = Match(
            time=snapshot.time,
            distance=snapshot.distance,
            in_odom=complex(odom_x, odom_y),
            in_map=complex(east, north),
            white_variance=max(variances[MAP_X], variances[MAP_Y]),
        )
        self._scale_check.note(snapshot, match)
