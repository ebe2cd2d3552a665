"""Learns how large a detector's errors are, and how far it repeats them.

An error that repeats shows in how little one landmark's innovation changes from scan to scan.
Sightings from one viewpoint then count for little more than one, so their noise is widened by how
many there are.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.calibration import LearnedNoise, Noise, Report, Suggestions
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.filters.core import Array
from kf_localization.sensors.landmarks.model import (
    BEARING,
    RANGE,
    SIGHTING_AXES,
    SIGHTING_SIZE,
    Batch,
    Errors,
    Pairing,
)
from kf_localization.sensors.landmarks.settings import LandmarkSettings

_NEW_VIEW_TIME = 10.0
"""Waiting for this long makes a viewpoint a new one, with errors of its own, s."""
_NEW_VIEW_DISTANCE = 0.25
"""So does driving this far, m."""
_NEW_VIEW_TURN = 0.25
"""So does turning this far, rad."""
_LEAST_INTERVAL = 1e-3
"""Sightings count as at least this far apart, which keeps their novelty above zero, s."""
_SAME_VIEW = 0.5
"""Only sightings of a smaller novelty show whether an error repeats."""
_WINDOW = 400
"""The errors are means over about this many sightings."""
_FIRST_WINDOW = 4
"""The values that the learning starts from weigh as much as this many sightings."""
_CLIP = 3.5
"""An innovation counts as no more than this many standard deviations."""
_CHANCE_CORRELATION = 0.2
"""A smaller correlation is put down to chance, and to the filter's own lag."""
_FIRST_CORRELATION = 0.4
"""Errors are taken to repeat in part, until the sightings show otherwise."""
_LARGEST_CORRELATION = 0.95
"""No error is taken to repeat exactly."""
_REPEATED_WANDER = 0.015
"""The sigma of the wander of a detector that repeats its errors wholly, m."""
_MAX_REMEMBERED = 200
"""At this many landmarks their last sightings are forgotten, since each update copies them."""
_LEAST_FACTOR = 0.4
"""The floor of a variance's factor. With none, errors that repeat would drive it to zero."""
_LARGEST_FACTOR = 100.0
"""Its ceiling, which is ten times the configured sigma."""
_NEAR_A_BOUND = 1.2
"""A variance's factor within this ratio of a bound is taken to have run into it."""
_PROBE = 2.5
"""By this factor beyond such a bound, `kfloc tune` tries the next sigma."""
_WHITE_CORRELATION = 0.3
"""An error that repeats less is white enough for `kfloc tune` to lower its sigma."""
_PARAMETERS = {'range': ('range_sigma', 'range_sigma_fraction'), 'bearing': ('bearing_sigma',)}
"""The parameters that set each axis's noise."""


def suggested_noises(settings: LandmarkSettings, learned: Report) -> Suggestions:
    """Return the learned noises. The defaults are a floor, as they cover errors that repeat."""
    found: Suggestions = {}
    for axis, names in _PARAMETERS.items():
        sigma_factor = learned[f'{axis}_noise_scale']['value']
        is_white = learned[f'{axis}_repeat']['value'] < _WHITE_CORRELATION
        is_at_ceiling = sigma_factor**2 > _LARGEST_FACTOR / _NEAR_A_BOUND
        is_at_floor = sigma_factor**2 < _LEAST_FACTOR * _NEAR_A_BOUND
        if is_at_ceiling:
            sigma_factor *= _PROBE
        elif is_at_floor:
            sigma_factor /= _PROBE
        for name in names:
            given = getattr(settings, name)
            default = getattr(LandmarkSettings(), name)
            value = max(given * sigma_factor, min(given, default))
            is_settled = not (is_at_ceiling or is_at_floor) or value == given
            found[name] = Noise(value, is_white=is_white, is_settled=is_settled)
    return found


class _Viewpoint(NamedTuple):
    """When and from where a scan was taken."""

    time: float
    distance: float
    """How far the robot had rolled, m."""
    odom_yaw: float

    @classmethod
    def of(cls, snapshot: Snapshot) -> '_Viewpoint':
        _, _, odom_yaw = snapshot.odom_pose
        return cls(snapshot.time, snapshot.distance, odom_yaw)

    def novelty(self, earlier: '_Viewpoint') -> float:
        """Return how far the viewpoint has changed; at 1 it is a new one."""
        return (
            max(self.time - earlier.time, _LEAST_INTERVAL) / _NEW_VIEW_TIME
            + (self.distance - earlier.distance) / _NEW_VIEW_DISTANCE
            + abs(self.odom_yaw - earlier.odom_yaw) / _NEW_VIEW_TURN
        )


class _LastSighting(NamedTuple):
    viewpoint: _Viewpoint
    innovations: Sequence[float]
    """Its range's and its bearing's innovation, each over the sigma of its white noise."""


class _Past(NamedTuple):
    sightings: Mapping[int, _LastSighting]
    """The last fused sighting of each landmark, by its id."""
    window: int
    """How many sightings the learned values are means over."""


class SightingNoise:
    """The learned noise of a sensor's ranges and of its bearings.

    Each has a factor on the configured variance, and the correlation between one landmark's
    errors in successive scans from one viewpoint.
    """

    def __init__(self, name: str, settings: LandmarkSettings) -> None:
        self._settings = settings
        axes = 'range', 'bearing'
        self._factors = [
            LearnedNoise(f'{name}.{axis}_noise_scale', low=_LEAST_FACTOR, high=_LARGEST_FACTOR)
            for axis in axes
        ]
        self._correlations = [
            LearnedNoise(
                f'{name}.{axis}_repeat',
                low=0.0,
                high=_LARGEST_CORRELATION,
                shown=float,
                start=_FIRST_CORRELATION,
            )
            for axis in axes
        ]
        self.noises = (*self._factors, *self._correlations)
        self._past = Memory(_Past({}, _FIRST_WINDOW), outlasts_new_pose=True)

    def errors(self, snapshot: Snapshot) -> Errors:
        """Return the present size of the errors."""
        learned_wander = _REPEATED_WANDER * max(self._repeating_shares(snapshot))
        return Errors(
            range_factor=self._factors[RANGE].get(snapshot),
            bearing_factor=self._factors[BEARING].get(snapshot),
            wander_sigma=math.hypot(self._settings.wander, learned_wander),
        )

    def widened(self, snapshot: Snapshot, pairings: Sequence[Pairing], R: Array) -> Array:
        """Return the noise to fuse sightings with, which allows for errors that repeat.

        Errors whose correlation from one sighting to the next is r = exp(-novelty) average out
        like white ones of (1 + r) / (1 - r) times their variance. For a small novelty that is
        2 / novelty. So each diagonal element of R gets the factor

            1 + repeating share * 2 / novelty
        """
        range_share, bearing_share = self._repeating_shares(snapshot)
        earlier = self._past.get(snapshot).sightings
        viewpoint = _Viewpoint.of(snapshot)
        excess: list[float] = []
        for _, identity in pairings:
            last = earlier.get(identity)
            repeats = 2 / viewpoint.novelty(last.viewpoint) if last else 0.0
            excess += range_share * repeats, bearing_share * repeats
        widened: Array = R + np.diag(R.diagonal() * excess)
        return widened

    def learn(self, snapshot: Snapshot, pairings: Sequence[Pairing], batch: Batch) -> None:
        """Move the factors and the correlations by the innovations of fused sightings.

        Both are running means over n sightings. For an innovation v with the variance S, of
        which R is white noise:

            factor      *= 1 + (R / S)^2 (v^2 / S - 1) / n
            correlation += (1 - (e - last e)^2 / 2 - correlation) / n,  where e = v / sqrt(R)

        The weight (R / S)^2 is small where the pose's own uncertainty dominates the innovation.
        For two errors of unit variance, half their squared difference averages 1 - correlation.
        """
        by_sighting = len(pairings), SIGHTING_SIZE
        v = batch.residual.reshape(by_sighting)
        S = batch.S.diagonal().reshape(by_sighting)
        R = batch.R.diagonal().reshape(by_sighting)
        all_factor_steps = ((R / S) ** 2 * (np.minimum(v**2 / S, _CLIP**2) - 1)).tolist()
        all_innovations = (v / np.sqrt(R)).tolist()

        factors = [each.get(snapshot) for each in self._factors]
        correlations = [each.get(snapshot) for each in self._correlations]
        earlier, window = self._past.get(snapshot)
        latest = dict(earlier) if len(earlier) < _MAX_REMEMBERED else {}
        viewpoint = _Viewpoint.of(snapshot)
        for (_, identity), factor_steps, innovations in zip(
            pairings, all_factor_steps, all_innovations, strict=True
        ):
            window = min(window + 1, _WINDOW)
            for axis in SIGHTING_AXES:
                factors[axis] *= 1 + factor_steps[axis] / window
            last = earlier.get(identity)
            if last and viewpoint.novelty(last.viewpoint) < _SAME_VIEW:
                for axis in SIGHTING_AXES:
                    squared_change = (innovations[axis] - last.innovations[axis]) ** 2
                    correlation = 1 - min(squared_change, _CLIP**2) / 2
                    correlations[axis] += (correlation - correlations[axis]) / window
            latest[identity] = _LastSighting(viewpoint, innovations)

        self._past.set(snapshot, _Past(latest, window))
        for noise, value in zip(self.noises, (*factors, *correlations), strict=True):
            noise.set(snapshot, value)

    def _repeating_shares(self, snapshot: Snapshot) -> list[float]:
        """Return the share of a range's and of a bearing's variance that is taken to repeat."""
        if not snapshot.layout.learns_noises:
            return [0.0, 0.0]
        return [
            max(each.get(snapshot) - _CHANCE_CORRELATION, 0.0) / (1 - _CHANCE_CORRELATION)
            for each in self._correlations
        ]
