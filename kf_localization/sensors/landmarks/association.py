"""Data association: which landmark each sighting is, and which of those pairings to believe."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.layout import MAP_X, MAP_Y, YAW
from kf_localization.estimator.parts import Score
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.models.sighting import mounted_position
from kf_localization.sensors.landmarks.model import (
    BATCH,
    Batch,
    LandmarkModel,
    Pairing,
    Scan,
    Sighting,
    scores_by_sighting,
)

_NEAREST = 3
"""Each sighting is scored against this many landmarks, which is enough to show an ambiguity."""
_LEAST_LEAD = 2 * math.log(20)
"""The lead in cost that makes a pairing twenty times likelier than the next best."""
_WIDEST_GATE = 3.5
"""Without ids a wider gate lets clutter in, standard deviations."""
_NEW_SIGMAS = 6.0
"""Only a sighting this far from every landmark may be a new one, standard deviations."""
_REACH_MARGIN = 1.5
"""Landmarks are looked up this many times further, since that uses only a rough variance."""


class Association(NamedTuple):
    """A scan's sightings without ids, sorted by what they may be."""

    paired: list[Pairing]
    ambiguous: list[Sighting]
    """Those that are near a landmark, but cannot be told to be it."""
    unmatched: list[Sighting]
    """Those that are far from every known landmark: new ones, or clutter."""


_Options = list[tuple[float, int]]
"""The possible partners of one sighting or landmark, each after its cost."""


def associate(snapshot: Snapshot, scan: Scan, model: LandmarkModel) -> Association:
    """Pair sightings and landmarks that are each other's clear nearest neighbour.

    A pairing within the gate has the cost NIS + log det S. That is -2 log(likelihood), but for
    a constant.
    """
    largest_nis = min(model.settings.gate, _WIDEST_GATE) ** 2
    nearby = _nearby_landmarks(snapshot, scan, model)
    near_a_landmark = set()
    by_sighting: dict[int, _Options] = defaultdict(list)
    by_landmark: dict[int, _Options] = defaultdict(list)
    for start in range(0, len(nearby), BATCH):
        some = nearby[start : start + BATCH]
        pairings = [(scan.sightings[index], identity) for index, identity in some]
        scores = model.batch(snapshot.belief, scan, pairings).scores()
        for (index, identity), (nis, log_det) in zip(some, scores, strict=True):
            if nis < _NEW_SIGMAS**2:
                near_a_landmark.add(index)
            if nis < largest_nis:
                by_sighting[index].append((nis + log_det, identity))
                by_landmark[identity].append((nis + log_det, index))

    result = Association(paired=[], ambiguous=[], unmatched=[])
    for index, sighting in enumerate(scan.sightings):
        best = _clear_best(by_sighting[index])
        if best is not None and _clear_best(by_landmark[best]) == index:
            result.paired.append((sighting, best))
        elif index in near_a_landmark:
            result.ambiguous.append(sighting)
        else:
            result.unmatched.append(sighting)
    return result


def _nearby_landmarks(
    snapshot: Snapshot, scan: Scan, model: LandmarkModel
) -> list[tuple[int, int]]:
    """Return the pairings that are worth scoring, as a sighting's index and a landmark's id."""
    belief = snapshot.belief
    position_variance = max(belief.variances[MAP_X], belief.variances[MAP_Y])
    yaw_variance = belief.variances[YAW]
    nearby = []
    for index, sighting in enumerate(scan.sightings):
        point, _ = mounted_position(snapshot.pose, model.in_base(belief, scan, sighting))
        variance = max(model.variances(scan, sighting)) + position_variance
        variance += yaw_variance * sighting.range**2
        reach = _REACH_MARGIN * _NEW_SIGMAS * math.sqrt(variance)
        for identity in model.landmarks.near(belief, point, reach, _NEAREST):
            nearby.append((index, identity))
    return nearby


def _clear_best(options: _Options) -> int | None:
    """Return the partner of the least cost, unless another comes close to it."""
    if not options:
        return None
    (least_cost, best), *others = sorted(options)
    if others:
        next_cost, _ = others[0]
        if next_cost - least_cost < _LEAST_LEAD:
            return None
    return best


def compatible(batch: Batch, scores: list[Score], gate: float) -> list[int]:
    """Return the positions in a batch of the sightings that fit the belief and each other.

    `scores` are the batch's own, and `gate` is in standard deviations.
    """
    largest_nis = gate**2
    kept = [index for index, score in enumerate(scores) if score.nis <= largest_nis]
    while len(kept) > 1:
        odd = _odd_one_out(batch.only(kept), largest_nis)
        if odd is None:
            break
        del kept[odd]
    return kept


def _odd_one_out(batch: Batch, largest_nis: float) -> int | None:
    """Return a sighting that passes the gate alone but contradicts the others, if there is one.

    This is a leave-one-out test. With the information W = S^-1 and the vector u = W residual,
    the NIS of sighting i, given all the others, is u[i]' W[i, i]^-1 u[i]. None of those can
    exceed the joint NIS, residual' W residual.
    """
    joint_nis = batch.residual.dot(np.linalg.solve(batch.S, batch.residual))
    if joint_nis <= largest_nis:
        return None
    information = np.asarray(np.linalg.solve(batch.S, np.eye(len(batch.S))), dtype=float)
    scores = scores_by_sighting(information.dot(batch.residual), information)
    given_the_others = [score.nis for score in scores]
    worst = max(given_the_others)
    return given_the_others.index(worst) if worst > largest_nis else None
