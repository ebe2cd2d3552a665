"""Fuses one landmark sensor's scans."""

import numpy as np

from kf_localization.drives.geometry_check import ScaleCheck, scale_is_settled
from kf_localization.estimator import placement, trail
from kf_localization.estimator.health import Health
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.model import score_pair
from kf_localization.estimator.outcome import NOT_LOCATED, OUTLIER, Outcome
from kf_localization.estimator.placement import Match
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.sensors.base import SensorUpdater
from kf_localization.sensors.landmarks import discovery, restored_pose
from kf_localization.sensors.landmarks.association import associate
from kf_localization.sensors.landmarks.model import (
    BATCH,
    Batch,
    LandmarkModel,
    Pairing,
    Scan,
    Sighting,
)
from kf_localization.sensors.landmarks.noise import SightingNoise
from kf_localization.sensors.landmarks.search import Evidence, relocate
from kf_localization.sensors.landmarks.settings import LandmarkSettings, MapLimits
from kf_localization.site.landmark_map import LandmarkMap

UNKNOWN_ID, UNMATCHED, MAP_FULL = 'unknown id', 'unmatched', 'map full'
_EVIDENCE = Memory(Evidence())
_ISLAND = Memory(frozenset[int]())
"""Landmarks mapped since any older one was last seen. A carried robot would misplace them all."""
_MAX_REFINED = 100
"""Loaded landmarks that state an uncertainty join the state up to this number."""
_MAX_NAMED_IDS = 10


class LandmarkUpdater(SensorUpdater):
    """Known landmarks correct the pose; unknown ones may join the map."""

    def __init__(
        self,
        name: str,
        settings: LandmarkSettings,
        layout: Layout,
        landmarks: LandmarkMap,
        health: Health,
    ) -> None:
        super().__init__(name, health)
        self._settings, self._landmarks = settings, landmarks
        self._limit = layout.settings.addition(MapLimits).max_discovered_landmarks
        self._model = LandmarkModel(name, settings, layout, landmarks)
        self.models = (self._model,)
        self._candidates = Memory[tuple[discovery.Candidate, ...]](())
        self._noise = SightingNoise(name, settings)
        self.noises = self._noise.noises
        self._shift = Memory(trail.Shift())
        self._scale_check = ScaleCheck()
        self._unknown_ids: set[int] = set()

    def apply(self, snapshot: Snapshot, scan: Scan) -> list[Outcome]:
        """Fuse one scan."""
        shift = trail.shift(
            snapshot.trail, snapshot.belief.values[self._model.offset], self._shift.get(snapshot)
        )
        self._shift.set(snapshot, shift)
        scan = scan.levelled(snapshot.tilt)._replace(
            shift=shift, errors=self._noise.errors(snapshot)
        )
        overruled = snapshot.provisional and restored_pose.overrules(snapshot, scan, self._model)
        outcomes = (self._with_ids if scan.has_ids else self._without_ids)(snapshot, scan)
        if overruled:
            outcomes[0] = outcomes[0]._replace(notice=placement.RESTORED_POSE_GIVEN_UP)
        if snapshot.aided_at == scan.time:
            self._check_the_scale(snapshot)
        return outcomes

    def _check_the_scale(self, snapshot: Snapshot) -> None:
        if not scale_is_settled(snapshot):
            places = complex(*snapshot.local_pose[:2]), complex(*snapshot.pose[:2])
            variance = max(snapshot.belief.variances[:2])
            self._scale_check.note(
                snapshot, Match(snapshot.time, snapshot.distance, *places, variance)
            )

    def note(self, outcome: Outcome) -> None:
        """Also warn of ids that the map lacks, and of a map that is full."""
        super().note(outcome)
        if outcome.reason == UNKNOWN_ID and outcome.subject is not None:
            if len(self._unknown_ids) < _MAX_NAMED_IDS:
                self._unknown_ids.add(outcome.subject)
            ids = ', '.join(map(str, sorted(self._unknown_ids)))
            text = f'sightings of unknown ids ({ids}) are ignored. Add them to the map, or set'
            self.health.warn(self.name, UNKNOWN_ID, f'{text} {self.name}.discover')
        elif outcome.reason == MAP_FULL:
            text = (
                f'the map has reached its limit of {self._limit} discovered landmarks, and still'
            )
            remedy = 'Save it and load it as map_file, or raise max_discovered_landmarks'
            self.health.warn(self.name, MAP_FULL, f'{text} localizes on those. {remedy}')

    def _with_ids(self, snapshot: Snapshot, scan: Scan) -> list[Outcome]:
        known, unknown = self._model.sort(snapshot.belief, scan.sightings)
        outcomes, island = self._fuse(snapshot, scan, known), _ISLAND.get(snapshot)
        votes = [(p, o.reason) for p, o in zip(known, outcomes, strict=True) if p[1] not in island]
        rejected = [pair for pair, reason in votes if reason]
        if 2 * len(rejected) > len(votes):
            before, was_located = snapshot.pose, snapshot.located
            if self._search(snapshot, scan, rejected):
                snapshot.belief = snapshot.belief.without_features(_ISLAND.clear(snapshot))
                outcomes = self._fuse(snapshot, scan, [pair for pair, _ in votes])
                if was_located:
                    notice = placement.recovery_notice(self.name, before, snapshot.pose)
                    outcomes[0] = outcomes[0]._replace(notice=notice)
        elif votes:
            _EVIDENCE.clear(snapshot)
            _ISLAND.clear(snapshot)
        return outcomes + self._discover(snapshot, scan, unknown)

    def _without_ids(self, snapshot: Snapshot, scan: Scan) -> list[Outcome]:
        if not snapshot.located:
            return [Outcome(self.name, NOT_LOCATED)] * len(scan.sightings)
        paired, ambiguous, strange = associate(snapshot, scan, self._model)
        outcomes = self._fuse(snapshot, scan, paired) + self._discover(snapshot, scan, strange)
        return outcomes + [Outcome(self.name, 'ambiguous')] * len(ambiguous)

    def _search(self, snapshot: Snapshot, scan: Scan, rejected: list[Pairing]) -> bool:
        evidence = _EVIDENCE.get(snapshot).plus(snapshot, scan, rejected, self._model)
        _EVIDENCE.set(snapshot, evidence)
        due = not snapshot.located or scan.time - evidence.since >= self._settings.recovery_time
        if found := due and relocate(snapshot, evidence):
            _EVIDENCE.clear(snapshot)
        elif snapshot.located and evidence.casts_doubt:
            other, _ = placement.fit(snapshot, evidence.matches)
            snapshot.rival = placement.rival_at(
                snapshot, other.pose, other.position_variance, 0.3, 0.5
            )
        return found

    def _fuse(self, snapshot: Snapshot, scan: Scan, pairings: list[Pairing]) -> list[Outcome]:
        if not snapshot.located:
            return [Outcome(self.name, NOT_LOCATED)] * len(pairings)
        outcomes = []
        for start in range(0, len(pairings), BATCH):
            some = pairings[start : start + BATCH]
            self._refine_uncertain(snapshot, some)
            batch = self._model.batch(snapshot.belief, scan, some)
            scores, kept = batch.scores(), self._believable(snapshot, batch)
            if kept:
                fused, paired = batch.only(kept), [some[index] for index in kept]
                snapshot.update(
                    fused.residual, fused.H, self._noise.widened(snapshot, paired, fused.R)
                )
                self._noise.learn(snapshot, paired, fused)
                snapshot.aided_at = scan.time
            for index, ((_, identity), (nis, log_det)) in enumerate(
                zip(some, scores, strict=True)
            ):
                reason = '' if index in kept else OUTLIER
                outcomes.append(Outcome(self.name, reason, nis, 2, log_det, identity))
        return outcomes

    def _believable(self, snapshot: Snapshot, batch: Batch) -> list[int]:
        """Return the sightings that fit the belief and each other."""
        gate = self._settings.gate**2
        kept = [index for index, (nis, _) in enumerate(batch.scores()) if nis <= gate]
        while len(kept) > 1 and (odd := _odd_one_out(batch.only(kept), gate)) is not None:
            del kept[odd]
        return kept

    def _refine_uncertain(self, snapshot: Snapshot, pairings: list[Pairing]) -> None:
        """Put a landmark's error in the state, so that sightings cannot average it away."""
        for _, identity in pairings:
            slots = snapshot.belief.features.slots
            if identity not in slots and len(slots) < _MAX_REFINED:
                x, y, xx, xy, yy = self._landmarks.surveyed[identity]
                if xx or yy:
                    unrelated, spread = np.zeros((2, snapshot.layout.size)), [[xx, xy], [xy, yy]]
                    snapshot.belief = snapshot.belief.with_feature(
                        identity, np.array([x, y]), unrelated, np.array(spread)
                    )

    def _discover(self, snapshot: Snapshot, scan: Scan, unknown: list[Sighting]) -> list[Outcome]:
        if not self._settings.discover:
            unmatched = Outcome(self.name, UNMATCHED, unexplained=True)
            return [
                unmatched if each.id is None else Outcome(self.name, UNKNOWN_ID, subject=each.id)
                for each in unknown
            ]
        # While the pose is in doubt, anything mapped from it would be misplaced.
        if not snapshot.located or _EVIDENCE.get(snapshot).casts_doubt:
            return [Outcome(self.name, NOT_LOCATED)] * len(unknown)
        candidates, confirmed = discovery.review(
            snapshot, scan, unknown, self._candidates.get(snapshot), self._model
        )
        self._candidates.set(snapshot, candidates)
        mapped = snapshot.belief.features.slots
        room = max(self._limit - len(mapped), 0)
        unseen_elders = (mapped or self._landmarks.surveyed) and snapshot.aided_at < scan.time
        for sighting in confirmed[:room]:
            belief = snapshot.belief
            identity = self._landmarks.next_id(belief) if sighting.id is None else sighting.id
            if identity not in belief.features.slots:
                if (island := _ISLAND.get(snapshot)) or unseen_elders:
                    _ISLAND.set(snapshot, island | {identity})
                located = self._model.locate(belief, scan, sighting)
                snapshot.belief = belief.with_feature(identity, *located)
        reasons = [''] * len(confirmed[:room]) + [MAP_FULL] * len(confirmed[room:])
        reasons += ['on probation'] * (len(unknown) - len(confirmed))
        return [Outcome(self.name, reason) for reason in reasons]


def _odd_one_out(batch: Batch, gate: float) -> int | None:
    """Return a sighting that passes the gate alone but contradicts the others, if there is one."""
    if batch.residual.dot(np.linalg.solve(batch.S, batch.residual)) <= gate:
        return None
    information = np.linalg.solve(batch.S, np.eye(len(batch.S)))
    pull, W = information.dot(batch.residual).tolist(), information.tolist()
    given_others = [
        score_pair(pull[i], pull[i + 1], W[i][i], W[i][i + 1], W[i + 1][i + 1]).nis
        for i in range(0, len(pull), 2)
    ]
    worst = max(given_others)
    return given_others.index(worst) if worst > gate else None
