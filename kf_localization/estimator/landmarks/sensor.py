"""Fuses one landmark sensor's scans."""

from typing import NamedTuple

import numpy as np

from kf_localization.estimator import placement
from kf_localization.estimator.belief import Belief
from kf_localization.estimator.innovation import score_pair
from kf_localization.estimator.landmarks import discovery, nudge
from kf_localization.estimator.landmarks.association import associate
from kf_localization.estimator.landmarks.map import LandmarkMap
from kf_localization.estimator.landmarks.observation import BATCH, Batch, Observer, Pairing
from kf_localization.estimator.landmarks.search import Evidence, relocate
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.measurements import (
    MAP_FULL,
    NOT_LOCATED,
    OUTLIER,
    UNKNOWN_ID,
    UNMATCHED,
    Outcome,
    Scan,
    Sighting,
)
from kf_localization.parameters.schema import LandmarkSettings

_EVIDENCE = 'landmark evidence'
_ISLAND = 'landmark island'
"""Landmarks mapped since any older one was last seen. A carried robot would misplace them all."""
_NUDGE_VARIANCES = 0.5**2, 0.15**2
_MAX_REFINED = 100
"""Loaded landmarks that state an uncertainty join the state up to this number."""
_TALLY = 'sightings that fit the restored pose'


class _Verdict(NamedTuple):
    """What it takes to judge a restored pose."""

    sightings: int
    fitting_share: float


_VERDICT_WITH_IDS = _Verdict(4, 0.6)
_VERDICT_WITHOUT_IDS = _Verdict(20, 0.4)
"""Clutter fits no pose, so fewer need to."""


class LandmarkSensor:
    """Known landmarks correct the pose; unknown ones may join the map."""

    def __init__(
        self, name: str, settings: LandmarkSettings, layout: Layout, landmarks: LandmarkMap
    ) -> None:
        self._name, self._settings, self._landmarks = name, settings, landmarks
        self.observer = Observer(name, settings, layout, landmarks)

    def apply(self, belief: Belief, scan: Scan) -> list[Outcome]:
        """Fuse one scan."""
        overruled = belief.provisional and self._overrules_restored_pose(belief, scan)
        has_ids = scan.sightings and scan.sightings[0].id is not None
        outcomes = (self._apply_with_ids if has_ids else self._apply_without_ids)(belief, scan)
        if overruled:
            outcomes[0] = outcomes[0]._replace(notice=placement.restored_pose_notice())
        return outcomes

    def _overrules_restored_pose(self, belief: Belief, scan: Scan) -> bool:
        """Count the first sightings that fit the saved pose, and give it up if few do."""
        if not belief.layout.anchored or not scan.sightings:
            return False
        if scan.sightings[0].id is None:
            seen, enough = len(scan.sightings), _VERDICT_WITHOUT_IDS
            fitting = len(associate(belief, scan, self.observer).paired)
        else:
            known = [
                (each, each.id)
                for each in scan.sightings[:BATCH]
                if each.id is not None and self._landmarks.position(belief, each.id)
            ]
            scores = self.observer.batch(belief, scan.mount, known).scores() if known else []
            seen, enough = len(known), _VERDICT_WITH_IDS
            fitting = sum(nis <= self._settings.gate**2 for nis, _ in scores)
        earlier = belief.memory.get(_TALLY, (0, 0))
        seen, fitting = belief.memory[_TALLY] = earlier[0] + seen, earlier[1] + fitting
        if seen < enough.sightings:
            return False
        belief.provisional = False
        if wrong := bool(fitting < enough.fitting_share * seen):
            belief.give_up_pose()
        return wrong

    def _apply_with_ids(self, belief: Belief, scan: Scan) -> list[Outcome]:
        known: list[Pairing] = []
        unknown: list[Sighting] = []
        for sighting in scan.sightings:
            if sighting.id is not None and self._landmarks.position(belief, sighting.id):
                known.append((sighting, sighting.id))
            else:
                unknown.append(sighting)
        outcomes = self._fuse(belief, scan, known)
        island = belief.memory.get(_ISLAND, frozenset())
        votes = [(p, o.reason) for p, o in zip(known, outcomes, strict=True) if p[1] not in island]
        rejected = [pair for pair, reason in votes if reason]
        if 2 * len(rejected) > len(votes):
            before, was_located = belief.pose, belief.located
            if self._search(belief, scan, rejected):
                belief.drop_landmarks(belief.memory.pop(_ISLAND, ()))
                outcomes = self._fuse(belief, scan, [pair for pair, _ in votes])
                if was_located:
                    notice = placement.recovery_notice(self._name, before, belief.pose)
                    outcomes[0] = outcomes[0]._replace(notice=notice)
        elif votes:
            belief.memory.pop(_EVIDENCE, None)
            belief.memory.pop(_ISLAND, None)
        return outcomes + self._discover(belief, scan, unknown)

    def _apply_without_ids(self, belief: Belief, scan: Scan) -> list[Outcome]:
        if not belief.located:
            return [Outcome(self._name, NOT_LOCATED)] * len(scan.sightings)
        paired, ambiguous, strange = associate(belief, scan, self.observer)
        outcomes = self._fuse(belief, scan, paired) + self._discover(belief, scan, strange)
        return outcomes + [Outcome(self._name, 'ambiguous')] * len(ambiguous)

    def _search(self, belief: Belief, scan: Scan, rejected: list[Pairing]) -> bool:
        evidence: Evidence = belief.memory.get(_EVIDENCE, Evidence())
        evidence = belief.memory[_EVIDENCE] = evidence.plus(belief, scan, rejected, self.observer)
        due = not belief.located or scan.time - evidence.since >= self._settings.recovery_time
        if due and relocate(belief, evidence):
            del belief.memory[_EVIDENCE]
            return True
        return False

    def _fuse(self, belief: Belief, scan: Scan, pairings: list[Pairing]) -> list[Outcome]:
        if not belief.located:
            return [Outcome(self._name, NOT_LOCATED)] * len(pairings)
        outcomes = []
        gate = self._settings.gate**2
        for start in range(0, len(pairings), BATCH):
            some = pairings[start : start + BATCH]
            self._refine_uncertain(belief, some)
            batch = self.observer.batch(belief, scan.mount, some)
            if not start and self._was_nudged(belief, scan, some, batch):
                belief.widen(*_NUDGE_VARIANCES)
                batch = self.observer.batch(belief, scan.mount, some)
            scores = batch.scores()
            kept = [index for index, (nis, _) in enumerate(scores) if nis <= gate]
            while len(kept) > 1 and (odd := _odd_one_out(batch.only(kept), gate)) is not None:
                del kept[odd]
            if kept:
                belief.update(*batch.only(kept)[:3])
                belief.aided_at = scan.time
            outcomes += [
                Outcome(self._name, '' if index in kept else OUTLIER, nis, 2, log_det, identity)
                for index, ((_, identity), (nis, log_det)) in enumerate(
                    zip(some, scores, strict=True)
                )
            ]
        return outcomes

    def _refine_uncertain(self, belief: Belief, pairings: list[Pairing]) -> None:
        """Put a landmark's error in the state, so that sightings cannot average it away."""
        for _, identity in pairings:
            if identity not in belief.slots and len(belief.slots) < _MAX_REFINED:
                x, y, xx, xy, yy = self._landmarks.surveyed[identity]
                if xx or yy:
                    unrelated, spread = np.zeros((2, belief.layout.size)), [[xx, xy], [xy, yy]]
                    belief.add_landmark(identity, np.array([x, y]), unrelated, np.array(spread))

    def _was_nudged(self, belief: Belief, scan: Scan, some: list[Pairing], batch: Batch) -> bool:
        key = f'{self._name} trends'
        trends = belief.memory.pop(key, {})
        if not belief.still or (_EVIDENCE in belief.memory and self._mostly_rejected(batch)):
            return False
        trends = nudge.follow(trends, scan.time, some, batch)
        if nudge.was_nudged(trends):
            return True
        belief.memory[key] = trends
        return False

    def _mostly_rejected(self, batch: Batch) -> bool:
        scores = batch.scores()
        return 2 * sum(nis > self._settings.gate**2 for nis, _ in scores) > len(scores)

    def _discover(self, belief: Belief, scan: Scan, unknown: list[Sighting]) -> list[Outcome]:
        if not self._settings.discover:
            return [
                Outcome(self._name, UNMATCHED if s.id is None else UNKNOWN_ID, landmark=s.id)
                for s in unknown
            ]
        # While the pose is in doubt, anything mapped from it would be misplaced.
        doubted = _EVIDENCE in belief.memory and len(belief.memory[_EVIDENCE].matches) > 4
        doubted = doubted and len({m.landmark for m in belief.memory[_EVIDENCE].matches}) > 1
        if not belief.located or doubted:
            return [Outcome(self._name, NOT_LOCATED)] * len(unknown)
        belief.memory[self._name], confirmed = discovery.review(
            belief, scan, unknown, belief.memory.get(self._name, ()), self.observer
        )
        room = max(belief.layout.settings.max_discovered_landmarks - len(belief.slots), 0)
        unseen_elders = (belief.slots or self._landmarks.surveyed) and belief.aided_at < scan.time
        for sighting in confirmed[:room]:
            identity = self._landmarks.next_id(belief) if sighting.id is None else sighting.id
            if identity not in belief.slots:
                if unseen_elders or _ISLAND in belief.memory:
                    belief.memory[_ISLAND] = belief.memory.get(_ISLAND, frozenset()) | {identity}
                belief.add_landmark(identity, *self.observer.locate(belief, scan.mount, sighting))
        reasons = [''] * len(confirmed[:room]) + [MAP_FULL] * len(confirmed[room:])
        reasons += ['on probation'] * (len(unknown) - len(confirmed))
        return [Outcome(self._name, reason) for reason in reasons]


def _odd_one_out(batch: Batch, gate: float) -> int | None:
    """Return a sighting that passes the gate alone but contradicts the others, if there is one."""
    if batch.value.dot(np.linalg.solve(batch.S, batch.value)) <= gate:
        return None
    information = np.linalg.solve(batch.S, np.eye(len(batch.S)))
    pull, W = information.dot(batch.value).tolist(), information.tolist()
    given_others = [
        score_pair(pull[i], pull[i + 1], W[i][i], W[i][i + 1], W[i + 1][i + 1])[0]
        for i in range(0, len(pull), 2)
    ]
    worst = max(given_others)
    return given_others.index(worst) if worst > gate else None
