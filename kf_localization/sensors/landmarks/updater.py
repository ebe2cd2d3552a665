"""Fuses one landmark sensor's scans."""

import math
from typing import NamedTuple

import numpy as np

from kf_localization.estimator import search, trail
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.parts import score_pair
from kf_localization.estimator.search import Match
from kf_localization.estimator.snapshot import Memory, Snapshot, Stage
from kf_localization.health import causes
from kf_localization.health.outcome import NOT_LOCATED, OUTLIER, Evidence, Outcome
from kf_localization.health.record import Health
from kf_localization.motion.geometry_check import ScaleCheck, scale_is_settled
from kf_localization.motion.tilt.filter import current_tilt
from kf_localization.sensors.base import SensorUpdater
from kf_localization.sensors.landmarks import discovery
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
from kf_localization.sensors.landmarks.settings import LandmarkSettings, MapLimits
from kf_localization.site.landmark_map import LandmarkMap

UNKNOWN_ID, UNMATCHED, MAP_FULL = 'unknown id', 'unmatched', 'map full'
_PER_LANDMARK, _MAX_MATCHES = 4, 48
"""How many unexplained sightings are kept for the search."""
_MAX_DISTANCE = 30.0
"""Dead reckoning ties sightings together over this distance, m."""
_UNCALIBRATED = 0.02
"""Of its range, what a sighting may be off by before the range's scale is learned."""
_TRIED_WITH_IDS, _TRIED_WITHOUT_IDS = 4, 20
"""The sightings that a restored pose is tried on. Without ids, some are clutter."""
_MAX_REFINED = 100
"""Loaded landmarks that state an uncertainty join the state up to this number."""
_MAX_NAMED_IDS = 10


class _Unexplained(NamedTuple):
    """The sightings of all cameras since they last fitted the belief."""

    since: float = math.inf
    matches: tuple[Match, ...] = ()

    @property
    def casts_doubt(self) -> bool:
        """Whether they are more than a misread id or one moved landmark would give."""
        return len(self.matches) > _PER_LANDMARK and len({m.subject for m in self.matches}) > 1


_UNEXPLAINED = Memory(_Unexplained())
_UNLINKED = Memory(frozenset[int]())
"""Landmarks mapped since any older one was last seen. A carried robot would misplace them all."""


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
            snapshot.odometer.trail,
            snapshot.belief.values[self._model.offset],
            self._shift.get(snapshot),
        )
        self._shift.set(snapshot, shift)
        scan = scan.levelled(current_tilt(snapshot))._replace(
            shift=shift, errors=self._noise.errors(snapshot)
        )
        is_refuted = snapshot.status.stage is Stage.RESTORED and self._refutes(snapshot, scan)
        outcomes = (self._with_ids if scan.has_ids else self._without_ids)(snapshot, scan)
        if is_refuted:
            outcomes[0] = outcomes[0]._replace(notice=causes.RESTORED_POSE_REFUTED)
        if any(each.gives for each in outcomes):
            self._check_the_scale(snapshot)
        return outcomes

    def _refutes(self, snapshot: Snapshot, scan: Scan) -> bool:
        if not (snapshot.layout.anchored and scan.sightings):
            return False
        if not scan.has_ids:
            paired = associate(snapshot, scan, self._model).paired
            return search.refutes_restored(
                snapshot, len(scan.sightings), len(paired), _TRIED_WITHOUT_IDS
            )
        known = self._model.sort(snapshot.belief, scan.sightings[:BATCH])[0]
        scores = self._model.batch(snapshot.belief, scan, known).scores() if known else []
        fitting = sum(nis <= self._settings.gate**2 for nis, _ in scores)
        return search.refutes_restored(snapshot, len(known), fitting, _TRIED_WITH_IDS)

    def _check_the_scale(self, snapshot: Snapshot) -> None:
        if not scale_is_settled(snapshot):
            places = complex(*snapshot.odom_pose[:2]), complex(*snapshot.pose[:2])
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
            self.health.warn(self.name, causes.UNKNOWN_IDS.about(ids=ids))
        elif outcome.reason == MAP_FULL:
            self.health.warn(self.name, causes.MAP_FULL.about(limit=self._limit))

    def _with_ids(self, snapshot: Snapshot, scan: Scan) -> list[Outcome]:
        known, unknown = self._model.sort(snapshot.belief, scan.sightings)
        outcomes, unlinked = self._fuse(snapshot, scan, known), _UNLINKED.get(snapshot)
        votes = [
            (p, o.reason) for p, o in zip(known, outcomes, strict=True) if p[1] not in unlinked
        ]
        rejected = [pair for pair, reason in votes if reason]
        if 2 * len(rejected) > len(votes):
            before, was_located = snapshot.pose, snapshot.located
            if self._search(snapshot, scan, rejected):
                snapshot.drop_features(_UNLINKED.clear(snapshot))
                outcomes = self._fuse(snapshot, scan, [pair for pair, _ in votes])
                if was_located:
                    notice = causes.pose_moved(before, snapshot.pose)
                    outcomes[0] = outcomes[0]._replace(notice=notice)
        elif votes:
            _UNEXPLAINED.clear(snapshot)
            _UNLINKED.clear(snapshot)
        return outcomes + self._discover(snapshot, scan, unknown, outcomes)

    def _without_ids(self, snapshot: Snapshot, scan: Scan) -> list[Outcome]:
        if not snapshot.located:
            return [Outcome(self.name, NOT_LOCATED)] * len(scan.sightings)
        paired, ambiguous, strange = associate(snapshot, scan, self._model)
        outcomes = self._fuse(snapshot, scan, paired)
        outcomes += self._discover(snapshot, scan, strange, outcomes)
        return outcomes + [Outcome(self.name, 'ambiguous')] * len(ambiguous)

    def _search(self, snapshot: Snapshot, scan: Scan, rejected: list[Pairing]) -> bool:
        """Hand sightings that the belief refuses to the search; tell whether it moved the pose."""
        since, matches = _UNEXPLAINED.clear(snapshot)
        since, matches = min(since, scan.time), self._matches(snapshot, scan, rejected, matches)
        is_placed = False
        if (agreed := search.agree(snapshot, matches)) and snapshot.located:
            progress = (scan.time - since) / self._settings.recovery_time
            is_placed = search.contest(snapshot, agreed, progress)
        elif agreed:
            is_placed = search.find(snapshot, agreed)
        if not is_placed:
            _UNEXPLAINED.set(snapshot, _Unexplained(since, matches))
        return is_placed

    def _matches(
        self, snapshot: Snapshot, scan: Scan, pairings: list[Pairing], earlier: tuple[Match, ...]
    ) -> tuple[Match, ...]:
        """Add sightings, keeping the newest few of each landmark."""
        matches = [each for each in earlier if snapshot.distance - each.distance < _MAX_DISTANCE]
        for sighting, identity in pairings[:_MAX_MATCHES]:
            position = self._landmarks.position(snapshot.belief, identity)
            assert position is not None
            same = [match for match in matches if match.subject == identity]
            if len(same) >= _PER_LANDMARK:
                matches.remove(same[0])
            point = search.in_odom(snapshot, self._model.in_base(snapshot.belief, scan, sighting))
            variance = max(self._model.variances(scan, sighting))
            variance += (_UNCALIBRATED * sighting.range) ** 2
            matches.append(
                Match(
                    scan.time, snapshot.distance, point, complex(*position), variance, 0, identity
                )
            )
        return tuple(matches[-_MAX_MATCHES:])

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
            for index, ((_, identity), (nis, log_det)) in enumerate(
                zip(some, scores, strict=True)
            ):
                reason, gives = ('', Evidence.POSITION) if index in kept else (OUTLIER, None)
                outcomes.append(Outcome(self.name, reason, nis, 2, log_det, identity, gives=gives))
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
                    snapshot.add_feature(identity, np.array([x, y]), unrelated, np.array(spread))

    def _discover(
        self, snapshot: Snapshot, scan: Scan, unknown: list[Sighting], others: list[Outcome]
    ) -> list[Outcome]:
        if not self._settings.discover:
            unmatched = Outcome(self.name, UNMATCHED, unexplained=True)
            return [
                unmatched if each.id is None else Outcome(self.name, UNKNOWN_ID, subject=each.id)
                for each in unknown
            ]
        # While the pose is in doubt, anything mapped from it would be misplaced.
        if not snapshot.located or _UNEXPLAINED.get(snapshot).casts_doubt:
            return [Outcome(self.name, NOT_LOCATED)] * len(unknown)
        candidates, confirmed = discovery.review(
            snapshot, scan, unknown, self._candidates.get(snapshot), self._model
        )
        self._candidates.set(snapshot, candidates)
        mapped = snapshot.belief.features.slots
        room = max(self._limit - len(mapped), 0)
        sees_the_map = snapshot.checks.position == scan.time or any(each.gives for each in others)
        unseen_elders = (mapped or self._landmarks.surveyed) and not sees_the_map
        for sighting in confirmed[:room]:
            belief = snapshot.belief
            identity = self._landmarks.next_id(belief) if sighting.id is None else sighting.id
            if identity not in belief.features.slots:
                if (unlinked := _UNLINKED.get(snapshot)) or unseen_elders:
                    _UNLINKED.set(snapshot, unlinked | {identity})
                located = self._model.locate(belief, scan, sighting)
                snapshot.add_feature(identity, *located)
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
