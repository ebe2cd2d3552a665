"""Learns how large a detector's errors are, and how far it repeats them.

An error that repeats shows in the product of one landmark's successive innovations. Sightings from
one viewpoint then count for little more than one, so their noise is widened by how many there are.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.calibration import LearnedNoise, Noise, Report, Suggestions
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.filters.core import Array
from kf_localization.sensors.landmarks.model import Batch, Errors, Pairing
from kf_localization.sensors.landmarks.settings import LandmarkSettings

_FRESH_TIME, _FRESH_DISTANCE, _FRESH_TURN = 10.0, 0.25, 0.25
"""Each of these makes a viewpoint a new one: s, m and rad."""
_WINDOW, _FIRST_WINDOW = 400, 4
"""The sightings over which the errors are averaged, at most and at first."""
_CLIP = 3.5
"""An innovation counts as no more than this many standard deviations."""
_CHANCE = 0.2
"""A smaller correlation is put down to chance, and to the filter's own lag."""
_SHARED = 0.015
"""The shared slow error of a detector that repeats its errors wholly, m."""
_MAX_WATCHED = 200
_BOUNDS = 0.4, 100.0
"""On a variance's factor. With no floor, errors that repeat would drive it to zero."""
_PROBE, _WHITE = 2.5, 0.3
"""How far beyond a bound `kfloc tune` tries next, and the repeating share of a white error."""


def noises_shown(settings: LandmarkSettings, learned: Report) -> Suggestions:
    """Return the learned noises. The defaults are a floor, as they cover errors that repeat."""
    found: Suggestions = {}
    for axis, kinds in (('range', ('sigma', 'sigma_fraction')), ('bearing', ('sigma',))):
        factor = learned[f'{axis}_noise_scale']['value']
        beyond = (factor**2 > _BOUNDS[1] / 1.2) - (factor**2 < _BOUNDS[0] * 1.2)
        is_white = learned[f'{axis}_repeat']['value'] < _WHITE
        for name in (f'{axis}_{kind}' for kind in kinds):
            given, usual = getattr(settings, name), getattr(LandmarkSettings(), name)
            value = max(given * factor * _PROBE**beyond, min(given, usual))
            found[name] = Noise(value, is_white, not beyond or value == given)
    return found


class _Seen(NamedTuple):
    time: float
    distance: float
    yaw: float
    innovations: tuple[float, float]
    """Range and bearing, in standard deviations."""


class _Past(NamedTuple):
    seen: Mapping[int, _Seen]
    samples: int


class SightingNoise:
    """The configured noises are where the learning starts."""

    def __init__(self, name: str, settings: LandmarkSettings) -> None:
        self._settings = settings
        self._factors = (
            LearnedNoise(f'{name}.range_noise_scale', *_BOUNDS),
            LearnedNoise(f'{name}.bearing_noise_scale', *_BOUNDS),
        )
        self._repeats = tuple(
            LearnedNoise(f'{name}.{axis}_repeat', 0.0, 0.95, float, start=0.4)
            for axis in ('range', 'bearing')
        )
        self.noises = (*self._factors, *self._repeats)
        self._past = Memory(_Past({}, _FIRST_WINDOW), outlasts_new_pose=True)

    def errors(self, snapshot: Snapshot) -> Errors:
        """Return the present size of the errors."""
        shared = math.hypot(self._settings.wander, _SHARED * max(self._repeated(snapshot)))
        return Errors(self._factors[0].get(snapshot), self._factors[1].get(snapshot), shared)

    def widened(self, snapshot: Snapshot, pairings: Sequence[Pairing], R: Array) -> Array:
        """Return the noise to fuse sightings with."""
        repeated, past = self._repeated(snapshot), self._past.get(snapshot).seen
        more = []
        for _, identity in pairings:
            alike = 2 / _novelty(snapshot, past[identity]) if identity in past else 0.0
            more += [share * alike for share in repeated]
        widened: Array = R + np.diag(R.diagonal() * more)
        return widened

    def learn(self, snapshot: Snapshot, pairings: Sequence[Pairing], batch: Batch) -> None:
        """Take the innovations of sightings that were fused."""
        past, count = self._past.get(snapshot)
        variances = batch.S.diagonal()
        scaled = (batch.residual / np.sqrt(variances)).clip(-_CLIP, _CLIP).tolist()
        alone = (batch.residual / np.sqrt(batch.R.diagonal())).tolist()
        own = (batch.R.diagonal() / variances).tolist()
        factors = [each.get(snapshot) for each in self._factors]
        repeats = [each.get(snapshot) for each in self._repeats]
        seen = dict(past) if len(past) < _MAX_WATCHED else {}
        for index, (_, identity) in enumerate(pairings):
            last, count = past.get(identity), min(count + 1, _WINDOW)
            is_alike = last is not None and _novelty(snapshot, last) < 0.5
            for axis in (0, 1):
                # Where the pose's own uncertainty dominates an innovation, it says little.
                value, step = scaled[2 * index + axis], own[2 * index + axis] ** 2 / count
                factors[axis] *= 1 + step * (value * value - 1)
                if last and is_alike:
                    change = (alone[2 * index + axis] - last.innovations[axis]) ** 2 / 2
                    repeats[axis] += (1 - min(change, _CLIP**2 / 2) - repeats[axis]) / count
            innovations = alone[2 * index], alone[2 * index + 1]
            seen[identity] = _Seen(
                snapshot.time, snapshot.distance, snapshot.odom_pose[2], innovations
            )
        self._past.set(snapshot, _Past(seen, count))
        for noise, value in zip(self.noises, (*factors, *repeats), strict=True):
            noise.set(snapshot, value)

    def _repeated(self, snapshot: Snapshot) -> list[float]:
        if not snapshot.layout.learns_noises:
            return [0.0, 0.0]
        return [max(each.get(snapshot) - _CHANCE, 0.0) / (1 - _CHANCE) for each in self._repeats]


def _novelty(snapshot: Snapshot, last: _Seen) -> float:
    """Return how far the viewpoint has changed; at 1 it is a new one."""
    return (
        max(snapshot.time - last.time, 1e-3) / _FRESH_TIME
        + (snapshot.distance - last.distance) / _FRESH_DISTANCE
        + abs(snapshot.odom_pose[2] - last.yaw) / _FRESH_TURN
    )
